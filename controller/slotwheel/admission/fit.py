"""The first try: fit new SLAs along their routes, in a single step.

Each cell of the route, from the root down, does the least that serves the SLA:

1. It gives it spare bits of the grants that its link has.
2. It makes the link's other slices smaller, if they have time to spare.
3. It gives the link idle slots.
4. It gets a new table, for the same SLAs at the same rates.

No other cell changes, and no budget falls. Many SLAs are tried at once, and a group that does not
fit is halved.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from math import inf
from typing import NamedTuple

from slotwheel.admission.cells.tables import new_tables, with_more_grants
from slotwheel.admission.draft import Draft
from slotwheel.admission.needs import Sizes, need_of, needs_in, serve_on, size_link, with_added
from slotwheel.admission.room import Room
from slotwheel.admission.streams import Link, Stream, new_streams
from slotwheel.calculus.delay import least_rate
from slotwheel.calculus.duplex import is_half_duplex_relay
from slotwheel.calculus.lengths import lengths_of
from slotwheel.calculus.slots import ALL_SLOTS, grants_in
from slotwheel.calculus.waits import wait
from slotwheel.model import Flow, Table
from slotwheel.model.live import Reservation
from slotwheel.model.sla import is_management
from slotwheel.model.timer import is_over

# Work is counted in streams looked at. Once it runs out, no cell gets a new table, and SLAs that
# only need spare bits and idle slots have as much again.
_WORK = 60_000
_WORK_PER_SLA = 60
_WORK_PER_TRIAL = 30
_WORK_PER_TABLE_LINK = 12
_TABLES_TRIED = 3


class Obstacle(NamedTuple):
    """The cell that had no room for an SLA. If `cut_short`, not everything was tried."""

    cell: str
    cut_short: bool = False


def fit(draft: Draft, flows: Sequence[Flow], *, rebuild: bool = True) -> dict[str, Obstacle]:
    """Add what fits to the draft's open step, and name the obstacle of each of the rest.

    Without `rebuild`, no grant is moved and no other slice changes.
    """
    return _Fit(draft, len(flows), rebuild).add(flows)


class _Fit:
    def __init__(self, draft: Draft, count: int, rebuild: bool) -> None:
        self._draft = draft
        self._rebuild = rebuild
        self._allowed = _WORK + _WORK_PER_SLA * count * rebuild
        self._work_before = draft.work
        self._room = Room(draft.network, draft.cell)
        self._failed: dict[tuple[object, ...], Obstacle] = {}

    def add(self, flows: Sequence[Flow]) -> dict[str, Obstacle]:
        blocked: dict[str, Obstacle] = {}
        if not self._rebuild:
            blocked = {f.id: Obstacle(at) for f in flows if (at := self._room.full_cell(f))}
        ranked = best_paying_first([flow for flow in flows if flow.id not in blocked])
        groups = [ranked] if self._rebuild else [[flow] for flow in reversed(ranked)]
        while groups:
            group = []
            for flow in groups.pop():
                if known := self._failed.get(self._kind(flow)):
                    blocked[flow.id] = known
                else:
                    group.append(flow)
            if len(group) == 1:
                if obstacle := self._add_one(group[0]):
                    blocked[group[0].id] = self._failed[self._kind(group[0])] = obstacle
            elif not self._may_rebuild():
                groups += [[flow] for flow in reversed(group)]
            elif group and (full := self._try({f.id: next(self._candidates(f)) for f in group})):
                groups += reversed(self._halves(group, full))
        return blocked

    def _kind(self, flow: Flow) -> tuple[object, ...]:
        """Where one SLA of a kind does not fit, no later one will."""
        draft = self._draft
        is_special = (
            flow.id in draft.live.promises
            or is_management(flow)
            or draft.grants(Link(flow.node, flow.device)).gap
        )
        return flow.id if is_special else "", flow.terms

    def _may_rebuild(self) -> bool:
        spent = self._draft.work - self._work_before
        return self._rebuild and spent < self._allowed and not is_over(self._draft.timer)

    def _halves(self, group: list[Flow], full: Collection[str]) -> list[list[Flow]]:
        """The group in two parts, with the worse half of each full cell's SLAs in the second."""
        crossing: dict[str, list[Flow]] = defaultdict(list)
        for flow in group:
            for parent in self._draft.network.routes[flow.node]:
                if parent in full:
                    crossing[parent].append(flow)
        later = {flow.id for flows in crossing.values() for flow in flows[len(flows) // 2 :]}
        if len(later) == len(group):
            later = {flow.id for flow in group[len(group) // 2 :]}
        return [[f for f in group if f.id not in later], [f for f in group if f.id in later]]

    def _add_one(self, flow: Flow) -> Obstacle | None:
        if self._draft.work - self._work_before > 2 * self._allowed:
            return Obstacle(flow.node, cut_short=True)
        if not self._rebuild and (at := self._room.full_cell(flow) or self._room.slow_cell(flow)):
            return Obstacle(at)
        full: list[str] = []
        for candidate in self._candidates(flow):
            if not (failed := self._try({flow.id: candidate})):
                self._room = Room(self._draft.network, self._draft.cell)
                return None
            full = full or failed
        return Obstacle(full[0], cut_short=self._rebuild and not self._may_rebuild())

    def _candidates(self, flow: Flow) -> Iterator[dict[Stream, Reservation]]:
        """Ways to share the deadline among the burst and the links, the likeliest first."""
        streams = new_streams(self._draft.network, flow)
        ways = [list(dict.fromkeys(_reservations(self._draft, stream))) for stream in streams]
        for number in range(max(map(len, ways))):
            yield {s: own[min(number, len(own) - 1)] for s, own in zip(streams, ways, strict=True)}

    def _try(self, candidates: Mapping[str, Mapping[Stream, Reservation]]) -> list[str]:
        """Add all of these SLAs, or none and name the cells that had no room."""
        draft, routes = self._draft, self._draft.network.routes
        draft.work += _WORK_PER_TRIAL * len(candidates)
        adding: dict[str, dict[Link, list[Stream]]] = defaultdict(lambda: defaultdict(list))
        full: list[str] = []
        with draft.trial() as trial:
            for own in candidates.values():
                draft.add(list(own), own.values())
                for stream in own:
                    for link in stream.links:
                        adding[link.parent][link].append(stream)
            for parent in sorted(adding, key=lambda parent: (len(routes[parent]), parent)):
                is_reached = not any(above in full for above in routes[parent])
                if is_reached and not serve_cell(
                    draft, parent, adding[parent], rebuild=self._may_rebuild()
                ):
                    full.append(parent)
            trial.kept = not full
        return full


def serve_cell(
    draft: Draft, parent: str, adding: Mapping[Link, Sequence[Stream]], *, rebuild: bool = True
) -> bool:
    """Have the cell serve these links, each with the streams to add to it, by the least change."""
    sizes = Sizes()
    for link, streams in adding.items():
        if (grants := draft.grants(link)).gap:
            own = {
                s: None for new in streams for s in draft.streams_of(new.flow.id) if link in s.links
            }
            size = size_link(draft, link, grants, list(own)) if own else None
            if size is None and rebuild:
                size = size_link(draft, link, grants, with_added(draft, link, streams))
            if size is not None:
                sizes[link.sender] = size
    short = [link for link in adding if link.sender not in sizes]
    tables = _tables_for(draft, parent, short, adding, rebuild)
    return any(serve_on(draft, parent, table, adding, sizes) for table in tables)


def _tables_for(
    draft: Draft,
    parent: str,
    short: Collection[Link],
    adding: Mapping[Link, Sequence[Stream]],
    rebuild: bool,
) -> Iterator[Table]:
    """Tables in which the `short` links may have enough, those that change least first."""
    table, allowed = draft.cell(parent).table, lengths_of(draft.network, parent)
    # A table that is made for its senders leaves them more of their deadlines.
    is_fresh = rebuild and not any(table) and not is_half_duplex_relay(draft.network, parent)
    is_fresh = is_fresh and not any(
        is_half_duplex_relay(draft.network, link.sender) for link in short
    )
    if not is_fresh and (grown := _with_idle_slots(draft, parent, short, adding)):
        yield from [grown] if allowed.allows(len(grown)) else []
    if not rebuild:
        return
    streams = draft.streams_in(parent)
    streams |= {link: with_added(draft, link, added) for link, added in adding.items()}
    needs = needs_in(draft, parent, streams)
    draft.work += _WORK_PER_TABLE_LINK * len(needs)
    if not needs:
        yield (None,)
    elif sum(max(1 / float(n.stride or 0.1), 1 / n.longest_gap) for n in needs) <= 1 + 1e-9:
        old_length = len(draft.old_cell(parent).table)
        tables = new_tables(needs, draft.busy_slots(parent, None), old_length, allowed)
        fitting = (table for wait_ratio, table in tables if wait_ratio <= 1)
        yield from (table for _, table in zip(range(_TABLES_TRIED), fitting, strict=False))


def _with_idle_slots(
    draft: Draft, parent: str, short: Collection[Link], adding: Mapping[Link, Sequence[Stream]]
) -> Table | None:
    table: Table | None = draft.cell(parent).table
    for link in short:
        if table is None or None not in table:
            return None
        added = adding.get(link, ())
        need = need_of(draft, link, with_added(draft, link, added))
        if link.sender in draft.network.by_id:
            wanted = (draft.reservation(s).budgets[s.hop(link)] for s in added)
            gap = max(min(wanted, default=need.longest_gap), 1 + need.is_half_duplex_relay)
        else:  # A third of a device's time is kept for the links above it to spend later.
            gap = need.longest_gap - need.longest_gap // 3
        busy = (*draft.busy_slots(parent, None), *draft.busy_slots(parent, link.sender))
        allowed = lengths_of(draft.network, parent)
        draft.work += _WORK_PER_TABLE_LINK * 4
        table = with_more_grants(table, need, busy, allowed, gap) or with_more_grants(
            table, need, busy, allowed, need.longest_gap
        )
    return table


def _reservations(draft: Draft, stream: Stream) -> Iterator[Reservation]:
    """Waits to try: what they are likely to be, and then squeezed in several ways."""
    traffic = stream.traffic
    likely = [_likely_wait(draft, stream, hop) for hop in range(len(stream.links))]
    least = [*[1] * (len(likely) - 1), min(2, likely[-1])]
    spare = traffic.deadline_slots - sum(likely)
    if spare >= 0:
        # With a third of the spare time kept back, later batches need no other rate for it.
        for kept in (spare // 3, 0):
            rate = least_rate(traffic, likely, kept)
            yield from [Reservation(rate, tuple(likely))] if rate else []
    ways = [[max(1, likely[0] + min(0, spare)), *likely[1:]], [1, *likely[1:]]]
    ways += [[1 + (each - 1) * part // 4 for each in likely] for part in (3, 2, 1)]
    if any(is_half_duplex_relay(draft.network, link.parent) for link in stream.links):
        # The fewer slots an uplink takes, the more its half-duplex node has for its own cell.
        gaps = (traffic.deadline_slots // len(likely), 8, 4, 3, 2)
        ways += [[1, *[gap] * (len(likely) - 1)] for gap in gaps]
    for waits in (*ways, least, [1] * len(likely)):
        if rate := least_rate(traffic, waits):
            yield Reservation(rate, tuple(waits))
    yield Reservation(traffic.burst_bits, (1,) * len(likely))


def _likely_wait(draft: Draft, stream: Stream, hop: int) -> int:
    link, network = stream.links[hop], draft.network
    if (grants := draft.grants(link)).gap:
        read_at = draft.read_at(link.parent) if stream.aligned else ALL_SLOTS
        return wait(grants, grants.gap, 1, read_at) or grants.gap
    senders = max(
        len(grants_in(draft.cell(link.parent).table)) + 1, len(network.children[link.parent])
    )
    takes = is_half_duplex_relay(network, link.parent) or is_half_duplex_relay(network, link.sender)
    return max(senders * (2 if is_half_duplex_relay(network, link.parent) else 1), 1 + takes)


def best_paying_first(flows: Sequence[Flow]) -> list[Flow]:
    """Management, then by utility for airtime. Nodes take turns at a tie, and ids decide last."""
    turns: Counter[tuple[str, float]] = Counter()
    keys: dict[str, tuple[float, int, int]] = {}
    for flow in sorted(flows, key=lambda flow: (flow.terms, flow.id)):
        slots = max(1, flow.deadline_slots)
        bits = max(
            flow.rate_bits + flow.downlink_rate_bits,
            (flow.burst_bits + flow.downlink_burst_bits) / slots,
        )
        worth = flow.utility / (bits / max(1, flow.link_bits) + 1 / slots)
        worth = inf if is_management(flow) else worth
        turns[flow.node, worth] += 1
        keys[flow.id] = -worth, turns[flow.node, worth], len(keys)
    return sorted(flows, key=lambda flow: keys[flow.id])
