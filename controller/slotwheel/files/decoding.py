"""Bytes to text: by a byte-order mark, by UTF-8, or else by the likeliest code page."""

import codecs
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

_VARIABLE = "SLOTWHEEL_ENCODING"

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874)),
    *("cp932", "gbk", "cp949", "cp950", "mac-roman", "cp850", "cp866"),
)
# Python also has codecs that are no character sets, such as "unicode_escape".
_LEGACY = re.compile(r"iso|latin|windows|cp|mac|koi|shift|euc|gb|big5|tis", re.IGNORECASE)
_SAMPLE_BYTES = 20_000
_MOST_NAMES = 2_000
_ADVICE = f"save it as UTF-8, or name its code page, as in {_VARIABLE}=cp1251"


class Decoded(NamedTuple):
    """`text` is None if the bytes cannot be read. `remark` is then the cause, or else a warning."""

    text: str | None
    remark: str | None = None
    line: int | None = None


def decode(data: bytes, declared: str | None, names: Iterable[str]) -> Decoded:
    """`names` are likely to occur in the text, which tells one code page from another."""
    marked = _marked_encoding(data)
    if declared and not marked and _LEGACY.match(declared):
        with suppress(LookupError, ValueError):
            return Decoded(data.decode(declared))
    try:
        return Decoded(data.decode(marked or "utf-8"))
    except UnicodeDecodeError as error:
        start = error.start
    line = data.count(b"\n", 0, start) + 1
    if marked:
        return Decoded(None, f"the file starts as {marked.upper()} but does not go on so", line)
    if chosen := os.environ.get(_VARIABLE):
        return _as(data, chosen, None, line)
    if page := _page_spelling(data[max(0, start - 256) :][:_SAMPLE_BYTES], names):
        return _as(data, page, f"not UTF-8, so read as {page}, which spells the nodes' names", line)
    # Western text in a code page is hardly ever valid UTF-8 in part.
    if not data.decode(errors="ignore").isascii():
        cause = f"the byte {data[start]:#x} is not UTF-8, though others are"
        return Decoded(None, f"{cause}; {_ADVICE}", line)
    warning = f"not UTF-8, so read as Windows-1252; if names look wrong, {_ADVICE}"
    return _as(data, "cp1252", warning, line)


def _as(data: bytes, encoding: str, warning: str | None, line: int) -> Decoded:
    try:
        return Decoded(data.decode(encoding), warning, line)
    except LookupError:
        return Decoded(None, f"{_VARIABLE} names the unknown encoding {encoding!r}")
    except UnicodeError:
        return Decoded(None, f"the file is neither UTF-8 nor {encoding}; {_ADVICE}", line)


def _page_spelling(sample: bytes, names: Iterable[str]) -> str | None:
    telling = list(islice((name for name in names if not name.isascii()), _MOST_NAMES))

    def found(page: str) -> int:
        text = sample.decode(page, errors="replace")
        return sum(name in text for name in telling)

    best = max(_CODE_PAGES, key=found)
    return best if found(best) else None


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Every format has ASCII early on, so UTF-16 without a mark shows in its zero bytes.
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + 1:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
