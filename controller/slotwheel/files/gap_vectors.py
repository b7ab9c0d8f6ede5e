"""Read vectors of gaps, one a line."""

import io
import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import BinaryIO

from slotwheel.files import limits
from slotwheel.files.archives import GZIP, unpacked, why_not_text
from slotwheel.model import InputError, Problem

_UTF_16 = (BOM_UTF16_LE, BOM_UTF16_BE)
_MOST_DIGITS = 1000
_LONGEST_LINE = 1 << 20
_SEPARATORS = re.compile(r"[\s,;]+")
# `1,500` may be one gap or two. With further commas, as in `3,4,5,100`, it is plainly a list.
_GROUPED_DIGITS = re.compile(r"(?<!\S)[1-9][0-9]{0,2}(,[0-9]{3})+(?!\S)")


def _lines(stream: BinaryIO) -> Iterator[bytes]:
    line = stream.readline(_LONGEST_LINE + 1)
    # PowerShell's `>` writes UTF-16. Neither that nor gzip can be read line by line.
    if line.startswith((GZIP, *_UTF_16)):
        chunks = chain([line], iter(partial(stream.read, _LONGEST_LINE), b""))
        data = b"".join(unpacked(chunks, limits.MAX_FILE_BYTES))
        if data.startswith(_UTF_16):
            data = data.decode("utf-16", errors="replace").encode()
        stream = io.BytesIO(data)
        line = stream.readline(_LONGEST_LINE + 1)
    if container := why_not_text(line, ""):
        raise InputError(container)
    while line:
        yield line
        line = stream.readline(_LONGEST_LINE + 1)


def read_vectors(stream: BinaryIO, name: str) -> Iterator[list[int]]:
    """Each as soon as its line has come. `name` is for errors."""
    for number, line in enumerate(_lines(stream), 1):
        try:
            if len(line) > _LONGEST_LINE:
                raise InputError(f"the line is longer than the limit of {_LONGEST_LINE:,} bytes")
            if b"\0" in line:
                raise InputError("this is not UTF-8 text, nor UTF-16 with a byte-order mark")
            # Old Macs end lines with a lone carriage return.
            for part in line.decode("utf-8-sig", errors="replace").split("\r"):
                if text := part.partition("#")[0].strip():
                    yield parse_vector(text)
        except InputError as error:
            raise InputError([Problem(str(error), file=name, line=number)]) from None


def parse_vector(text: str) -> list[int]:
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1]
    grouped = _GROUPED_DIGITS.search(text)
    if grouped and (grouped[0] != text.strip() or ",0" in text):
        raise InputError(f"{grouped[0]!r} may be one gap or several; separate gaps with spaces")
    words = [word for word in _SEPARATORS.split(text) if word]
    if not words:
        raise InputError("a vector needs at least one gap")
    for word in words:
        if len(word) > _MOST_DIGITS:
            raise InputError(f"a gap is longer than the limit of {_MOST_DIGITS:,} digits")
        if not (word.isascii() and word.isdigit() and int(word) >= 1):
            raise InputError(f"a gap is a whole number of slots, at least 1, but {word!r} is not")
    return [int(word) for word in words]
