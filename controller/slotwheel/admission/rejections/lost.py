"""An SLA that would fit alone: which cell or link the others have filled."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence

from slotwheel.admission.room import FreeCapacity, Room
from slotwheel.calculus.delay import Traffic, burst_slots, delay, traffic_of
from slotwheel.calculus.flows import directions
from slotwheel.calculus.waits import wait
from slotwheel.model import Flow

# Below this load, it is not traffic that fills a cell.
_BUSY = 0.7


class Losses:
    def __init__(self, room: Room, loads: Mapping[str, float], *, was_fitted: bool) -> None:
        """If the SLAs `was_fitted`, idle slots and spare bits are known not to be enough."""
        self._room = room
        self._loads = loads
        self._was_fitted = was_fitted
        self._most_rates: dict[tuple[object, ...], list[int]] = {}
        self._by_terms: dict[tuple[object, ...], tuple[str, str]] = {}
        self._known: dict[tuple[object, ...], tuple[str, str]] = {}

    def blame(self, flow: Flow) -> tuple[str, str]:
        """The node whose cell or uplink is full, and the reason in words."""
        place = self._room.place(flow)
        if (key := (place, flow.terms)) not in self._by_terms:
            self._by_terms[key] = self._blame(flow, place)
        return self._by_terms[key]

    def _blame(self, flow: Flow, place: tuple[object, ...]) -> tuple[str, str]:
        room, ways = self._room, directions(flow)
        for down in ways:
            if (place, down) not in self._most_rates:
                rates = map(FreeCapacity.most_rate, room.openings(flow, down=down))
                self._most_rates[place, down] = sorted(rates)

        def plenty(down: bool) -> tuple[float, int]:
            """Where the directions share the airtime, the heavier one is named."""
            rate = traffic_of(flow, down=down).rate_bits
            is_split = room.network.uplink_share is not None
            return self._most_rates[place, down][0] / rate * is_split, -rate

        down = min(ways, key=plenty) if ways[1:] else ways[0]
        traffic, openings = traffic_of(flow, down=down), room.openings(flow, down=down)
        # SLAs that find the same links full get the same answer, whatever their other terms.
        full = bisect_left(self._most_rates[place, down], traffic.rate_bits)
        if (key := (place, down, len(ways), full or traffic)) not in self._known:
            if full:
                at, cause = _too_full(room, self._loads, traffic, openings)
            elif traffic.loss and _would_do(traffic._replace(loss=None), openings):
                at, cause = _no_room_for_retries(traffic, openings)
            else:
                at, cause = _too_slow(room, self._loads, traffic, openings, self._was_fitted)
            way = f"on the way {'down' if down else 'up'}, " if flow.downlink_rate_bits else ""
            self._known[key] = at, f"lost to others: {way}{cause}"
        return self._known[key]


def _no_room_for_retries(traffic: Traffic, openings: Sequence[FreeCapacity]) -> tuple[str, str]:
    parent = min(openings, key=FreeCapacity.most_rate).parent
    needed = "the spare rate and time that retries of lost grants need"
    return parent, f"the cell of {parent} has room for its rate, but not for {needed}"


def _too_full(
    room: Room, loads: Mapping[str, float], traffic: Traffic, openings: Sequence[FreeCapacity]
) -> tuple[str, str]:
    """Where several cells are full, the one that carries most is the one worth relieving."""
    full = [opening for opening in openings if opening.most_rate() < traffic.rate_bits]
    worst, *others = sorted(full, key=lambda opening: -loads[opening.parent])
    at, cause = _full(room, worst, loads[worst.parent], is_device=worst is openings[0])
    if others and loads[others[0].parent] >= _BUSY:
        cause += f"; the cell of {others[0].parent} is full too"
    return at, cause


def _full(room: Room, opening: FreeCapacity, load: float, *, is_device: bool) -> tuple[str, str]:
    parent, sender = opening.parent, opening.sender
    traffic = f"traffic takes {load:.0%} of its airtime"
    if load < _BUSY:
        rest = (
            "room for a whole packet in each slice"
            if room.network.whole_packets
            else "keeping waits short"
        )
        traffic += f", and {rest} takes the rest"
    if opening.own.gap:
        link = f"the link {sender} -> {parent} is full ({opening.spare_bits:,} spare bits a grant)"
        if opening.usable == opening.own:
            link += f", and so is the cell of {parent}: {traffic}"
        return parent if is_device else sender, link
    if opening.usable.gap:
        return parent, f"the cell of {parent} has too few idle slots for this rate: {traffic}"
    if room.has_idle_slot(parent):
        return parent, f"the cell of {parent} is full: half duplex rules out its idle slots"
    return parent, f"the cell of {parent} is full: {traffic}"


def _would_do(traffic: Traffic, openings: Sequence[FreeCapacity]) -> bool:
    """With all that is open to it, whatever the phases."""
    rate = min(opening.most_rate() for opening in openings)
    waits = [wait(opening.usable, opening.spare_bits, rate) or 0 for opening in openings]
    return delay(traffic, rate, waits) <= traffic.deadline_slots


def _too_slow(
    room: Room,
    loads: Mapping[str, float],
    traffic: Traffic,
    openings: Sequence[FreeCapacity],
    was_fitted: bool,
) -> tuple[str, str]:
    def slowness(opening: FreeCapacity) -> tuple[int, float]:
        further_grants = burst_slots(traffic.burst_bits, opening.spare_bits)
        return opening.usable.gap * (1 + further_grants), loads[opening.parent]

    worst = max(openings, key=slowness)
    parent, slots = worst.parent, slowness(worst)[0]
    relays = [each.parent for each in openings[:-1] if room.network.is_half_duplex(each.parent)]
    untouched = not any(loads[opening.parent] for opening in openings)
    if untouched or _would_do(traffic, openings):
        if relays and not untouched:
            relay = max(relays, key=loads.__getitem__)
            return (
                relay,
                f"the cell of {relay} is too full for it to receive and send (half duplex)",
            )
        if not was_fitted:
            cause = f"this method left room for it unused, least in the cell of {parent}"
            return parent, f"{cause}; the method auto uses such room"
    deadline = f"its deadline of {traffic.deadline_slots:,} slots"
    gap = worst.usable.gap
    if worst.own.gap and (slots > gap or worst.spare_bits < traffic.rate_bits * gap):
        link = f"the link {worst.sender} -> {parent} is too full"
        cause = f"{link} ({worst.spare_bits:,} spare bits a grant) to keep {deadline}"
        return parent if worst is openings[0] else worst.sender, cause
    wait = f"the slots left there are up to {gap:,} apart"
    return parent, f"the cell of {parent} is too full to keep {deadline}: {wait}"
