"""A queue on one link that is fed a steady rate, followed from grant to grant."""

from bisect import bisect_left
from collections.abc import Iterator

from slotwheel.verify.links import GrantCycle, Hop


def follow(hop: Hop, rate: int, backlog: int, start: int, end: int) -> tuple[int, int]:
    """The backlog as slot `end` begins, and the most that the queue held in any slot before it."""
    grants, slice_bits = hop
    period, peak = grants.period, 0
    if (skipped := (end - start) // period - 3) > 0:
        # A queue that shrinks peaks in the first two periods, and one that grows in the last.
        backlog, peak = _walk(hop, rate, backlog, start, start + 2 * period)
        # If it runs empty on the way, the last period brings it back to its steady state.
        growth = rate * period - slice_bits * len(grants.offsets)
        backlog, start = max(0, backlog + skipped * growth), start + (2 + skipped) * period
    backlog, highest = _walk(hop, rate, backlog, start, end)
    return backlog, max(peak, highest)


def settled_backlog(hop: Hop, rate: int, slot: int) -> int:
    """As `slot` begins. No busy period of a link that keeps up outlasts one period."""
    return _walk(hop, rate, 0, slot - hop[0].period, slot)[0]


def highest_at(hop: Hop, rate: int, backlog: int, start: int, end: int, reader: GrantCycle) -> int:
    """The most that the queue holds in those slots from `start` to `end - 1` that `reader` has."""
    grants, slice_bits = hop
    peak = 0
    for last in (*granted(grants, start, end), end - 1):
        # The queue only grows until its next grant, so the last reading before that is the highest.
        if start <= (slot := reader.latest(last)):
            peak = max(peak, backlog + rate * (slot + 1 - start))
        backlog, start = max(0, backlog + rate * (last + 1 - start) - slice_bits), last + 1
    return peak


def granted(grants: GrantCycle, start: int, end: int) -> Iterator[int]:
    for base in range(start - start % grants.period, end, grants.period):
        first, last = (
            bisect_left(grants.offsets, start - base),
            bisect_left(grants.offsets, end - base),
        )
        for offset in grants.offsets[first:last]:
            yield base + offset


def _walk(hop: Hop, rate: int, backlog: int, start: int, end: int) -> tuple[int, int]:
    grants, slice_bits = hop
    peak = 0
    for slot in granted(grants, start, end):
        backlog += rate * (slot + 1 - start)
        peak = max(peak, backlog)
        backlog, start = max(0, backlog - slice_bits), slot + 1
    backlog += rate * (end - start)
    return backlog, max(peak, backlog)
