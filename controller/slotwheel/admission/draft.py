"""A change while it is being planned: the steps so far, and one that is still open.

`serve` is the only way to alter a cell. It finds a safe switch into the new table, and raises the
budgets of the streams that will wait longer. It fails if any would then miss its deadline, so a
draft is safe at every moment. Whatever a trial did can be taken back.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from slotwheel.admission.cells.switches import Queue, find_switch
from slotwheel.admission.draft_state import DraftState, with_budget
from slotwheel.admission.layout import Layout
from slotwheel.admission.streams import (
    Link,
    Stream,
    sized,
    slice_of,
    without,
)
from slotwheel.calculus.delay import is_on_time
from slotwheel.calculus.drain import drain_slots
from slotwheel.calculus.lengths import lengths_of
from slotwheel.calculus.slots import ALL_SLOTS, NO_SLOTS, Slots, grants_in, used_in
from slotwheel.calculus.waits import wait
from slotwheel.model import Cell, Flow, Table
from slotwheel.model.live import Reservation, Step, Switch

# A switch waits about this long for its start, and a step at most this long for queues to drain.
_START_SPACING_NS = 100_000_000
_LONGEST_DRAIN_NS = 2_000_000_000


class Draft(DraftState):
    def take(self, layout: Layout, flows: Iterable[Flow]) -> bool:
        """Take whole cells as they were planned, in trees where no data is on its way."""
        for cell in layout.cells.values():
            if cell.parent in self.live.held and not any(cell.table):
                continue  # What is left there serves nobody, and is freed later.
            kept = set(self._kept_in(cell.parent))
            named = (*cell.table, *self.old_cell(cell.parent).table) if kept else ()
            if cell.parent in self.live.held or kept.intersection(named):
                return False
            self._set(self._next_cells, cell.parent, cell)
            if self.live.cells and self._clashes(cell):
                return False
        planned = {f.id: (f, layout.rates(f.id)) for f in flows if f.id in layout.reserved_bits}
        self._set(vars(self), "planned", planned)
        return True

    def drop(self, names: Collection[str]) -> None:
        """Take away these SLAs' promises, and free their slices."""
        links = {name: {link for s in self.streams_of(name) for link in s.links} for name in names}
        for name in names:
            self._set(self._running, name, ())
        self.free_unused(links)

    def free_unused(self, maybe_unused: Mapping[str, Iterable[Link]]) -> None:
        """Free the slices that these SLAs have on these links and no longer need."""
        unused: dict[str, dict[tuple[str, bool], set[str]]] = defaultdict(lambda: defaultdict(set))
        for name, links in maybe_unused.items():
            needed = {
                (link, stream.down) for stream in self.streams_of(name) for link in stream.links
            }
            for link, down in {(link, down) for link in links for down in (False, True)} - needed:
                unused[link.parent][link.sender, down].add(name)
        for parent, sender in self.live.kept:
            for down in (False, True) if parent in unused else ():
                unused[parent].pop((sender, down), None)
        for parent in unused.keys() - self.live.held.keys():
            kept = self._kept_in(parent)
            cell = without(self.network, self.cell(parent), unused[parent], kept)
            self._set(self._next_cells, parent, cell)

    def may_take(self, parent: str, table: Table) -> bool:
        return (
            parent not in self.live.held
            and lengths_of(self.network, parent).allows(len(table))
            and not self._clashes(Cell(parent, table))
        )

    def serve(
        self,
        parent: str,
        table: Table,
        sizes: Mapping[str, tuple[Sequence[Stream], Fraction]],
        rates: Mapping[Stream, int] = {},
    ) -> bool:
        """Give the cell this table, and these streams of each sender slices of that stride.

        `sizes` must cover every stream whose link gets other grants. On failure, roll back.
        """
        before = self.cell(parent)
        cell, loads = _on_table(before, table), {}
        for sender, (streams, stride) in sizes.items():
            loads[sender] = self.load(Link(parent, sender), streams, rates), stride
        cell = sized(cell, loads)
        if (cell != before and parent in self.live.held) or (
            table != before.table and not self.may_take(parent, table)
        ):
            return False
        for sender in self._kept_in(parent):
            ways = (cell.slices, before.slices), (cell.downlink_slices, before.downlink_slices)
            if any(new.get(sender) != old.get(sender) for new, old in ways):
                return False
        self._set(self._next_cells, parent, cell)
        touched = {Link(parent, sender): streams for sender, (streams, _) in sizes.items()}
        handover = any(
            s.flow.id in self.live.promises and not s.running
            for streams in touched.values()
            for s in streams
        )
        if table != before.table or (handover and parent in self._switch_plans):
            touched |= self._disturbed(parent)
            if not self._plan_switch(parent):
                return False
        old_grants = grants_in(before.table)
        for link, streams in touched.items():
            has_moved = old_grants.get(link.sender) != self.grants(link)
            self.work += len(streams)
            if not all(self._update(s, s.hop(link), has_moved=has_moved) for s in streams):
                return False
        return True

    def drain(self, streams: Iterable[Stream], rates: Mapping[Stream, int] = {}) -> None:
        """Begin a step by letting budgets fall to what the tables need, and change rates.

        A stream keeps what it has if its queues would take too long to drain.
        """
        longest = max(400, _LONGEST_DRAIN_NS // self.network.slot_ns)
        for stream in streams:
            old = self._reservations.get(stream) or stream.reservation
            if old is None or not stream.may_drain:
                continue
            rate = rates.get(stream, old.rate_bits)
            if stream in self._drained and self._drained[stream][0].rate_bits == rate:
                continue
            self.work += 1
            route = [
                self._service(self.old_cell(link.parent), link, stream) for link in stream.links
            ]
            reads = [link.grants if stream.aligned else ALL_SLOTS for link in route[1:]]
            waits = [
                wait(*link, rate, at) for link, at in zip(route, [*reads, ALL_SLOTS], strict=True)
            ]
            for new in _lowered(old, rate, waits, down=stream.down):
                if not is_on_time(stream.traffic, new):
                    continue
                slots = drain_slots(stream.traffic, route, old, new, down=stream.down)
                if slots is not None and slots <= longest:
                    self._set(self._drained, stream, (new, slots))
                    standing = [
                        kept * (kept != least)
                        for kept, least in zip(new.budgets, waits, strict=True)
                    ]
                    self._set(self._standing, stream, standing if any(standing) else ())
                    break

    def close_step(self) -> None:
        """End the open step. It waits for as long as the drains that it relies on take."""
        reservations = {
            stream: self.reservation(stream)
            for stream in (*self._drained, *self._next_reservations)
            if stream.running
        }
        undrained = {s: self._undrained(s, reservations[s]) for s in self._drained}
        needed = [self._drained[s][1] for s, other in undrained.items() if other is None]
        wait_slots = max(needed, default=0)
        for stream, other in undrained.items():
            if other is not None and self._drained[stream][1] > wait_slots:
                reservations[stream] = other
        changed = {
            stream: own
            for stream, own in reservations.items()
            if own != (self._reservations.get(stream) or stream.reservation)
        }
        cells = [cell for p, cell in sorted(self._next_cells.items()) if cell != self.old_cell(p)]
        settling = self._settling_slots(reservations)
        switches = tuple(self._switch(cell, settling.get(cell.parent, 0)) for cell in cells)
        state = vars(self)
        if switches or changed:
            step = Step(switches=switches, wait_slots=wait_slots)
            self._set(state, "steps", (*self.steps, (step, changed)))
        self._set(state, "_cells", self.changed_cells())
        self._set(
            state, "_reservations", self._reservations | self._next_reservations | reservations
        )
        for name in ("_next_cells", "_next_reservations", "_switch_plans", "_drained"):
            self._set(state, name, {})

    # The parts of those.

    def _kept_in(self, parent: str) -> list[str]:
        return [sender for cell, sender in self.live.kept if cell == parent]

    def _clashes(self, cell: Cell) -> bool:
        for sender in self._kept_in(cell.parent):
            grants = grants_in(cell.table).get(sender, NO_SLOTS)
            if grants != self._old_grants(Link(cell.parent, sender)):
                return True
        if any(map(used_in(cell.table).meets, self.busy_slots(cell.parent, None))):
            return True
        return any(
            grants.meets(busy)
            for sender, grants in grants_in(cell.table).items()
            for busy in self.busy_slots(cell.parent, sender)
        )

    def _plan_switch(self, parent: str) -> bool:
        queues, drains = [], {}
        for link, streams in self._disturbed(parent).items():
            running = [stream for stream in streams if stream.running]
            if not running:
                continue
            if any(stream.fixed for stream in running):
                return False
            names = {stream.flow.id for stream in running}
            lent = self.load(link, [s for s in streams if s.flow.id in names])._replace(
                taken=(0, 0)
            )
            drains[link.sender] = lent, lent.widest_stride(self.grants(link))
            queues.append(self._queue(link, running, drains[link.sender][1]))
        if not queues:
            self._set(
                vars(self),
                "_switch_plans",
                {p: c for p, c in self._switch_plans.items() if p != parent},
            )
            return True
        kept = tuple(self._unmoved(parent))
        spacing = min(1024, max(128, _START_SPACING_NS // self.network.slot_ns))
        closed, longest = self.busy_slots(parent, None), self.network.table_limit(parent)
        plan = find_switch(tuple(queues), kept, closed, longest, spacing)
        self.work += len(queues) * (10 if plan else 100)
        if plan is not None:
            self._set(self._switch_plans, parent, (plan, drains))
        return plan is not None

    def _queue(self, link: Link, running: Sequence[Stream], stride: Fraction) -> Queue:
        old = self.old_cell(link.parent)
        pairs = {(self._service(old, link, s)[1], self.reservation(s).rate_bits) for s in running}
        least_budget = min([self._base(s).budgets[s.hop(link)] for s in running])
        return Queue(
            link.sender,
            self._old_grants(link),
            min([Fraction(*pair) for pair in pairs]),
            self.grants(link),
            stride,
            self.limits(link, running, moving=True),
            max(self.grants(link).gap, least_budget),
            self.read_at(link.parent),
            self.busy_slots(link.parent, link.sender),
        )

    def _unmoved(self, parent: str) -> Iterator[tuple[str, Slots]]:
        """The senders that keep their grants, and must have them in a bridge too."""
        old = self.old_cell(parent)
        for sender, grants in grants_in(old.table).items():
            names = (*old.slices.get(sender, ()), *old.downlink_slices.get(sender, ()))
            is_used = (parent, sender) in self.live.kept or any(
                n in self.live.promises for n in names
            )
            if is_used and grants == self.grants(Link(parent, sender)):
                yield sender, grants

    def _update(self, stream: Stream, hop: int, *, has_moved: bool) -> bool:
        """Set the stream's budget on a link, and on the one before if that is aligned to it."""
        if stream.fixed:
            return not has_moved
        own, below = self.reservation(stream), stream.links[hop - 1]
        realigns = has_moved and hop and stream.aligned
        is_served = realigns and slice_of(self.cell(below.parent), below.sender, stream)
        for at in (hop, hop - 1) if is_served and self._is_placed(stream, below) else (hop,):
            if (budget := self._wait_in_step(stream, at)) is None:
                return False
            least = self._base(stream).budgets[at] if stream.running else 0
            own = with_budget(own, at, max(least, budget))
        self._set(self._next_reservations, stream, own)
        return is_on_time(stream.traffic, own)

    def _is_placed(self, stream: Stream, link: Link) -> bool:
        """New terms may find a slice that is still sized for the old ones."""
        service = self._service(self.cell(link.parent), link, stream)
        return stream.running or wait(*service, self.reservation(stream).rate_bits) is not None

    def _undrained(self, stream: Stream, drained: Reservation) -> Reservation | None:
        """What the stream would need without its drain, if that is on time too."""
        old = self._reservations.get(stream) or stream.reservation
        assert old is not None
        own = replace(old, budgets=tuple(map(max, old.budgets, drained.budgets)))
        is_enough = old.rate_bits == drained.rate_bits and is_on_time(stream.traffic, own)
        return own if is_enough else None

    def _settling_slots(self, reservations: Mapping[Stream, Reservation]) -> dict[str, int]:
        """A larger slice lowers the steady state, and the queue takes up to a period to follow."""
        slots: dict[str, int] = {}
        for stream, own in reservations.items():
            for link in stream.links:
                if link.parent in self._next_cells and not self._is_disturbed(link):
                    grants, bits = self._service(self.old_cell(link.parent), link, stream)
                    new_bits = self._service(self.cell(link.parent), link, stream).slice_bits
                    if bits < min(own.rate_bits * grants.gap, new_bits):
                        slots[link.parent] = max(grants.period, slots.get(link.parent, 0))
        return slots

    def _switch(self, cell: Cell, settling: int) -> Switch:
        old = self.old_cell(cell.parent)
        if cell.parent not in self._switch_plans:
            return Switch(old, cell, drain_slots=settling)
        (period, starts, slots, *_), loads = self._switch_plans[cell.parent]
        ways = (
            {s: own for s, own in way.items() if s not in loads}
            for way in (cell.slices, cell.downlink_slices)
        )
        drain = sized(Cell(cell.parent, cell.table, *ways), loads)
        return Switch(
            old, cell, period, starts, None if drain == cell else drain, max(slots, settling)
        )


def _on_table(cell: Cell, table: Table) -> Cell:
    """Senders with no grant lose their slices."""
    if table == cell.table:
        return cell
    granted = grants_in(table)
    ways = (
        {s: own for s, own in way.items() if s in granted}
        for way in (cell.slices, cell.downlink_slices)
    )
    return Cell(cell.parent, table, *ways)


def _lowered(
    old: Reservation, rate: int, waits: Sequence[int | None], *, down: bool
) -> Iterator[Reservation]:
    """The reservations that a drain might reach, the lowest first.

    Where an early link has no bits to spare, the budgets of the links after it can still fall.
    """
    budgets = [each for each in waits if each is not None]
    if len(budgets) < len(waits):
        return
    yield Reservation(rate, tuple(budgets))
    hops = range(len(budgets))
    for hop in (reversed(hops) if down else hops) if rate <= old.rate_bits else ():
        budgets[hop] = old.budgets[hop]
        yield Reservation(rate, tuple(budgets), old.lag_slots)
