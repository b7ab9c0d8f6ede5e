"""How much of a route's openings one SLA takes: enough for its deadline, and little more."""

from collections.abc import Sequence
from typing import NamedTuple

from slotwheel.model import Flow
from slotwheel.planner.fill.delay import LONGEST_GROWN_CYCLE, Service, worst_delay
from slotwheel.planner.fill.room import Opening, Room
from slotwheel.planner.fill.slots import Slots, few

_PHASES_TRIED = 4
_SLICE_HALVINGS = 6


class Fit(NamedTuple):
    route: Sequence[Service]
    reserved_bits: int


def reservable(flow: Flow, openings: Sequence[Opening]) -> range:
    """The reserved rates at which the sum of gaps and the burst term can meet the deadline."""
    for_burst = flow.deadline_slots - sum(opening.usable.gap for opening in openings) + 1
    if for_burst < 1:
        return range(0)
    most = min(opening.spare_bits // opening.usable.gap for opening in openings)
    return range(max(flow.rate_bits, -(-flow.burst_bits // for_burst)), most + 1)


def fit_by_gaps(
    room: Room, flow: Flow, openings: Sequence[Opening], longest: Sequence[int]
) -> Fit | None:
    """Slices of the reserved rate times the gap, and gaps that add up within the deadline.

    A link takes idle slots until its gap is no more than `longest`, as far as there are any.
    """
    rates = reservable(flow, openings)
    if not rates:
        return None
    options = []
    rate = rates.start
    while rate in rates:
        gaps = _level_gaps(flow, openings, longest, rate)
        new_slots = sum(
            1 / gap - (1 / hop.own.gap if hop.own.gap else 0)
            for hop, gap in zip(openings, gaps, strict=True)
        )
        options.append((new_slots + sum(rate / hop.spare_bits for hop in openings), rate, gaps))
        if rate >= flow.burst_bits:
            break
        rate = min(flow.burst_bits, rate + rate // 2 + 1)
    _, rate, gaps = min(options)
    chosen = [_slots_for(room, hop, gap) for hop, gap in zip(openings, gaps, strict=True)]
    return Fit([(slots, rate * slots.gap) for slots in chosen], rate)


def _level_gaps(
    flow: Flow, openings: Sequence[Opening], longest: Sequence[int], rate: int
) -> list[int]:
    """Gaps as long and as equal as the deadline allows."""
    ranges = [
        (hop.usable.gap, min(most, hop.spare_bits // rate))
        for hop, most in zip(openings, longest, strict=True)
    ]
    slots = flow.deadline_slots - (-(-flow.burst_bits // rate) - 1)

    def at(level: int) -> list[int]:
        return [max(least, min(most, level)) for least, most in ranges]

    low, high = 1, min(slots, max(most for _, most in ranges))
    middle = high
    while low < high:
        low, high = (middle, high) if sum(at(middle)) <= slots else (low, middle - 1)
        middle = (low + high + 1) // 2
    return at(low)


def _slots_for(room: Room, opening: Opening, gap: int, start: int = 0) -> Slots:
    """A sender that needs less than one slot a cycle has the table repeated first."""
    usable = opening.usable
    if not opening.own.places:
        times = 1 << max(0, (min(gap, LONGEST_GROWN_CYCLE) // usable.length).bit_length() - 1)
        while times > 1 and not room.may_repeat(opening.parent, usable.length * times):
            times //= 2
        usable = usable.repeated(usable.length * times)
    return few(usable, opening.own, gap, start)


def fit_by_trimming(
    room: Room, flow: Flow, openings: Sequence[Opening], longest: Sequence[int]
) -> Fit | None:
    """If the SLA is on time with all that is open to it, give back what it can do without.

    More slots or bits never make it later, so if this fails nothing else would do.
    """
    route = [(hop.usable, hop.spare_bits) for hop in openings]

    def adopt(link: int, slots: Slots, bits: int) -> bool:
        trial = [*route[:link], (slots, bits), *route[link + 1 :]]
        if worst_delay(flow, trial, flow.deadline_slots, room.network.alignment) is None:
            return False
        route[link] = slots, bits
        return True

    if not adopt(0, *route[0]):
        return None
    for link, hop in reversed(list(enumerate(openings))):
        starts = range(1 if hop.own.places else min(_PHASES_TRIED, len(hop.usable.places)))
        low, high = hop.usable.gap - 1, max(hop.usable.gap, min(longest[link], flow.deadline_slots))
        gap = high
        while low < high:
            thinner = (_slots_for(room, hop, gap, start) for start in starts)
            fits = any(adopt(link, slots, hop.spare_bits) for slots in thinner)
            low, high = (gap, high) if fits else (low, gap - 1)
            gap = (low + high + 1) // 2
    for link, (slots, enough) in reversed(list(enumerate(route))):
        short = (flow.rate_bits * slots.length - 1) // len(slots.places)
        bits = min(enough, flow.rate_bits * (slots.gap - 1) + flow.burst_bits)
        for _ in range(_SLICE_HALVINGS):
            short, enough = (short, bits) if adopt(link, slots, bits) else (bits, enough)
            if enough - short <= 1:
                break
            bits = (short + enough) // 2
    return Fit(route, flow.rate_bits)
