"""A cell's tables and links over time, and the grants that they give in one window."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter

from slotwheel_agent.config import Entry, Link, NodeConfig, Source
from slotwheel_agent.emulator.frames import Grants, Hauls, Window
from slotwheel_agent.emulator.radio import RadioSettings

_FROM_SLOT = attrgetter("from_slot")


@dataclass(frozen=True, slots=True)
class Period(Entry):
    """An entry, with the links as they are while it holds."""

    links: Mapping[str, Link] = field(default_factory=dict)
    access: Link | None = None

    def link(self, peer: str) -> Link | None:
        """Nothing if the controller gave no capacities. The link then carries any slice."""
        return self.links.get(peer, self.access)


def periods_of(config: NodeConfig, sources: Iterable[Source]) -> list[Period]:
    """The config's cell, idle before its first entry. `sources` give devices' own capacities."""
    links = dict(config.links)
    for source in sources:
        if config.access and source.node == config.node and source.device not in config.links:
            own = source.capacity_bps
            links.pop(source.device, None)
            if own:
                links[source.device] = replace(
                    config.access, capacity_bps=own, downlink_capacity_bps=own
                )
    idle = [] if config.cell and config.cell[0].from_slot <= 0 else [Entry(0, (None,), {})]
    return [
        Period(each.from_slot, each.table, each.slices, each.downlink_slices, links, config.access)
        for each in (*idle, *config.cell)
    ]


def running_at(entries: Sequence[Entry], slot: int) -> int:
    """The index of the entry that holds in `slot`, or of the first if none has begun."""
    return max(0, bisect_right(entries, slot, key=_FROM_SLOT) - 1)


class CellWindow:
    """One cell in one window. Grants in `deaf` are withheld, and lost ones are left out."""

    def __init__(
        self,
        node: str,
        cell: Sequence[Period],
        radio: RadioSettings,
        window: Window,
        deaf: Collection[int],
    ) -> None:
        self.withheld = 0
        # If not, links carry their slices whatever their capacity.
        self.is_limited = True
        self._node, self._radio, self._start = node, radio, window.start
        self._parts: list[tuple[Period, Mapping[str, list[int]]]] = []
        self._held: dict[str, list[list[int]]] = {}
        for index in range(running_at(cell, window.start), len(cell)):
            period = cell[index]
            if period.from_slot >= window.stop:
                break
            until = cell[index + 1].from_slot if index + 1 < len(cell) else window.stop
            slots = range(max(window.start, period.from_slot), min(window.stop, until))
            self._parts.append((period, self._offsets_by_peer(period.table, slots, deaf)))

    def link(self, peer: str) -> Link | None:
        """As it is at the end of the window."""
        return self._parts[-1][0].link(peer) if self._parts else None

    def is_overfull(self) -> bool:
        """Whether, at the end of the window, any link's slices are more than it carries."""
        period = self._parts[-1][0]
        return any(
            self._overfull(period, peer, down=down)
            for down, slices in ((False, period.slices), (True, period.downlink_slices))
            for peer in slices
        )

    @cached_property
    def downlink_peers(self) -> Mapping[str, set[str]]:
        """For each SLA, the peers to which it has a slice."""
        found: defaultdict[str, set[str]] = defaultdict(set)
        for period, _ in self._parts:
            for peer, slices in period.downlink_slices.items():
                for sla in slices:
                    found[sla].add(peer)
        return found

    def down(self, peer: str) -> list[Grants]:
        found = []
        for (period, _), offsets in zip(self._parts, self._offsets(peer), strict=True):
            rooms = None
            if self.is_limited and (link := self._overfull(period, peer, down=True)):
                rooms = [self._radio.room(link, down=True)] * len(offsets)
            found.append(Grants(offsets, period.downlink_slices.get(peer, {}), rooms))
        return found

    def up(self, peer: str, sent_down: Hauls) -> list[Grants]:
        """The downlink goes first in each grant, so on an overfull link the uplink has the rest."""
        found, first = [], 0
        for (period, _), offsets in zip(self._parts, self._offsets(peer), strict=True):
            rooms = None
            if self.is_limited and (link := self._overfull(period, peer, down=False)):
                rooms = [
                    self._radio.room(link, down=False, other_bits=_moved(sent_down, grant))
                    for grant in range(first, first + len(offsets))
                ]
            found.append(Grants(offsets, period.slices.get(peer, {}), rooms))
            first += len(offsets)
        return found

    def _overfull(self, period: Period, peer: str, *, down: bool) -> Link | None:
        """The peer's link, if it may have no room for that direction's slices."""
        most_down = sum(period.downlink_slices.get(peer, {}).values())
        most = most_down if down else sum(period.slices.get(peer, {}).values())
        if not most or (link := period.link(peer)) is None:
            return None
        room = self._radio.room(link, down=down, other_bits=0 if down else most_down)
        return link if most > room else None

    def _offsets(self, peer: str) -> list[list[int]]:
        if peer not in self._held:
            self._held[peer] = [
                self._radio.surviving(
                    (self._node, peer),
                    link.loss if (link := period.link(peer)) else 0,
                    self._start,
                    offsets.get(peer, []),
                )
                for period, offsets in self._parts
            ]
        return self._held[peer]

    def _offsets_by_peer(
        self, table: tuple[str | None, ...], slots: range, deaf: Collection[int]
    ) -> Mapping[str, list[int]]:
        offsets: defaultdict[str, list[int]] = defaultdict(list)
        for slot in slots[: len(table)]:
            if (peer := table[slot % len(table)]) is not None:
                offsets[peer] += range(slot - self._start, slots.stop - self._start, len(table))
        for peer, granted in offsets.items():
            granted.sort()
            if deaf:
                offsets[peer] = [offset for offset in granted if offset not in deaf]
                self.withheld += len(granted) - len(offsets[peer])
        return offsets


def _moved(hauls: Hauls, grant: int) -> int:
    return sum(haul.totals[grant + 1] - haul.totals[grant] for haul in hauls.values())
