"""The classes that every batch may name: the delay-critical 5QIs of 3GPP TS 23.501."""

from collections.abc import Mapping

_BUDGET_MS_BURST_BYTES_AND_ERROR_RATE = {
    82: (10, 255, 1e-4),
    83: (10, 1354, 1e-4),
    84: (30, 1354, 1e-5),
    85: (5, 255, 1e-5),
    86: (5, 1354, 1e-4),
    87: (5, 500, 1e-3),
    88: (10, 1125, 1e-3),
    89: (15, 17_000, 1e-4),
    90: (20, 63_000, 1e-4),
}

STANDARD_CLASSES: Mapping[str, Mapping[str, float]] = {
    f"5qi-{number}": {
        "deadline": budget_ms * 10**6,
        "burst": burst_bytes * 8,
        "error_rate": error_rate,
    }
    for number, (
        budget_ms,
        burst_bytes,
        error_rate,
    ) in _BUDGET_MS_BURST_BYTES_AND_ERROR_RATE.items()
}
