"""Whether each link keeps an SLA's budget before, during and after one step's switches.

A budget is judged on a queue that is fed the reserved rate in every slot. Between steps that queue
is never above its table's steady state. So a switch starts from there, and must end at or below the
steady state of the new table.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence

from slotwheel.model import Cell, Table
from slotwheel.model.live import Promise, Reservation, Start, Switch
from slotwheel.verify.demand import slices_in
from slotwheel.verify.links import EVERY_SLOT, NO_GRANTS, GrantCycle, GrantIndex, Hop
from slotwheel.verify.queue import follow, highest_at, settled_backlog
from slotwheel.verify.tree import NetworkTree


def links_of(promise: Promise) -> list[tuple[str, str]]:
    """Each link's parent and peer, the device's first."""
    return list(zip(promise.route, (promise.flow.device, *promise.route), strict=False))


def reservations_of(promise: Promise) -> Iterator[tuple[bool, Reservation]]:
    """Each with whether it is the downlink's."""
    ways = (False, promise.uplink), (True, promise.downlink)
    return ((down, own) for down, own in ways if own is not None)


def losses_of(tree: NetworkTree, promise: Promise) -> list[float]:
    """Each link's share of lost grants, the device's first. It is empty if none loses any."""
    if not tree.is_lossy:
        return []
    losses = [tree.loss(peer, parent) for parent, peer in links_of(promise)]
    return losses if any(losses) else []


class OnAir:
    """What every cell may run during one step."""

    def __init__(
        self,
        tree: NetworkTree,
        cells: Mapping[str, Cell],
        switches: Iterable[Switch],
        undecided: Container[str] = (),
    ) -> None:
        self.undecided = undecided
        self._tree = tree
        self._cells = cells
        self._switches = {switch.new.parent: switch for switch in switches}
        self._index = GrantIndex()
        self._tables: dict[int, tuple[Table, dict[str, GrantCycle]]] = {}
        self._moved: dict[str, set[str]] = {}
        self._readers: dict[tuple[str, str], GrantCycle] = {}
        self._waits: dict[tuple[object, ...], int | None] = {}

    def switch(self, parent: str) -> Switch:
        """A cell that does not switch goes from its table to the same."""
        if parent not in self._switches:
            cell = self._cells.get(parent, Cell(parent))
            self._switches[parent] = Switch(cell, cell)
        return self._switches[parent]

    def grants(self, table: Table) -> dict[str, GrantCycle]:
        if id(table) not in self._tables:
            self._tables[id(table)] = table, self._index.read(table)
        return self._tables[id(table)][1]

    def hop(self, cell: Cell, sender: str, name: str, *, down: bool) -> Hop:
        bits = slices_in(cell, down=down).get(sender, {}).get(name, 0) - self._tree.unusable_bits
        return self.grants(cell.table).get(sender, NO_GRANTS), max(0, bits)

    def moved(self, parent: str) -> set[str]:
        """The senders whose slots are not the same throughout."""
        if parent not in self._moved:
            switch = self.switch(parent)
            old, new = self.grants(switch.old.table), self.grants(switch.new.table)
            moved = {sender for sender in old | new if old.get(sender) is not new.get(sender)}
            table = switch.new.table
            for start in switch.starts:
                for slot, sender in enumerate(start.bridge, start.slot):
                    if sender != table[slot % len(table)]:
                        moved.update(name for name in (sender, table[slot % len(table)]) if name)
                if start.bridge:
                    moved.update(name for name, own in new.items() if switch.period % own.period)
            self._moved[parent] = moved
        return self._moved[parent]

    def changed_senders(self, switch: Switch) -> set[str]:
        changed = set(self.moved(switch.new.parent))
        for old, later in _slice_pairs(switch):
            for sender in old.keys() | later.keys():
                if (was := old.get(sender)) is not later.get(sender) and was != later.get(sender):
                    changed.add(sender)
        return changed

    def changed_slas(self, switch: Switch, senders: Iterable[str]) -> set[str]:
        """Those that had a slice, and whose service is not the same throughout."""
        names: set[str] = set()
        for old, later in _slice_pairs(switch):
            for sender in old.keys() & senders:
                if sender in self.moved(switch.new.parent):
                    names.update(old[sender])
                elif not old[sender].items() <= later.get(sender, {}).items():
                    names.update(
                        name for name, _ in old[sender].items() - later.get(sender, {}).items()
                    )
        return names

    def faults(self, promise: Promise, past: Promise | None = None) -> Iterator[str]:
        """Where the promise's own terms could wait past a budget. `past` was proven before."""
        name, links = promise.flow.id, links_of(promise)
        # The bound on loss needs each link's wait in every slot, not only where it is next read.
        is_aligned = self._tree.network.alignment and not losses_of(self._tree, promise)
        for down, own in reservations_of(promise):
            proven = dict(reservations_of(past)).get(down) if past else None
            for hop, (link, budget) in enumerate(zip(links, own.budgets, strict=False)):
                onward = links[hop + 1 : hop + 2] if is_aligned and not down else []
                if proven and (
                    known := self._known_wait(link, onward, name, down, proven.budgets[hop])
                ):
                    wait: int | None = known
                else:
                    wait = self._worst_wait(*link, name, down, own.rate_bits, self._reader(onward))
                where = f"SLA {name!r} on {link[1]!r} {'<-' if down else '->'} {link[0]!r}"
                if wait is None:
                    yield f"{where} is left with a backlog that is not shown to clear"
                elif wait > budget:
                    yield f"{where} could wait {wait} slots, past its budget of {budget}"

    def _known_wait(
        self,
        link: tuple[str, str],
        onward: Sequence[tuple[str, str]],
        name: str,
        down: bool,
        budget: int,
    ) -> int | None:
        """Beside a cell whose table is in doubt, what follows from the budget that was proven."""
        parent, sender = link
        for above, node in onward:
            if parent in self.undecided and node in self.moved(above):
                # The queue grows by a slot's worth a slot from one old reading to the next.
                return budget + self.grants(self.switch(above).old.table)[node].gap - 1
            is_same = (
                sender not in self.moved(parent) and len(set(self._hops(*link, name, down))) == 1
            )
            if above in self.undecided and is_same:
                return budget
        return None

    def is_untouched(self, promise: Promise) -> bool:
        """Whether the SLA keeps exactly its grants, and at least its slices."""
        for parent, sender in links_of(promise):
            for down in (False, True):
                old, *later = self._hops(parent, sender, promise.flow.id, down)
                if sender in self.moved(parent) or any(bits < old[1] for _, bits in later):
                    return False
        return True

    def _reader(self, onward: Sequence[tuple[str, str]]) -> GrantCycle:
        """Data is next looked at in the slots that the link after may have during the step."""
        for parent, sender in onward:
            if parent in self.undecided:
                break
            if sender not in self.moved(parent):
                return self.grants(self.switch(parent).new.table).get(sender, EVERY_SLOT)
            if (parent, sender) not in self._readers:
                self._readers[parent, sender] = self._any_grant(self.switch(parent), sender)
            return self._readers[parent, sender]
        return EVERY_SLOT

    def _any_grant(self, switch: Switch, sender: str) -> GrantCycle:
        """Its slots in the old table, the new one or a bridge, as they fall in the period."""
        period = switch.period
        slots = {
            slot % period
            for start in switch.starts
            for slot, name in enumerate(start.bridge, start.slot)
            if name == sender
        }
        for cell in (switch.old, switch.new):
            own = self.grants(cell.table).get(sender, NO_GRANTS).modulo(period)
            slots.update(slot for at in own.offsets for slot in range(at, period, own.period))
        return GrantCycle(period, tuple(sorted(slots))) if slots else EVERY_SLOT

    def _hops(self, parent: str, sender: str, name: str, down: bool) -> tuple[Hop, ...]:
        switch = self.switch(parent)
        if switch.old is switch.new and switch.drain is None:
            return (self.hop(switch.old, sender, name, down=down),) * 3
        cells = switch.old, switch.drain or switch.new, switch.new
        return tuple([self.hop(cell, sender, name, down=down) for cell in cells])

    def _worst_wait(
        self, parent: str, sender: str, name: str, down: bool, rate: int, reader: GrantCycle
    ) -> int | None:
        switch, hops = self.switch(parent), self._hops(parent, sender, name, down)
        has_moved = sender in self.moved(parent)
        key = hops, rate, reader, (parent, sender) if has_moved else switch.drain_slots
        if key not in self._waits:
            self._waits[key] = (
                _across(switch, sender, hops, rate, reader)
                if has_moved
                else _on_same_grants(hops, rate, reader, switch.drain_slots)
            )
        return self._waits[key]


