"""The classes that every batch may name: the delay-critical 5QIs of 3GPP TS 23.501."""

from collections.abc import Mapping

_BUDGET_MS_AND_BURST_BYTES = {
    82: (10, 255),
    83: (10, 1354),
    84: (30, 1354),
    85: (5, 255),
    86: (5, 1354),
    87: (5, 500),
    88: (10, 1125),
    89: (15, 17_000),
    90: (20, 63_000),
}

STANDARD_CLASSES: Mapping[str, Mapping[str, int]] = {
    f"5qi-{number}": {"deadline": budget_ms * 10**6, "burst": burst_bytes * 8}
    for number, (budget_ms, burst_bytes) in _BUDGET_MS_AND_BURST_BYTES.items()
}
