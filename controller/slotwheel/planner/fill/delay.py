"""One SLA's worst delay on given slots and slices. The proof works it out again by itself."""

from collections.abc import Sequence
from functools import lru_cache
from math import lcm

from slotwheel.model import Flow
from slotwheel.planner.fill.slots import Slots

# A link's slots and the SLA's slice on it.
Service = tuple[Slots, int]

# A promise rests on phases only where the proof can afford to replay them, also after tables
# have been repeated up to `LONGEST_GROWN_CYCLE` to make room for later SLAs.
LONGEST_GROWN_CYCLE = 1024
_LONGEST_CYCLE = 20_000
_MOST_REPLAY_WORK = 100_000_000


def worst_delay(flow: Flow, route: Sequence[Service], within: int, aligned: bool) -> int | None:
    """A proven delay of at most `within` slots, or None. It is exact if `aligned` and needed."""
    sustained = sustained_bits(route)
    if sustained < flow.rate_bits or delay_floor(flow, route) > within:
        return None
    rates = {flow.rate_bits}
    if flow.burst_bits > flow.rate_bits:
        by_gaps = max(flow.rate_bits, min(bits // slots.gap for slots, bits in route))
        rates |= {by_gaps, sustained, (by_gaps + sustained) // 2}
    bound = min(_whatever_the_phases(flow, route, rate) for rate in rates)
    if bound <= within:
        return bound
    cycle = lcm(*(slots.length for slots, _ in route))
    work = (max(cycle, LONGEST_GROWN_CYCLE) + 1000) * len(route) * (bound + 20 + len(route))
    if not aligned or cycle > _LONGEST_CYCLE or work > _MOST_REPLAY_WORK:
        return None
    if _first_bit_delay(tuple(slots for slots, _ in route), cycle) > within:
        return None

    from slotwheel.planner.fill.steady import exact_delay  # numpy is slow to load

    return exact_delay(flow, route, cycle, within)


def sustained_bits(route: Sequence[Service]) -> int:
    return min(slots.sustains(bits) for slots, bits in route)


def delay_floor(flow: Flow, route: Sequence[Service]) -> int:
    """The slowest link's time for the burst, and a slot for each other link."""
    slowest = 0
    for slots, bits in route:
        grants = -(-flow.burst_bits // bits)
        slowest = max(slowest, slots.gap + grants - 1, grants * slots.length // len(slots.places))
    return slowest + len(route) - 1


def _whatever_the_phases(flow: Flow, route: Sequence[Service], reserved_bits: int) -> int:
    total = -(-flow.burst_bits // reserved_bits) - 1
    for slots, bits in route:
        if bits >= reserved_bits * slots.gap:
            total += slots.gap
            continue
        waiting = most = 0
        for distance in slots.distances() * 2:
            waiting = (waiting - bits if waiting > bits else 0) + reserved_bits * distance
            if waiting > most:
                most = waiting
        total += -(-most // reserved_bits)
    return total


@lru_cache(maxsize=1024)
def _first_bit_delay(route: tuple[Slots, ...], cycle: int) -> int:
    """The worst delay if slices were boundless: that of data which just misses a delivery."""
    worst = 0
    for delivery in route[-1].repeated(cycle).places:
        slot = delivery
        for slots in reversed(route):
            slot = slots.latest(slot - 1)
        worst = max(worst, delivery - slot)
    return worst
