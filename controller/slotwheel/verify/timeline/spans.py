"""From a timeline's spans to what each SLA was owed: which terms, on which links, until when."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from slotwheel.model import FlowSpan, Sla
from slotwheel.verify.demand import OneWayDemand, demands_of
from slotwheel.verify.timeline.networks import NetworkHistory, RouteLink
from slotwheel.verify.timeline.series import NEVER, stretches, together, value_at
from slotwheel.verify.tree import NetworkTree

_TRAFFIC = attrgetter(
    *("node", "rate_bps", "burst_bits", "downlink_rate_bps", "downlink_burst_bits"),
    *("deadline_ns", "capacity_bps", "error_rate"),
)


class Placed(NamedTuple):
    """A span on its route, the device's link first."""

    sla: Sla
    links: tuple[RouteLink, ...]
    start: int
    end: int
    # From this slot on its data is owed nothing, since a link failed.
    cut: int
    # The SLA has run on these links with no break since this slot.
    since: int
    # Its links carry its data only in these slots, if its node moves at either end.
    opens: int
    closes: int


class Life(NamedTuple):
    """One direction of an SLA while its terms stay the same. Links are in the order of travel."""

    demand: OneWayDemand
    links: tuple[RouteLink, ...]
    start: int
    end: int
    cut: int
    since: int
    opens: int
    closes: int

    def runs_into(self, later: "Life") -> bool:
        return self.cut > self.end == later.start >= later.opens

    def reaches(self, slot: int) -> bool:
        """Whether it may have data on its way then. What is later still is counted as late."""
        return slot < self.cut and slot <= self.end + self.demand.deadline_slots


def with_terms(spans: Sequence[FlowSpan], given: Sequence[Sla]) -> Sequence[FlowSpan]:
    """One SLA's spans. Recorded terms hold, unless the caller asks about others altogether."""
    if not given:
        return spans
    recorded = {_TRAFFIC(span.sla) for span in spans if span.sla}
    are_others = recorded.isdisjoint(map(_TRAFFIC, given))
    if len(set(given)) == 1:
        given = [given[0]] * len(spans)
    elif len(given) != len(spans):
        return spans
    return [
        replace(span, sla=sla) if are_others or span.sla is None else span
        for span, sla in zip(spans, given, strict=True)
    ]


def place(
    networks: NetworkHistory, spans: Sequence[FlowSpan], first_slot: int
) -> list[Placed] | str:
    """One SLA's spans in order, or what is wrong with them. `first_slot` begins the record."""
    placed: list[Placed] = []
    cuts = [span.until_slot for span in spans if span.is_cut_off and span.until_slot is not None]
    latest: dict[tuple[RouteLink, ...], Placed] = {}
    held = [number for number, span in enumerate(spans) if span.held_until_slot > span.from_slot]
    for number, span in enumerate(spans):
        assert span.sla is not None
        start, end = span.from_slot, NEVER if span.until_slot is None else span.until_slot
        opens = max(start, span.held_until_slot)
        if placed and start < placed[-1].opens < placed[-1].cut:
            return f"SLA {span.id!r} has a span that begins while earlier data is held"
        if (links := _links(networks, span.sla, opens)) is None:
            return f"SLA {span.id!r} is at {span.sla.node!r}, which the network does not have"
        # Those that the record begins with may have run for long before it.
        since = min(start, networks.states[0][0] - 1) if start == first_slot else start
        if (before := latest.get(links)) is not None:
            if before.end > start:
                return f"SLA {span.id!r} has spans that overlap"
            since = before.since if before.cut > before.end == start else since
        if opens > start:
            since = opens  # It is new to its route, so no earlier network excuses that.
        move = next((spans[later] for later in held if later > number), None)
        cut, closes = _ends(networks, links, end, cuts, move)
        latest[links] = Placed(span.sla, links, start, end, cut, since, opens, closes)
        placed.append(latest[links])
    return placed


def _ends(
    networks: NetworkHistory,
    links: Sequence[RouteLink],
    end: int,
    cuts: Sequence[int],
    move: FlowSpan | None,
) -> tuple[int, int]:
    """A span's `cut` and `closes`. `move` is the SLA's next span that is held.

    A link may also fail after the span, while its last data is on the way. But one that goes while
    the source holds its data goes by the move, which excuses nothing.
    """
    hold, closes = (move.from_slot, move.held_until_slot) if move else (NEVER, NEVER)
    outages = map(networks.outages, links if end < NEVER and networks.states[1:] else ())
    failures = [outage.start for own in outages for outage in own]
    excuses = [*cuts, *(slot for slot in failures if slot < hold)]
    cut = min((slot for slot in excuses if slot >= end), default=NEVER)
    return cut, min([closes, *(slot for slot in failures if slot >= hold)])


def _links(networks: NetworkHistory, sla: Sla, slot: int) -> tuple[RouteLink, ...] | None:
    tree = value_at(networks.states, slot).tree
    if sla.node not in tree.nodes:
        return None
    pairs = pairwise((sla.device or sla.id, *tree.route(sla.node)))
    return tuple([RouteLink(peer, parent, peer in tree.nodes) for peer, parent in pairs])


def lives_of(networks: NetworkHistory, placed: Sequence[Placed], *, down: bool) -> list[Life]:
    """Spans that follow each other with the same terms are one life."""
    lives: list[Life] = []
    for span in placed:
        links = span.links[::-1] if down else span.links
        for start, end, demand in _demands(networks, span, down):
            life = Life(demand, links, start, end, span.cut, span.since, span.opens, span.closes)
            if lives and lives[-1][:2] == life[:2] and lives[-1].runs_into(life):
                earlier = lives.pop()
                life = life._replace(start=earlier.start, opens=earlier.opens)
            lives.append(life)
    return lives


def _demands(
    networks: NetworkHistory, span: Placed, down: bool
) -> Iterator[tuple[int, int, OneWayDemand]]:
    """A reload may change the burst, by `packet_size`, and the deadline, by `margin`."""
    settings = networks.series("terms", lambda state: _settings(state.tree))
    demands = [
        (slot, demand)
        for slot, _ in settings
        for demand in demands_of(value_at(networks.states, slot).tree, span.sla)
        if demand.down == down
    ]
    if len(demands) < 2 or span.end <= span.start:
        yield from ((span.start, span.end, demand) for _, demand in demands[:1])
        return
    bursts = [(slot, demand.burst_bits) for slot, demand in demands]
    hurries = [(slot, -demand.deadline_slots) for slot, demand in demands]
    owed = [networks.as_owed(series, span.since, span.links) for series in (bursts, hurries)]
    terms = together(owed, span.start, span.end)
    for start, end, (burst, hurry) in stretches(terms, span.start, span.end):
        yield start, end, demands[0][1]._replace(burst_bits=burst, deadline_slots=-hurry)


def _settings(tree: NetworkTree) -> tuple[int, int]:
    return tree.network.packet_size_bits, tree.network.margin_ns