def _slice_pairs(switch: Switch) -> Iterator[tuple[Mapping[str, Mapping[str, int]], ...]]:
    for later in (switch.drain, switch.new):
        for down in (False, True) if later is not None else ():
            assert later is not None
            yield slices_in(switch.old, down=down), slices_in(later, down=down)


def steady_wait(hop: Hop, rate: int, reader: GrantCycle = EVERY_SLOT) -> int | None:
    grants, bits = hop
    if grants.sustained_bits(bits) < rate:
        return None
    reader = reader.modulo(grants.period)
    if reader.period == 1:
        return grants.worst_wait(bits, rate)
    backlog = settled_backlog(hop, rate, 0)
    return -(-highest_at(hop, rate, backlog, 0, grants.period, reader) // rate)


def _on_same_grants(
    hops: Sequence[Hop], rate: int, reader: GrantCycle, drain_slots: int
) -> int | None:
    """The queue stays below the steady state of the least slice, and is empty once a period."""
    (grants, old), (_, draining), (_, new) = hops
    least = min(old, draining)
    has_settled = least >= min(new, rate * grants.gap) or (
        draining >= new and drain_slots >= grants.period
    )
    return steady_wait((grants, min(least, new)), rate, reader) if has_settled else None


def _across(
    switch: Switch, sender: str, hops: Sequence[Hop], rate: int, reader: GrantCycle
) -> int | None:
    old, draining, new = hops
    waits = [steady_wait(old, rate, reader), steady_wait(new, rate, reader)]
    if None in waits or switch.period % old[0].period or switch.period % new[0].period:
        return None
    reader = reader.modulo(switch.period)
    for start in switch.starts:
        slot, backlog = start.slot, settled_backlog(old, rate, start.slot)
        for hop, slots in (_bridge(start, sender, draining[1]), (draining, switch.drain_slots)):
            after, peak = follow(hop, rate, backlog, slot, slot + slots)
            if reader.period > 1:
                peak = highest_at(hop, rate, backlog, slot, slot + slots, reader)
            waits.append(-(-peak // rate))
            slot, backlog = slot + slots, after
        if backlog > settled_backlog(new, rate, slot):
            return None
    return max(filter(None, waits))


def _bridge(start: Start, sender: str, slice_bits: int) -> tuple[Hop, int]:
    length = len(start.bridge)
    own = (slot % length for slot, name in enumerate(start.bridge, start.slot) if name == sender)
    return (GrantCycle(length, tuple(sorted(own))), slice_bits), length
