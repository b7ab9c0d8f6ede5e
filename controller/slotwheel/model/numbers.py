"""Numbers as people type them, read exactly."""

import re
from fractions import Fraction

from slotwheel.model.errors import InputError

_MOST_CHARACTERS = 64

_PLAIN = re.compile(r"([0-9]*)(?:\.([0-9]*))?(?:[eE]([+-]?[0-9]+))?")
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_GROUPED = re.compile(r"([1-9][0-9]{0,2}([ _'\u2019,.])[0-9]{3}(?:\2[0-9]{3})*)((?!\2)[.,][0-9]*)?")
_NOT_FINITE = re.compile(r"[+\-\u2212]?\.?(?:(nan)|inf|\u221e)", re.IGNORECASE)
_LARGEST_EXPONENT = 400
_WIDE_TO_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def tidy(text: str) -> str:
    """With single spaces, and ASCII for the wide digits and letters of East Asian keyboards."""
    return " ".join((text if text.isascii() else text.translate(_WIDE_TO_ASCII)).split())


def check_signless(text: str) -> None:
    """Refuse, each by name, what no quantity may be."""
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"is longer than the limit of {_MOST_CHARACTERS} characters")
    if found := _NOT_FINITE.match(text):
        name = "NaN (not a number)" if found[1] else "infinite"
        raise InputError(f"must not be {name}, but is {text!r}")
    if text.startswith(("-", "\u2212", "\u2013")) and text[1:].lstrip(" .,")[:1].isdigit():
        raise InputError(f"must not be negative, but is {text!r}")


def parse_ratio(text: str) -> tuple[int, int]:
    """A number from zero up, as a numerator and a denominator."""
    if text.isascii() and text.isdigit() and len(text) <= _MOST_CHARACTERS:
        return int(text), 1
    text = tidy(text)
    check_signless(text)
    found = _PLAIN.fullmatch(_with_decimal_point(text.removeprefix("+")))
    if not found or not (found[1] or found[2]):
        raise InputError(f"{text!r} is not a number")
    decimals = found[2] or ""
    exponent = int(found[3] or 0) - len(decimals)
    if abs(exponent) > _LARGEST_EXPONENT:
        raise InputError(f"the exponent of {text!r} is past the limit of {_LARGEST_EXPONENT}")
    return int(found[1] + decimals) * 10 ** max(exponent, 0), 10 ** max(-exponent, 0)


def parse_number(text: str) -> Fraction:
    return Fraction(*parse_ratio(text))


def parse_whole(text: str) -> int:
    numerator, denominator = parse_ratio(text)
    if numerator % denominator:
        raise InputError(f"must be a whole number, but is {text!r}")
    return numerator // denominator


def _with_decimal_point(text: str) -> str:
    if _AMBIGUOUS.fullmatch(text):
        decimal = text.replace(",", ".").rstrip("0").rstrip(".")
        raise InputError(
            f"{text!r} is ambiguous, as a comma may mark thousands or decimals;"
            f" write {text.replace(',', '')} or {decimal}"
        )
    if not _PLAIN.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    return text.replace(",", ".")
