"""The controller's durable state in memory, with a note of what has yet to be stored.

Between any two events the ledger is a state that a restart can carry on from. Its indexes let a
request cost what it changes, however many SLAs there are.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from heapq import heappop, heappush
from typing import Any, Generic, TypeVar

from slotwheel.model import Cell, CellEntry, Flow, Network, NetworkEntry, Sla
from slotwheel.model.addresses import prefix_of
from slotwheel.model.live import Promise
from slotwheel.model.sla import is_management
from slotwheel.service.core.encoding import Encodings, Sources
from slotwheel.service.core.records import (
    Caution,
    Contract,
    Departure,
    Head,
    Link,
    Proposal,
    Radio,
    Schedule,
    Writes,
)
from slotwheel.service.views import Note

V = TypeVar("V")
RECENT_NOTES = 50
_UNKNOWN_RADIO = Radio()


class Records(dict[str, V], Generic[V]):
    """The records of one kind. Read it as a dict, and change it only through `put`."""

    def __init__(self, values: Mapping[str, V], on_change: Callable[[str, Any], None]) -> None:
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
        def of_kind(kind: str, index: Callable[[str], None] = lambda key: None) -> Records[Any]:
            def on_change(key: str, value: object) -> None:
                self._write(kind, key, value)
                index(key)

            return Records(records.get(kind, {}), on_change)

        self.head: Head = records["head"][""]
        # The network in force, and as its file has it. Fades and failovers make them differ.
        self.network: Network = records["network"][""]
        self.configured: Network = records["network"].get("file", self.network)
        self.links: Records[Link] = of_kind("link")
        self.down = frozenset(self.head.down)
        self.contracts: Records[Contract] = of_kind("contract", self._index_sla)
        self.promises: Records[Promise] = of_kind("promise", self._index_sla)
        self.schedules: Records[Schedule] = of_kind("schedule", self._index_cell)
        self.proposals: Records[Proposal] = of_kind("offer")
        self.cautions: Records[Caution] = of_kind("caution")
        self.departures: Records[Departure] = of_kind("departure")
        self.radios: Records[Radio] = of_kind("radio", self._index_radio)
        self.notes = deque(notes, maxlen=RECENT_NOTES)
        # Nodes whose config may have changed. The fleet empties it.
        self.touched: set[str] = set()
        # The SLAs that are anything but active on one set of terms. Only these need looking after.
        self.unsettled: set[str] = set()
        # What each cell that is not idle runs once its switches are over.
        self.cells: dict[str, Cell] = {}
        # The longest table that each node's driver takes, where it has a limit.
        self.longest_tables: dict[str, int] = {}
        self.rolled_back: set[str] = set()
        self.encodings = Encodings()
        # Each node's own sources as messages, until one of its contracts changes.
        self.sources: dict[str, Sources] = {}
        self._with_downlink: set[str] = set()
        self._writes = Writes()
        self._slas_at: dict[str, set[str]] = defaultdict(set)
        # By device, and by IP prefix.
        self._slas_with: dict[object, set[str]] = {}
        self._expiries: list[tuple[int, str]] = []
        for name, contract in self.contracts.items():
            self._list(contract)
            self._index_sla(name)
        for parent in self.schedules:
            self._index_cell(parent)
        for node in self.radios:
            self._index_radio(node)
        for node in [node for node, proposal in self.proposals.items() if not proposal.digest]:
            self.proposals.put(node, None)

    def _write(self, kind: str, key: str, value: object) -> None:
        if not self._writes.records:
            self.head = replace(self.head, version=self.head.version + 1)
        self._writes.records[kind, key] = value

    def _index_sla(self, name: str) -> None:
        contract, promise = self.contracts.get(name), self.promises.get(name)
        is_settled = contract is None or (
            contract.state == "active"
            and len(contract.spans) == 1
            and promise is not None
            and not promise.replaced
            and (promise.flow is contract.flow or promise.flow == contract.flow)
        )
        (self.unsettled.discard if is_settled else self.unsettled.add)(name)

    def _index_cell(self, parent: str) -> None:
        entries = self.entries(parent)
        if entries and (any(entries[-1].cell.table) or entries[-1].cell.slices):
            self.cells[parent] = entries[-1].cell
        else:
            self.cells.pop(parent, None)

    def _index_radio(self, node: str) -> None:
        radio = self.radio(node)
        (self.rolled_back.add if radio.rolled_back else self.rolled_back.discard)(node)
        if radio.limits.longest_table_slots:
            self.longest_tables[node] = radio.limits.longest_table_slots
        else:
            self.longest_tables.pop(node, None)

    def take_writes(self) -> Writes:
        writes, self._writes = self._writes, Writes()
        if not self.unsettled:
            self.unsettled.clear()  # Until then, a set that once was large is slow to go through.
        if writes.records:
            writes.records["head", ""] = self.head
        return writes

    def set_head(self, **changes: Any) -> None:
        if replace(self.head, **changes) != self.head:
            self._write("head", "", None)
            self.head = replace(self.head, **changes)

    def settle_at(self, slot: int) -> None:
        """No further switch may begin before this slot."""
        self.set_head(settled_slot=max(slot, self.head.settled_slot))

    def note(self, note: Note) -> None:
        self.notes.append(note)
        self._writes.notes.append(note)

    def radio(self, node: str) -> Radio:
        return self.radios.get(node, _UNKNOWN_RADIO)

    def set_radio(self, node: str, radio: Radio) -> None:
        if radio.endpoint != self.radio(node).endpoint:
            self.touched.update(self.network.children[node])
            self.touched.update(self.network.spare_children.get(node, ()))
        self.radios.put(node, radio)

    def entries(self, parent: str) -> tuple[CellEntry, ...]:
        schedule = self.schedules.get(parent)
        return schedule.entries if schedule else ()

    def cell(self, parent: str) -> Cell:
        return self.cells.get(parent) or Cell(parent)

    def unsettled_contracts(self) -> dict[str, Contract]:
        return {name: self.contracts[name] for name in sorted(self.unsettled)}

    def ends_of(self, flow: Flow) -> tuple[str, ...]:
        """The nodes whose configs list it: where its uplink begins, and where its downlink does."""
        routes = self.network.routes
        first = flow.device if flow.device in routes else flow.node
        return (
            (first, routes[first][-1]) if flow.downlink_rate_bits and first in routes else (first,)
        )

    def _ends(self, contract: Contract) -> set[str]:
        return {node for span in contract.spans for node in self.ends_of(span.flow)}

    def _lower_ends(self, contract: Contract) -> set[str]:
        return {self.ends_of(span.flow)[0] for span in contract.spans}

    def nodes_with_downlink(self) -> list[str]:
        """Those where a downlink ends, or once did."""
        return sorted(self._with_downlink)

    def contracts_at(self, node: str) -> list[Contract]:
        return [self.contracts[name] for name in self._slas_at.get(node, ())]

    def sharing_with(self, slas: Iterable[Sla]) -> set[str]:
        """The SLAs that have a device or an address of one of these."""
        found: set[str] = set()
        for sla in slas:
            device = sla.device or sla.id
            if device in self.contracts and not self.contracts[device].sla.device:
                found.add(device)
            for key in (device, *map(prefix_of, sla.addresses)):
                found.update(self._slas_with.get(key, ()))
        return found

    def next_expiry(self) -> tuple[int, str] | None:
        """The slot and name of the SLA whose duration is up first."""
        while self._expiries:
            slot, name = self._expiries[0]
            contract = self.contracts.get(name)
            if contract and contract.state != "ended" and contract.expiry_slot == slot:
                return slot, name
            heappop(self._expiries)
        return None

    def take_expired(self, slot: int) -> list[str]:
        """Those whose duration is up by `slot`. Each is named once, until its contract changes."""
        names = set()
        while (first := self.next_expiry()) and first[0] <= slot:
            names.add(heappop(self._expiries)[1])
        return sorted(names)

    def put_contract(self, contract: Contract) -> None:
        name = contract.sla.id
        before = self.contracts.get(name)
        if before is not None:
            self._unlist(before)
        self._list(
            contract, is_known=before is not None and before.expiry_slot == contract.expiry_slot
        )
        if before is None or before.spans != contract.spans or before.sla != contract.sla:
            self.touched |= self._ends(contract) | self._ends(before or contract)
            self._writes.spans += (
                s.on_record(contract.sla if s is contract.spans[-1] else None)
                for s in contract.spans
            )
        self.contracts.put(name, contract)

    def drop_contract(self, name: str) -> None:
        self._unlist(self.contracts[name])
        self.touched |= self._ends(self.contracts[name])
        self.contracts.put(name, None)

    def _list(self, contract: Contract, *, is_known: bool = False) -> None:
        name = contract.sla.id
        for node in self._lower_ends(contract):
            self._slas_at[node].add(name)
            self.sources.pop(node, None)
        if any(span.flow.downlink_rate_bits for span in contract.spans):
            self._with_downlink |= self._lower_ends(contract)
        for key in _shareable(contract.sla):
            self._slas_with.setdefault(key, set()).add(name)
        if contract.expiry_slot is not None and not is_known:
            heappush(self._expiries, (contract.expiry_slot, name))

    def _unlist(self, contract: Contract) -> None:
        name = contract.sla.id
        for node in self._lower_ends(contract):
            self._slas_at[node].discard(name)
            self.sources.pop(node, None)
        for key in _shareable(contract.sla):
            self._slas_with[key].discard(name)
            if not self._slas_with[key]:
                del self._slas_with[key]

    def propose(self, node: str, proposal: Proposal) -> None:
        self.proposals.put(node, proposal)
        if proposal.entries:
            self.touched.update(self.gating_children(node))
        if proposal.entries and proposal.digest:
            self.settle_at(proposal.end_slot)

    def air(self, entries: tuple[CellEntry, ...]) -> None:
        """Add to one cell's schedule, and to the history."""
        parent = entries[0].cell.parent
        self.schedules.put(parent, Schedule(joined(self.entries(parent), entries)))
        self._writes.aired += entries

    def resolve(self, node: str, *, happened: bool) -> None:
        proposal = self.proposals[node]
        self.proposals.put(node, None)
        self.touched.add(node)
        if proposal.entries:
            self.touched.update(self.gating_children(node))
            self._touch_children(node, (*self.entries(node)[-1:], *proposal.entries))
        if happened and proposal.entries:
            self.air(proposal.entries)
        for contract in proposal.contracts:
            before = self.contracts[contract.sla.id]
            if happened and before.state in ("ended", "degraded"):
                # It was stopped while the answer was awaited, and stays so under its new terms.
                until_slot = before.spans[-1].until_slot or 0
                contract = contract.stopped(until_slot, before.state, before.reason)
            if happened:
                self.put_contract(contract)
            # Its duration may have run out meanwhile.
            self._list(self.contracts[contract.sla.id])

    def undecided(self) -> set[str]:
        """The SLAs whose node has yet to say whether it took their new terms."""
        return {c.sla.id for proposal in self.proposals.values() for c in proposal.contracts}

    def forget_entries_before(self, parent: str, slot: int) -> None:
        entries = self.entries(parent)
        past = sum(entry.from_slot <= slot for entry in entries)
        if past > 1:
            self.schedules.put(parent, Schedule(entries[past - 1 :]))
            self.touched.add(parent)
            self._touch_children(parent, entries[:past])
            self.encodings.keep_only(parent, tuple(entry.cell for entry in entries[past - 1 :]))

    def _touch_children(self, parent: str, entries: Sequence[CellEntry]) -> None:
        """Those whose share is not the same in all of these entries."""
        cells = [self.encodings.of(entry.cell) for entry in entries]
        is_first = len(self.entries(parent)) == 0
        for child in self.network.children[parent]:
            if is_first or len({cell.share(child).digest for cell in cells}) > 1:
                self.touched.add(child)

    def gating_children(self, parent: str) -> list[str]:
        children = self.network.children[parent]
        return [child for child in children if self.radio(child).limits.gates_itself]

    def departures_to(self, network: Network, slot: int) -> dict[str, Departure]:
        """The departures that there would be, were `network` put in force."""
        found = dict(self.departures)
        for name, old in self.network.by_id.items() if network is not self.network else ():
            new, limits = network.by_id.get(name), self.radio(name).limits
            if name not in self.radios or (new is not None and new.parent == old.parent):
                continue
            kept_in = found[name].kept_in if name in found else ()
            if limits.gates_itself and old.parent and name in self.cell(old.parent).table:
                kept_in = tuple(dict.fromkeys((*kept_in, old.parent)))
            if kept_in or new is None:
                unix_ns = slot * network.slot_ns
                found[name] = Departure(old.parent or "", unix_ns, kept_in, limits.notice_ns)
        return found

    def on_backups(self) -> dict[str, str]:
        """The parent of each node that has left the one in the network file."""
        if self.network is self.configured:
            return {}
        home = self.configured.by_id
        return {
            n.id: n.parent for n in self.network.nodes if n.parent and n.parent != home[n.id].parent
        }

    def slas_crossing(self, node: str) -> set[str]:
        """Those with a promise and a slice on the node's link to its parent."""
        parent = self.network.by_id[node].parent if node in self.network.by_id else None
        cell = self.cell(parent or "")
        names = {*cell.slices.get(node, ()), *cell.downlink_slices.get(node, ())}
        return {name for name in names if name in self.promises}

    def keeps_its_room(self, sla: Sla) -> bool:
        """A cut-off node's management channel keeps its slices, so that no customer takes them."""
        return is_management(sla) and self.first_link_down(sla.device or "") is not None

    def first_link_down(self, node: str) -> str | None:
        """The lower end of the highest link that is down between the node and its root."""
        route = self.network.routes.get(node, ()) if self.down else ()
        return next((each for each in reversed(route) if each in self.down), None)

    def set_network(
        self,
        network: Network,
        slot: int,
        configured: Network | None = None,
        down: frozenset[str] = frozenset(),
    ) -> None:
        for node, departure in self.departures_to(network, slot).items():
            self.departures.put(node, departure)
        configured = configured or network
        if configured is not self.configured or (network is configured) != (
            self.network is configured
        ):
            self._write("network", "file", None if configured is network else configured)
        self.configured, self.down = configured, down
        slot = max(slot, self.head.network_slot)
        self.set_head(down=tuple(sorted(down)), move=None, network_slot=slot)
        for node in self.network.by_id.keys() - network.by_id.keys():
            if node in self.schedules:
                self._writes.aired.append(CellEntry(max(slot, self.head.settled_slot), Cell(node)))
            for records in (self.schedules, self.proposals, self.cautions, self.radios):
                records.put(node, None)
        self.network = network
        self._write("network", "", network)
        self._writes.networks.append(NetworkEntry(slot, network, self.head.down))
        self._slas_at.clear()
        self._with_downlink.clear()
        self.sources.clear()
        for contract in self.contracts.values():
            self._list(contract, is_known=True)
        self.touched.update(network.by_id)


def _shareable(sla: Sla) -> set[object]:
    return {*([sla.device] if sla.device else ()), *map(prefix_of, sla.addresses)}


def joined(entries: tuple[CellEntry, ...], later: tuple[CellEntry, ...]) -> tuple[CellEntry, ...]:
    if not later:
        return entries
    return (*(entry for entry in entries if entry.from_slot < later[0].from_slot), *later)
