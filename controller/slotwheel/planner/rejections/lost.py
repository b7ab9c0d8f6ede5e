"""An SLA that would fit alone: which cell or link the others have filled."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence

from slotwheel.model import Flow
from slotwheel.planner.fill.delay import delay_floor, worst_delay
from slotwheel.planner.fill.duplex import splits
from slotwheel.planner.fill.room import Opening, Place, Room

# Below this load, it is not traffic that fills a cell.
_BUSY = 0.7


class Losses:
    def __init__(self, room: Room, loads: Mapping[str, float]) -> None:
        self._room = room
        self._loads = loads
        self._most_rates: dict[Place, list[int]] = {}
        self._known: dict[tuple[object, ...], tuple[str, str]] = {}

    def blame(self, flow: Flow) -> tuple[str, str]:
        """The node whose cell or uplink is full, and the reason in words."""
        room = self._room
        if (rates := self._most_rates.get(place := room.place(flow))) is None:
            rates = self._most_rates[place] = sorted(map(Opening.most_rate, room.openings(flow)))
        # SLAs that find the same links shut get the same answer, whatever their other terms.
        shut = bisect_left(rates, flow.rate_bits)
        key = (place, shut or (flow.rate_bits, flow.burst_bits, flow.deadline_slots))
        if key not in self._known:
            at, cause = (_shut if shut else _too_slow)(room, self._loads, flow, room.openings(flow))
            self._known[key] = at, f"lost to others: {cause}"
        return self._known[key]


def _shut(
    room: Room, loads: Mapping[str, float], flow: Flow, openings: Sequence[Opening]
) -> tuple[str, str]:
    """Where several cells are full, the one that carries most is the one worth relieving."""
    shut = [opening for opening in openings if opening.most_rate() < flow.rate_bits]
    worst, *others = sorted(shut, key=lambda opening: -loads[opening.parent])
    at, cause = _full(room, worst, loads[worst.parent], is_device=worst is openings[0])
    if others and loads[others[0].parent] >= _BUSY:
        cause += f"; the cell of {others[0].parent} is full too"
    return at, cause


def _full(room: Room, opening: Opening, load: float, *, is_device: bool) -> tuple[str, str]:
    parent, sender = opening.parent, opening.sender
    traffic = f"traffic takes {load:.0%} of its airtime"
    if load < _BUSY:
        traffic += ", and short waits take the rest"
    if opening.own.places:
        link = f"the link {sender} -> {parent} is full ({opening.spare_bits:,} spare bits a grant)"
        if opening.usable is opening.own:
            link += f", and so is the cell of {parent}: {traffic}"
        return parent if is_device else sender, link
    if opening.usable.places:
        return parent, f"the cell of {parent} has too few idle slots for this rate: {traffic}"
    if room.has_idle_slot(parent):
        return parent, f"the cell of {parent} is full: half duplex rules out its idle slots"
    return parent, f"the cell of {parent} is full: {traffic}"


def _would_do(flow: Flow, openings: Sequence[Opening]) -> bool:
    route = [(opening.usable, opening.spare_bits) for opening in openings]
    return worst_delay(flow, route, flow.deadline_slots, aligned=False) is not None


def _too_slow(
    room: Room, loads: Mapping[str, float], flow: Flow, openings: Sequence[Opening]
) -> tuple[str, str]:
    def slowness(opening: Opening) -> tuple[int, float]:
        return delay_floor(flow, [(opening.usable, opening.spare_bits)]), loads[opening.parent]

    worst = max(openings, key=slowness)
    parent, slots = worst.parent, slowness(worst)[0]
    untouched = not any(loads[opening.parent] for opening in openings)
    if untouched or _would_do(flow, openings):
        if untouched or any(_would_do(flow, split) for split in splits(room, openings)):
            cause = f"this method left room for it unused, least in the cell of {parent}"
            return parent, f"{cause}; the method auto uses such room"
        cells = (opening.parent for opening in openings[:-1])
        relay = max(filter(room.network.is_half_duplex, cells), key=loads.__getitem__)
        return relay, f"the cell of {relay} is too full for it to receive and send (half duplex)"
    deadline = f"its deadline of {flow.deadline_slots:,} slots"
    gap = worst.usable.gap
    if worst.own.places and (slots > gap or worst.spare_bits < flow.rate_bits * gap):
        link = f"the link {worst.sender} -> {parent} is too full"
        cause = f"{link} ({worst.spare_bits:,} spare bits a grant) to keep {deadline}"
        return parent if worst is openings[0] else worst.sender, cause
    wait = f"the slots left there are up to {gap:,} apart"
    return parent, f"the cell of {parent} is too full to keep {deadline}: {wait}"
