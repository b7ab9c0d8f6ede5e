"""Times as operators type them."""

import re
from fractions import Fraction
from math import ceil

_NS_PER_UNIT = {"ns": 1, "us": 10**3, "µs": 10**3, "μs": 10**3, "ms": 10**6, "s": 10**9}


def parse_duration_ns(text: str) -> int | None:
    """None unless it is a number with a unit."""
    match = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]{1,9})?) *(\w+)", text)
    if not match or match[2] not in _NS_PER_UNIT:
        return None
    return ceil(Fraction(match[1]) * _NS_PER_UNIT[match[2]])
