"""What a spreadsheet shows for a number, given the cell's format code.

A format can change a number's meaning. `0.0,"ms"` shows 5000 as `5.0ms`, since each comma after
the digits divides by 1,000. `[>=1000]0.0," Gbps";0" Mbps"` picks its unit by the value. The
operator checked what is shown, so that is read, though with every digit that the cell holds.
"""

import operator
import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from slotwheel.files.source import Formatted
from slotwheel.model.units import is_unit

_DIGITS_EXCEL_KEEPS = 15
_LONGEST_FORMAT = 255  # as in Excel
_TOKEN = re.compile(r'"[^"]*"?|\[[^\]]*\]?|[\\_*].|(?i:general)|[eE][+-]|.', re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]{1,3})?) *\]")
_COMPARISONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "=": operator.eq, "<>": operator.ne,
}  # fmt: skip
_MAGNITUDES = {"k": 3, "m": 6, "g": 9}


class _Section(NamedTuple):
    """One of a format's parts between semicolons. It shows the value times 10 ** `exponent`."""

    condition: tuple[str, float] | None
    exponent: int
    least_digits: int
    before: str
    after: str


def shown_number(value: float, code: str) -> str:
    """Without the noise of binary fractions, and with the scale, zeros and words of its format."""
    stored = str(value) if isinstance(value, int) else f"{value:.{_DIGITS_EXCEL_KEEPS}g}"
    if code == "General":
        return stored
    _, exponent, least_digits, before, after = _section_for(value, code)
    # `5.0M` under the heading `Rate (bps)` only abbreviates the stored number.
    if _MAGNITUDES.get(after.strip().lower()) == -exponent:
        exponent, after = 0, ""
    digits = f"{Decimal(stored).scaleb(exponent).normalize():f}" if exponent else stored
    if digits.isdigit():
        digits = digits.zfill(least_digits)
    if any(is_unit(after.strip().lower(), kind) for kind in ("time", "rate", "size")):
        return f"{digits} {after.strip()}"
    text = f"{before}{digits}{after}".strip()
    if not any(each.isalnum() or each == "%" for each in before + after):
        return digits  # A currency sign or brackets change nothing.
    if "%" in after:
        return Formatted(text, f"{Decimal(digits).scaleb(-2):f}")
    is_scaled = after.strip().lower() in _MAGNITUDES or after[:1].isdigit()
    return text if is_scaled else Formatted(text, digits)


def changes_meaning(code: str) -> bool:
    """Whether the format scales a number or puts words beside it."""
    return any(
        section.exponent or any(map(str.isalpha, section.after)) for section in _sections(code)
    )


def _section_for(value: float, code: str) -> _Section:
    """With no conditions, the sections are for positive numbers, negative ones and zero."""
    sections = _sections(code)
    for section in sections:
        if section.condition and _COMPARISONS[section.condition[0]](value, section.condition[1]):
            return section
    plain = [section for section in sections if not section.condition]
    if len(plain) == len(sections) or not plain:
        return sections[0]
    # After one condition of three, the middle section is still the one for negative numbers.
    return plain[-1] if value >= 0 else plain[0]


@lru_cache(maxsize=1024)
def _sections(code: str) -> list[_Section]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(code[:_LONGEST_FORMAT]):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    # The last section may be for text.
    return [_section(part) for part in parts[:3] if part is parts[0] or "@" not in part]


def _section(tokens: list[str]) -> _Section:
    found = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
    places = [i for i, token in enumerate(tokens) if token.lower() in ("0", "#", "?", "general")]
    first, last = (places[0], places[-1]) if places else (len(tokens), len(tokens))
    pattern = "".join(token for token in tokens[first:] if token in "0#?,.")
    # A comma between digits only groups them.
    commas = sum(map(len, re.findall(r",+(?=\.|$)", pattern)))
    return _Section(
        condition=(found[1], float(found[2])) if found else None,
        exponent=2 * tokens.count("%") - 3 * commas,
        least_digits=0 if pattern.strip("0") or "/" in tokens else len(pattern),
        before="".join(map(_literal, tokens[:first])) if places else "",
        after="".join(map(_literal, tokens[last + 1 :])),
    )


def _literal(token: str) -> str:
    if token.startswith("[$"):  # a currency, which may be any text, and then a locale
        return token[2:].rstrip("]").partition("-")[0]
    if token.startswith(('"', "\\")):
        return token.strip('"') if token[0] == '"' else token[1:]
    return "" if token[0] in "[_*,." else token
