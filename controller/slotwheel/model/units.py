"""Times, rates and sizes as text, to and from whole nanoseconds, bits per second and bits.

Parsing is exact. What is left over is rounded down, or up with `round_up`; the caller knows which
way is safe. Bad text raises `InputError`.
"""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from typing import Literal

from slotwheel.model.errors import InputError
from slotwheel.model.numbers import check_signless, parse_ratio, tidy

Kind = Literal["time", "rate", "size"]

_SECOND = 10**9
_TIME_NAMES = {
    1: "ns nsec nanosecond nanoseconds",
    10**3: "us \u03bcs usec \u03bcsec microsecond microseconds",
    10**6: "ms msec millisecond milliseconds",
    _SECOND: "s sec secs second seconds",
    60 * _SECOND: "min mins minute minutes",
    3600 * _SECOND: "h hr hrs hour hours",
    86_400 * _SECOND: "d day days",
}
_TIMES = {name: scale for scale, names in _TIME_NAMES.items() for name in names.split()}
_PREFIXES = {
    "": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12,
    "kilo": 10**3, "mega": 10**6, "giga": 10**9, "tera": 10**12,
    "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40,
}  # fmt: skip
_DATA = re.compile(rf"({'|'.join(_PREFIXES)})(bits?|bytes?|octets?|b)(ps|/s|/sec)?", re.I | re.A)
_PLAIN_QUANTITY = re.compile(r"([0-9]{1,20})(?:\.([0-9]{1,20}))? ?([A-Za-z/]{1,8})")
_QUANTITY = re.compile(r"([+.,]?[0-9](?:[0-9.,_'\u2019 ]|[eE][+-]?[0-9])*)(.*)")


@dataclass(frozen=True)
class _Spelling:
    written: dict[str, int]  # largest first
    usual: str

    @property
    def choices(self) -> str:
        return ", ".join(reversed(self.written))


_SPELLINGS: dict[Kind, _Spelling] = {
    "time": _Spelling({"s": _SECOND, "ms": 10**6, "us": 10**3, "ns": 1}, "ms"),
    "rate": _Spelling({"Gbps": 10**9, "Mbps": 10**6, "kbps": 10**3, "bps": 1}, "Mbps"),
    "size": _Spelling({"B": 8}, "B"),
}


def parse_time(text: str, *, round_up: bool = False) -> int:
    """Nanoseconds, from text such as `125us` or `2.5 ms`."""
    return parse(text, "time", round_up=round_up)


def format_time(ns: int) -> str:
    return _format(ns, "time")


def format_rate(bps: int) -> str:
    return _format(bps, "rate")


def format_size(bits: int) -> str:
    return _format(bits, "size")


def parse(text: str, kind: Kind, *, round_up: bool = False) -> int:
    if plain := _PLAIN_QUANTITY.fullmatch(text):
        whole, decimals, unit = plain.groups("")
        numerator = int(whole + decimals)
        denominator: int = 10 ** len(decimals)
    else:
        numerator, denominator, unit = _take_apart(tidy(text), kind)
    numerator *= unit_scale(unit, kind)
    return -(-numerator // denominator) if round_up else numerator // denominator


def _take_apart(text: str, kind: Kind) -> tuple[int, int, str]:
    check_signless(text)
    usual = _SPELLINGS[kind].usual
    found = _QUANTITY.fullmatch(text)
    if not found:
        raise InputError(f"{text!r} is not a {kind}; write a number and a unit, as in 10{usual}")
    number = found[1].rstrip()
    numerator, denominator = parse_ratio(number)
    if not found[2]:
        choices = _SPELLINGS[kind].choices
        others = "" if choices == usual else f" (units: {choices})"
        raise InputError(f"{number} has no unit; write it as in {number}{usual}{others}")
    return numerator, denominator, found[2]


@lru_cache(maxsize=256)
def unit_scale(unit: str, kind: Kind) -> int:
    """How many nanoseconds, bits per second or bits one of this unit is."""
    actual, scale = _identify(unit.replace(" ", ""))
    if actual == kind:
        return scale
    spelling = _SPELLINGS[kind]
    if actual is not None:
        raise InputError(f"{unit!r} is a unit of {actual}, not of {kind}; use {spelling.choices}")
    close = get_close_matches(unit, spelling.written, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"use {spelling.choices}"
    raise InputError(f"{unit!r} is not a unit of {kind}; {hint}")


def is_unit(unit: str, kind: Kind) -> bool:
    return _identify(unit)[0] == kind


def _identify(unit: str) -> tuple[Kind | None, int]:
    if scale := _TIMES.get(unit.casefold()):
        return "time", scale
    found = _DATA.fullmatch(unit)
    if not found:
        return None, 0
    prefix, data, per_second = found.groups()
    if data == "B" and per_second and per_second.isupper():
        raise InputError(f"{unit!r} may mean bits or bytes; write {prefix}bps or {prefix}B/s")
    in_bits = data == "b" or data.lower().startswith("bit")
    return "rate" if per_second else "size", _PREFIXES[prefix.lower()] * (1 if in_bits else 8)


def _format(amount: int, kind: Kind) -> str:
    """Exact, so that parsing it gives the same amount."""
    units = _SPELLINGS[kind].written
    if amount == 0:
        return f"0{next(reversed(units))}"
    unit = next((name for name in units if units[name] <= abs(amount)), next(reversed(units)))
    whole, rest = divmod(abs(amount), units[unit])
    decimals = f".{rest * 10**9 // units[unit]:09d}".rstrip("0").rstrip(".")
    return f"{'-' if amount < 0 else ''}{whole}{decimals}{unit}"
