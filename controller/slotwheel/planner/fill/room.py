"""The idle slots and spare bits of some cells, as SLAs are added to them."""

from collections.abc import Iterator, Mapping, Sequence
from math import gcd, lcm
from typing import NamedTuple

from slotwheel.model import Cell, Flow, Network
from slotwheel.planner.fill.delay import LONGEST_GROWN_CYCLE, Service
from slotwheel.planner.fill.slots import Slots

_NO_SLOTS = Slots.of(1, ())

Place = tuple[str, str | None, int]


class Opening(NamedTuple):
    """The most that one link could give a new SLA."""

    parent: str
    sender: str
    own: Slots
    usable: Slots  # its own slots, and the idle ones that it may take
    spare_bits: int

    def most_rate(self) -> int:
        return self.usable.sustains(self.spare_bits)


class _Draft:
    """A cell that can be added to."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.table = list(cell.table)
        self.added: dict[str, dict[str, int]] = {}
        self._used_bits: dict[str, int] = {}
        self.places: dict[str | None, list[int]] = {None: []}
        for place, sender in enumerate(self.table):
            self.places.setdefault(sender, []).append(place)
        # By sender, None standing for any that has no grant and no cell of its own.
        self.known: dict[str | None, tuple[Slots, Slots]] = {}

    def used_bits(self, sender: str) -> int:
        if sender not in self._used_bits and sender in self.cell.slices:
            self._used_bits[sender] = sum(self.cell.slices[sender].values())
        return self._used_bits.get(sender, 0)

    def add_slice(self, sender: str, sla: str, bits: int) -> None:
        self._used_bits[sender] = self.used_bits(sender) + bits
        self.added.setdefault(sender, {})[sla] = bits

    def grant(self, sender: str, slots: Slots) -> None:
        length = lcm(slots.length, len(self.table))
        if length > len(self.table):
            starts = range(0, length, len(self.table))
            for name, places in self.places.items():
                self.places[name] = [start + place for start in starts for place in places]
            self.table *= len(starts)
        self.places[sender] = list(slots.repeated(length).places)
        for place in self.places[sender]:
            self.table[place] = sender
        self.places[None] = [place for place in self.places[None] if self.table[place] is None]

    def finished(self) -> Cell:
        slices = dict(self.cell.slices)
        for sender, added in self.added.items():
            slices[sender] = {**slices.get(sender, {}), **added}
        return Cell(self.cell.parent, tuple(self.table), slices)


class Room:
    """Nothing that is in `cells` is ever moved or made smaller, so no SLA on them gets later."""

    def __init__(self, network: Network, cells: Mapping[str, Cell]) -> None:
        self.network = network
        self.split_slots = 0  # the work that `duplex.splits` has done here
        self._cells = cells
        self._drafts: dict[str, _Draft] = {}
        self._uplinks: dict[str, list[Opening]] = {}
        self._too_long: set[tuple[str, int]] = set()

    def cells(self) -> dict[str, Cell]:
        changed = {node: draft.finished() for node, draft in self._drafts.items() if draft.added}
        return {**self._cells, **changed}

    def openings(self, flow: Flow) -> list[Opening]:
        """Along the SLA's route, its device first. A half-duplex relay's two may overlap."""
        return [self._opening(flow.node, flow.device, flow.link_bits), *self._above(flow.node)]

    def place(self, flow: Flow) -> Place:
        """SLAs in one place have the same openings. Devices with no grant yet are all alike."""
        draft = self._drafts.get(flow.node) or self._draft(flow.node)
        return flow.node, flow.device if flow.device in draft.places else None, flow.link_bits

    def has_idle_slot(self, node: str) -> bool:
        return bool(self._draft(node).places[None])

    def take(self, flow: Flow, openings: Sequence[Opening], route: Sequence[Service]) -> None:
        regranted = []
        for opening, (slots, bits) in zip(openings, route, strict=True):
            draft, sender = self._draft(opening.parent), opening.sender
            draft.add_slice(sender, flow.id, bits)
            if slots is not opening.own:
                draft.grant(sender, slots)
                regranted.append(opening.parent)
        for opening in openings if regranted else ():
            # Half duplex carries a new grant's effect into the cells on either side.
            relays = opening.sender in regranted or self.network.is_half_duplex(opening.parent)
            if relays or opening.parent in regranted:
                self._draft(opening.parent).known.clear()
        self._uplinks.clear()

    def may_repeat(self, node: str, length: int) -> bool:
        """Whether the cell's table may be written out to `length` slots, a multiple of its own."""
        if length == self._length(node):
            return True
        if length > self.network.table_limit(node) or (node, length) in self._too_long:
            return False
        if self._is_empty(node) or not self.network.alignment:
            return True
        # SLAs that rest on phases are proven by replaying the cycle of their whole route.
        cycles = self._cycles_through(node)
        if all(lcm(cycle, length) <= max(cycle, LONGEST_GROWN_CYCLE) for cycle in cycles):
            return True
        self._too_long.add((node, length))
        return False

    def _cycles_through(self, node: str) -> Iterator[int]:
        waiting = [(node, lcm(*map(self._length, self.network.routes[node])))]
        while waiting:
            at, cycle = waiting.pop()
            yield cycle
            below = (child for child in self.network.children[at] if not self._is_empty(child))
            waiting += [(child, lcm(cycle, self._length(child))) for child in below]

    def _above(self, node: str) -> list[Opening]:
        if node not in self._uplinks:
            found = []
            if (parent := self.network.by_id[node].parent) is not None:
                uplink = self._opening(parent, node, self.network.uplink_bits(node))
                found = [uplink, *self._above(parent)]
            self._uplinks[node] = found
        return self._uplinks[node]

    def _opening(self, parent: str, sender: str, link_bits: int) -> Opening:
        draft = self._draft(parent)
        key = sender if sender in draft.places or sender in self.network.by_id else None
        if key not in draft.known:
            places = draft.places.get(sender)
            own = Slots.of(len(draft.table), places) if places else _NO_SLOTS
            draft.known[key] = own, self._usable(parent, sender, own)
        own, usable = draft.known[key]
        return Opening(parent, sender, own, usable, link_bits - draft.used_bits(sender))

    def _usable(self, parent: str, sender: str, own: Slots) -> Slots:
        draft = self._draft(parent)
        if not draft.places[None]:
            return own
        length = len(draft.table)
        barred = [slots for slots in self._barred(parent, sender) if slots.places]
        for slots in barred:
            if self.may_repeat(parent, lcm(length, slots.length)):
                length = lcm(length, slots.length)
        starts = range(0, length, len(draft.table))
        idle = [start + place for start in starts for place in draft.places[None]]
        for slots in barred:
            # Places of two tables meet, sooner or later, when they agree modulo this.
            common = gcd(length, slots.length)
            met = {place % common for place in slots.places}
            idle = [place for place in idle if place % common not in met]
        return Slots.of(length, (*own.repeated(length).places, *idle)) if idle else own

    def _barred(self, parent: str, sender: str) -> Iterator[Slots]:
        """When a half-duplex parent sends, and when a half-duplex sender receives."""
        network = self.network
        if (above := network.by_id[parent].parent) is not None and network.is_half_duplex(parent):
            draft = self._draft(above)
            yield Slots.of(len(draft.table), draft.places.get(parent, ()))
        if sender in network.by_id and network.is_half_duplex(sender):
            table = self._draft(sender).table
            yield Slots.of(len(table), (at for at, name in enumerate(table) if name is not None))

    def _draft(self, node: str) -> _Draft:
        if node not in self._drafts:
            self._drafts[node] = _Draft(self._cells.get(node) or Cell(node))
        return self._drafts[node]

    def _length(self, node: str) -> int:
        return len(self._draft(node).table)

    def _is_empty(self, node: str) -> bool:
        return len(self._draft(node).places) == 1
