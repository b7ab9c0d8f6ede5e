"""The network as it changed over a timeline, and when each link was not as its cell needed.

A network comes into force a little before the cells can switch. So an entry that was on the air
before it may keep to the earlier network until the cell's next entry, but for at most `GRACE_NS`.
That excuses only SLAs that were running already, and never a link that is down.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

from slotwheel.model import FlowSpan, InputError, Network, NetworkEntry, Sla, Timeline
from slotwheel.verify.proof import Violation
from slotwheel.verify.structure import CellRules, devices_of
from slotwheel.verify.timeline.history import CellHistory
from slotwheel.verify.timeline.series import (
    DAWN,
    NEVER,
    Amount,
    Series,
    T,
    changes_of,
    value_at,
    with_rises_put_off,
)
from slotwheel.verify.tree import NS_PER_SECOND, NetworkTree

GRACE_NS = 10 * NS_PER_SECOND


class NetworkState(NamedTuple):
    tree: NetworkTree
    down: frozenset[str]


class RouteLink(NamedTuple):
    peer: str
    parent: str
    is_uplink: bool  # or else a device's


class Outage(NamedTuple):
    """Slots in which a link could not carry its slices."""

    start: int
    end: int
    excused_until: int
    violation: Violation


def states_of(given: Network | None, timeline: Timeline) -> Series[NetworkState]:
    """A given network is the one to judge by, unless the timeline says that the network changed."""
    entries = {entry.from_slot: entry for entry in timeline.networks}
    if given is not None and len(entries) < 2:
        down = tuple(node for entry in entries.values() for node in entry.down)
        entries = {DAWN: NetworkEntry(DAWN, given, down)}
    if not entries:
        raise InputError("the timeline does not hold its network, so give the network and the SLAs")
    (start, first), *later = (
        (slot, NetworkState(NetworkTree(entry.network), frozenset(entry.down)))
        for slot, entry in sorted(entries.items())
    )
    return [(min([start, *(span.from_slot for span in timeline.flows)]), first), *later]


class NetworkHistory:
    def __init__(
        self,
        states: Series[NetworkState],
        history: CellHistory,
        slas: Sequence[Sla],
        spans: Sequence[FlowSpan],
    ) -> None:
        self.states = states
        self.grace_slots = GRACE_NS // states[0][1].tree.network.slot_ns
        self._history = history
        devices = devices_of([*slas, *(span.sla for span in spans if span.sla)])
        # By node and device: each capacity that was stated for its link, and until which slot.
        self._stated: dict[tuple[str, str], dict[int | None, int]] = defaultdict(dict)
        for span in spans:
            if (sla := span.sla) is not None:
                ends = self._stated[sla.node, sla.device or sla.id]
                end = NEVER if span.until_slot is None else span.until_slot
                ends[sla.capacity_bps] = max(end, ends.get(sla.capacity_bps, end))
        # A controller's history also shows slices of SLAs that never became active.
        self.rules = {each.tree: CellRules(each.tree, devices, closed=False) for _, each in states}
        self._series: dict[Hashable, Series[Any]] = {}
        self._outages: dict[RouteLink, list[Outage]] = {}

    def series(self, name: Hashable, read: Callable[[NetworkState], T]) -> Series[T]:
        """What `read` finds in each network. It is remembered by `name`."""
        if name not in self._series:
            self._series[name] = changes_of((slot, read(state)) for slot, state in self.states)
        return self._series[name]

    def grace_end(self, slot: int, links: Iterable[RouteLink]) -> int:
        switched = max([self._history.next_entry(link.parent, slot) for link in links])
        return min(switched, slot + self.grace_slots)

    def as_owed(
        self, series: Series[Amount], since: int, links: Iterable[RouteLink]
    ) -> Series[Amount]:
        """A figure that is worse when higher, as it binds an SLA that has run `since` then."""
        if len(series) == 1:
            return series
        return with_rises_put_off(series, since, lambda slot: self.grace_end(slot, links))

    def losses(self, link: RouteLink) -> Series[float]:
        def read(state: NetworkState) -> float:
            return state.tree.loss(link.peer, link.parent) if _exists(state.tree, link) else 0

        return self.series(("loss", link.parent, link.is_uplink and link.peer), read)

    def outages(self, link: RouteLink) -> list[Outage]:
        if link not in self._outages:
            self._outages[link] = self._find_outages(link)
        return self._outages[link]

    def _find_outages(self, link: RouteLink) -> list[Outage]:
        name = "radio", link.parent, link.is_uplink and link.peer
        slots = {slot for slot, _ in self.series(name, lambda state: _radio(state, link))}
        switches = self._history.changed_in[link.peer, link.parent]
        ends = sorted(self._stated[link.parent, link.peer].values())[:-1]
        slots.update(slot for slot in (*switches, *ends) if slot > self.states[0][0])
        outages: list[Outage] = []
        was: tuple[bool, bool] = False, False
        for slot in sorted(slots):
            state = value_at(self.states, slot)
            violation = self._violation(state, link, slot)
            is_down = link.is_uplink and link.peer in state.down
            if (now := (violation is not None, is_down)) == was:
                continue
            if was[0]:
                outages[-1] = outages[-1]._replace(end=slot)
            if violation is not None:
                excused = slot if is_down or was[0] else self.grace_end(slot, [link])
                outages.append(Outage(slot, NEVER, excused, violation))
            was = now
        return outages

    def _violation(self, state: NetworkState, link: RouteLink, slot: int) -> Violation | None:
        peer, parent, is_uplink = link
        if not _exists(state.tree, link):
            return Violation(
                "table", f"the network has no link {peer!r} -> {parent!r}", cell=parent
            )
        if is_uplink and peer in state.down:
            return Violation("capacity", f"link {peer!r} -> {parent!r} is down", cell=parent)
        cell = value_at(self._history.cells(parent), slot)
        # Larger slices go on the air before their terms begin, so later terms count too.
        stated = [bps for bps, end in self._stated[parent, peer].items() if end > slot]
        return self.rules[state.tree].link_violation(cell, peer, stated, is_used=True)


def _exists(tree: NetworkTree, link: RouteLink) -> bool:
    return tree.is_child(link.peer, link.parent) if link.is_uplink else link.parent in tree.nodes


def _radio(state: NetworkState, link: RouteLink) -> object:
    """All of a network that decides what the link can carry."""
    tree, network = state.tree, state.tree.network
    if not _exists(tree, link):
        return None
    airtime = network.guard_ns, network.turnaround_ns, network.uplink_share
    if link.is_uplink:
        return airtime, tree.uplink(link.peer), link.peer in state.down
    return airtime, tree.access(link.parent)
