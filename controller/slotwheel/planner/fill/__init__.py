"""Add SLAs to finished cells, using only their idle slots and spare bits."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from slotwheel.model import Cell, Flow, Network
from slotwheel.planner.fill.delay import worst_delay
from slotwheel.planner.fill.duplex import splits
from slotwheel.planner.fill.room import Opening, Place, Room
from slotwheel.planner.fill.sizing import Fit, fit_by_gaps, fit_by_trimming, reservable
from slotwheel.planner.layout import Layout
from slotwheel.planner.load import link_loads
from slotwheel.planner.paths import Paths


def fill(network: Network, cells: Mapping[str, Cell], flows: Iterable[Flow]) -> Layout:
    """All the cells, and the SLAs of `flows` that were added to them, the best paying first.

    No grant is moved and no slice is changed. Room only shrinks, so an SLA that is passed over
    does not fit the result either.
    """
    room = Room(network, cells)
    waiting = sorted(_with_a_chance(room, flows), key=_best_paying_first)
    demand = _Demand(network, waiting)
    reserved: dict[str, int] = {}
    refused: set[tuple[object, ...]] = set()
    for flow in waiting:
        terms = room.place(flow), flow.rate_bits, flow.burst_bits, flow.deadline_slots
        if terms in refused:
            continue
        if (fit := _add(room, flow, demand)) is None:
            refused.add(terms)
        else:
            reserved[flow.id] = fit.reserved_bits
    return Layout(room.cells(), reserved)


def _with_a_chance(room: Room, flows: Iterable[Flow]) -> Iterator[Flow]:
    """Behind a finished plan most routes are shut, and this finds that once for each."""
    paths = Paths(room.network)
    most_rates: dict[Place, int] = {}
    for flow in flows:
        if (most := most_rates.get(place := room.place(flow))) is None:
            most = most_rates[place] = min(map(Opening.most_rate, room.openings(flow)))
        if flow.rate_bits <= most and paths[flow.node].may_carry(
            flow.rate_bits, flow.burst_bits, flow.deadline_slots, flow.link_bits
        ):
            yield flow


def _best_paying_first(flow: Flow) -> tuple[float, str, int, int, int, str]:
    """Ids break ties last, so that neither the order nor the names of a batch change much."""
    rate = max(flow.rate_bits, flow.burst_bits / flow.deadline_slots)
    worth = flow.utility / (rate / flow.link_bits + 1 / flow.deadline_slots)
    return -worth, flow.node, flow.rate_bits, flow.burst_bits, -flow.deadline_slots, flow.id


class _Demand:
    """What waits behind each link. The first SLA on a link must leave bits for the others."""

    def __init__(self, network: Network, flows: Sequence[Flow]) -> None:
        self._bits = link_loads(network, flows)
        self._rivals = Counter(network.by_id[at].parent for at in self._bits if at in network.by_id)
        self._rivals.update({flow.device: flow.node for flow in flows}.values())

    def longest_gap(self, opening: Opening) -> int:
        carries_all = opening.spare_bits // self._bits[opening.sender]
        gap = max(carries_all, self._rivals[opening.parent])
        return min(gap, opening.own.gap or gap)


def _add(room: Room, flow: Flow, demand: _Demand) -> Fit | None:
    openings, aligned = room.openings(flow), room.network.alignment
    if min(map(Opening.most_rate, openings)) < flow.rate_bits:
        return None
    everything = [(opening.usable, opening.spare_bits) for opening in openings]
    if not reservable(flow, openings) and (
        worst_delay(flow, everything, flow.deadline_slots, aligned) is None
    ):
        return None
    longest = [demand.longest_gap(opening) for opening in openings]
    for size in (fit_by_gaps, fit_by_trimming):
        for split in splits(room, openings):
            if (fit := size(room, flow, split, longest)) is not None:
                room.take(flow, split, fit.route)
                return fit
    return None
