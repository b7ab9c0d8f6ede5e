"""The bound of `bound`, with each link's worst wait taken over an SLA's whole life.

It needs no replay of the route, so its cost is that of the changes that the SLA has seen.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

from slotwheel.verify.bound import burst_slots, shaping_rates
from slotwheel.verify.demand import OneWayDemand
from slotwheel.verify.queue import follow
from slotwheel.verify.timeline.history import Changes
from slotwheel.verify.timeline.series import NEVER
from slotwheel.verify.timeline.spans import Life

_MOST_SHAPING_RATES = 64


def life_bound(
    life: Life,
    route: Sequence[Changes],
    backlog: int = 0,
    *,
    tries: int = _MOST_SHAPING_RATES,
) -> int | None:
    """A safe delay, the first found within the deadline. `backlog` is left from earlier terms."""
    demand = life.demand
    end = None if life.end == NEVER else life.end + demand.deadline_slots
    best: int | None = None
    for shaped in islice(_rates(demand, route, end), tries):
        waits = [worst_wait(changes, shaped, backlog, end) for changes in route]
        if None not in waits:
            bound = burst_slots(demand, shaped) + sum(filter(None, waits))
            best = bound if best is None else min(best, bound)
            if best <= demand.deadline_slots:
                break
    return best


def worst_wait(changes: Changes, rate: int, backlog: int, end: int | None) -> int | None:
    """Of a queue on one link that is fed `rate` until `end`, or None if it grows for ever."""
    peak = 0
    for (start, hop), stop in zip(changes, _stops(changes, end), strict=False):
        if stop is None:
            if hop[0].sustained_bits(hop[1]) < rate:
                return None
            # No later period adds to what these two have seen.
            stop = start + 2 * hop[0].period
        backlog, highest = follow(hop, rate, backlog, start, stop)
        peak = max(peak, highest)
    return -(-peak // rate)


def _stops(changes: Changes, end: int | None) -> list[int | None]:
    return [*(slot for slot, _ in changes[1:] if end is None or slot < end), end]


def _rates(demand: OneWayDemand, route: Sequence[Changes], end: int | None) -> Iterator[int]:
    """Shaping rates that every table sustains which ran for longer than a switch takes."""
    if demand.burst_bits > demand.rate_bits:
        lasting = (
            grants.sustained_bits(bits)
            for changes in route
            for (start, (grants, bits)), stop in zip(changes, _stops(changes, end), strict=False)
            if stop is None or stop - start > grants.period
        )
        yield from islice(shaping_rates(demand, min(lasting, default=0)), _MOST_SHAPING_RATES - 1)
    yield demand.rate_bits
