"""The controller's durable state in memory, with a note of what has yet to be stored.

Between any two events the ledger is a state that a restart can carry on from.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Generic, TypeVar

from slotwheel.model import Cell, CellEntry, FlowSpan, Network
from slotwheel.model.live import Live, Promise
from slotwheel.service.core.encoding import Encodings
from slotwheel.service.core.records import Caution, Contract, Head, Offer, Radio, Schedule, Writes
from slotwheel.service.views import Note

V = TypeVar("V")
RECENT_NOTES = 50
_UNKNOWN_RADIO = Radio()


class Shelf(dict[str, V], Generic[V]):
    """The records of one kind. Read it as a dict, and change it only through `put`."""

    def __init__(self, values: Mapping[str, V], on_change: Callable[[str, object], None]) -> None:
        super().__init__(values)
        self._on_change = on_change

    def put(self, key: str, value: V | None) -> None:
        if self.get(key) == value:
            return
        if value is None:
            del self[key]
        else:
            self[key] = value
        self._on_change(key, value)


class Ledger:
    def __init__(self, records: Mapping[str, Mapping[str, Any]], notes: Iterable[Note]) -> None:
        def shelf(kind: str) -> Shelf[Any]:
            return Shelf(records.get(kind, {}), lambda key, value: self._write(kind, key, value))

        self.head: Head = records["head"][""]
        self.network: Network = records["network"][""]
        self.contracts: Shelf[Contract] = shelf("contract")
        self.promises: Shelf[Promise] = shelf("promise")
        self.schedules: Shelf[Schedule] = shelf("schedule")
        self.offers: Shelf[Offer] = shelf("offer")
        self.cautions: Shelf[Caution] = shelf("caution")
        self.radios: Shelf[Radio] = shelf("radio")
        self.notes = deque(notes, maxlen=RECENT_NOTES)
        # Nodes whose config may have changed. The fleet empties it.
        self.touched: set[str] = set()
        self.encodings = Encodings()
        self._writes = Writes()
        self._slas_at: dict[str, set[str]] = defaultdict(set)
        for name, contract in self.contracts.items():
            self._slas_at[contract.sla.node].add(name)
        for node in [node for node, offer in self.offers.items() if not offer.digest]:
            self.offers.put(node, None)

    def _write(self, kind: str, key: str, value: object) -> None:
        if not self._writes.records:
            self.head = replace(self.head, version=self.head.version + 1)
        self._writes.records[kind, key] = value

    def take_writes(self) -> Writes:
        writes, self._writes = self._writes, Writes()
        if writes.records:
            writes.records["head", ""] = self.head
        return writes

    def set_head(self, **changes: Any) -> None:
        if replace(self.head, **changes) != self.head:
            self._write("head", "", None)
            self.head = replace(self.head, **changes)

    def note(self, note: Note) -> None:
        self.notes.append(note)
        self._writes.notes.append(note)

    def radio(self, node: str) -> Radio:
        return self.radios.get(node, _UNKNOWN_RADIO)

    def set_radio(self, node: str, radio: Radio) -> None:
        if radio.endpoint != self.radio(node).endpoint:
            self.touched.update(self.network.children[node])
        self.radios.put(node, radio)

    def entries(self, parent: str) -> tuple[CellEntry, ...]:
        schedule = self.schedules.get(parent)
        return schedule.entries if schedule else ()

    def cell(self, parent: str) -> Cell:
        """What the cell runs once its switches are over."""
        entries = self.entries(parent)
        return entries[-1].cell if entries else Cell(parent)

    def live(self) -> Live:
        cells = {parent: self.cell(parent) for parent in self.schedules}
        busy = {parent: cell for parent, cell in cells.items() if any(cell.table) or cell.slices}
        return Live(busy, dict(self.promises))

    def set_promises(self, promises: Mapping[str, Promise]) -> None:
        for name in self.promises.keys() - promises.keys():
            self.promises.put(name, None)
        for name, promise in promises.items():
            self.promises.put(name, promise)

    def contracts_at(self, node: str) -> list[Contract]:
        return [self.contracts[name] for name in self._slas_at.get(node, ())]

    def put_contract(self, contract: Contract) -> None:
        name, node = contract.sla.id, contract.sla.node
        before = self.contracts.get(name)
        if before is None or before.spans != contract.spans:
            if before is not None:
                self._unlist(before)
            self._slas_at[node].add(name)
            self.touched.add(node)
            self._writes.spans += (
                FlowSpan(name, span.from_slot, span.until_slot) for span in contract.spans
            )
        self.contracts.put(name, contract)

    def drop_contract(self, name: str) -> None:
        self._unlist(self.contracts[name])
        self.contracts.put(name, None)

    def _unlist(self, contract: Contract) -> None:
        self._slas_at[contract.sla.node].discard(contract.sla.id)
        self.touched.add(contract.sla.node)

    def offer(self, node: str, offer: Offer) -> None:
        self.offers.put(node, offer)
        if offer.entries:
            self.touched.update(self.gating_children(node))
        if offer.entries and offer.digest and offer.entries[-1].from_slot > self.head.settled_slot:
            self.set_head(settled_slot=offer.entries[-1].from_slot)

    def resolve(self, node: str, *, happened: bool) -> None:
        offer = self.offers[node]
        self.offers.put(node, None)
        self.touched.add(node)
        if offer.entries:
            self.touched.update(self.network.children[node])
        if not happened:
            return
        if offer.entries:
            self.schedules.put(node, Schedule(joined(self.entries(node), offer.entries)))
            self._writes.aired += offer.entries
        for contract in offer.contracts:
            before = self.contracts[contract.sla.id]
            if before.state in ("ended", "degraded"):
                # It was stopped while the answer was awaited, and stays so under its new terms.
                until_slot = before.spans[-1].until_slot or 0
                contract = contract.stopped(until_slot, before.state, before.reason)
            self.put_contract(contract)

    def undecided(self) -> set[str]:
        """The SLAs whose node has yet to say whether it took their new terms."""
        return {contract.sla.id for offer in self.offers.values() for contract in offer.contracts}

    def forget_entries_before(self, parent: str, slot: int) -> None:
        entries = self.entries(parent)
        past = sum(entry.from_slot <= slot for entry in entries)
        if past > 1:
            self.schedules.put(parent, Schedule(entries[past - 1 :]))
            self.touched.update((parent, *self.network.children[parent]))

    def gating_children(self, parent: str) -> list[str]:
        children = self.network.children[parent]
        return [child for child in children if self.radio(child).limits.gates_itself]

    def set_network(self, network: Network, slot: int) -> None:
        for node in self.network.by_id.keys() - network.by_id.keys():
            if node in self.schedules:
                self._writes.aired.append(CellEntry(max(slot, self.head.settled_slot), Cell(node)))
            for shelf in (self.schedules, self.offers, self.cautions, self.radios):
                shelf.put(node, None)
        self.network = network
        self._write("network", "", network)
        self.touched.update(network.by_id)


def joined(entries: tuple[CellEntry, ...], later: tuple[CellEntry, ...]) -> tuple[CellEntry, ...]:
    if not later:
        return entries
    return (*(entry for entry in entries if entry.from_slot < later[0].from_slot), *later)
