"""The wall clock, which slots count from, against the monotonic one, which the gates run on.

A time daemon slews both alike, so they differ by a constant until the wall clock is stepped. On the
wall clock or TAI, taprio would answer a step forward by running every entry that it had missed,
with interrupts off, and a step back or a leap second by standing still.
"""

import time
from typing import NamedTuple

_LEAST_STEP_NS = 5_000


class Offset(NamedTuple):
    """How far the wall clock is ahead, and by how much two readings of that can differ."""

    ahead_ns: int
    error_ns: int

    def agrees_with(self, ahead_ns: int) -> bool:
        return abs(self.ahead_ns - ahead_ns) <= self.error_ns


def read_offset() -> Offset:
    readings = [(time.monotonic_ns(), time.time_ns(), time.monotonic_ns()) for _ in range(5)]
    before, wall_ns, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return Offset(wall_ns - (before + after) // 2, _LEAST_STEP_NS + 2 * (after - before))
