"""A change while it is being planned: the steps so far, and one that is still open.

`serve` is the only way to alter a cell. It finds a safe switch into the new table, and raises the
budgets of the streams that will wait longer. It fails if any would then miss its deadline, so a
draft is safe at every moment. Whatever a trial did can be taken back.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar

from slotwheel.admission.cells.crossing import Crossing, Queue, Waits, find_crossing
from slotwheel.admission.layout import Layout
from slotwheel.admission.streams import (
    Link,
    Load,
    Stream,
    load_of,
    new_streams,
    running_streams,
    sized,
    slice_of,
    without,
)
from slotwheel.calculus.capacity import Capacity, device_capacity, node_capacity, padding_bits
from slotwheel.calculus.delay import NO_LIMIT, is_on_time, longest_wait
from slotwheel.calculus.drain import Service, drain_slots
from slotwheel.calculus.duplex import takes_turns
from slotwheel.calculus.lengths import lengths_of
from slotwheel.calculus.slots import ALL_SLOTS, NO_SLOTS, Slots, grants_in, slots_of, used_in
from slotwheel.calculus.waits import wait
from slotwheel.model import Cell, Flow, Network, Table, Timer
from slotwheel.model.live import Live, Reservation, Step, Switch

K = TypeVar("K")
# A switch waits about this long for its start, and a step at most this long for queues to drain.
_START_SPACING_NS = 100_000_000
_LONGEST_DRAIN_NS = 2_000_000_000


class Trial:
    """Set `kept` to keep what was done."""

    kept = False


class Draft:
    def __init__(self, network: Network, live: Live, timer: Timer) -> None:
        self.network = network
        self.live = live
        self.timer = timer
        # The streams looked at so far. Searches count these, as a clock would differ by machine.
        self.work = 0
        # The closed steps, and for each the reservations that it changed.
        self.steps: tuple[tuple[Step, Mapping[Stream, Reservation]], ...] = ()
        # By SLA: the streams that are to start after the last step.
        self.added: dict[str, tuple[Stream, ...]] = {}
        # SLAs that came with whole cells, and their reserved rates. Few ever need streams.
        self.planned: dict[str, tuple[Flow, tuple[int, int]]] = {}
        self._running: dict[str, tuple[Stream, ...]] = {}
        self._capacities: dict[str, Capacity] = {}
        self._tables: dict[int, tuple[Table, Mapping[str, Slots]]] = {}
        self._padding = padding_bits(network)
        self._undo: list[Callable[[], object]] = []
        # As the closed steps leave them.
        self._cells: dict[str, Cell] = {}
        self._reservations: dict[Stream, Reservation] = {}
        # In the open step.
        self._next_cells: dict[str, Cell] = {}
        self._next_reservations: dict[Stream, Reservation] = {}
        self._crossings: dict[str, tuple[Crossing, dict[str, tuple[Load, Fraction]]]] = {}
        self._drained: dict[Stream, tuple[Reservation, int]] = {}
        self._standing: dict[Stream, Sequence[int]] = {}

    def copy(self) -> "Draft":
        other = Draft(self.network, self.live, self.timer)
        for name, value in vars(self).items():
            setattr(other, name, value.copy() if isinstance(value, dict) else value)
        other._undo = []
        return other

    # Looking things up.

    def old_cell(self, parent: str) -> Cell:
        """The cell as the open step finds it."""
        return self._cells.get(parent) or self.live.cells.get(parent) or Cell(parent)

    def cell(self, parent: str) -> Cell:
        return self._next_cells.get(parent) or self.old_cell(parent)

    def changed_cells(self) -> dict[str, Cell]:
        return self._cells | self._next_cells

    def count_in(self, parent: str) -> int:
        """About how many SLAs run through the cell. Zero is exact."""
        cell = self.cell(parent)
        links = [own for way in (cell.slices, cell.downlink_slices) for own in way.values()]
        is_used = any(self.streams_of(name) for own in links for name in own)
        return sum(map(len, links)) if is_used else 0

    def grants(self, link: Link) -> Slots:
        return self._grants_in(self.cell(link.parent)).get(link.sender, NO_SLOTS)

    def uplink_grants(self, node: str) -> Slots:
        parent = self.network.by_id[node].parent
        return NO_SLOTS if parent is None else self.grants(Link(parent, node))

    def read_at(self, parent: str) -> Slots:
        """When the waits of aligned streams in this cell are read."""
        above = self.network.by_id[parent].parent
        if above is None or above in self.live.undecided:
            return ALL_SLOTS
        grants = self.uplink_grants(parent)
        is_steady = self._grants_in(self.old_cell(above)).get(parent, grants) == grants
        return grants if is_steady and grants.gap else ALL_SLOTS

    def streams_of(self, name: str) -> tuple[Stream, ...]:
        if name in self.planned and name not in self.added:
            self._plan_streams(name)
        if name not in self._running:
            promise = self.live.promises.get(name)
            undecided = self.live.undecided
            self._running[name] = (
                running_streams(self.network, promise, undecided) if promise else ()
            )
        return self._running[name] + self.added.get(name, ())

    def streams_on(self, link: Link) -> list[Stream]:
        """Those that have a slice there."""
        cell = self.cell(link.parent)
        names = {**cell.slices.get(link.sender, {}), **cell.downlink_slices.get(link.sender, {})}
        streams: list[Stream] = []
        for number, name in enumerate(names):
            if number % 256 == 0:
                self.timer.seconds_left()  # It may end the search.
            streams += [stream for stream in self.streams_of(name) if link in stream.links]
        self.work += len(names)
        return streams

    def streams_in(self, parent: str) -> dict[Link, list[Stream]]:
        links = (Link(parent, sender) for sender in grants_in(self.cell(parent).table))
        return {link: streams for link in links if (streams := self.streams_on(link))}

    def reservation(self, stream: Stream) -> Reservation:
        return self._next_reservations.get(stream) or self._base(stream)

    def standing_budgets(self, stream: Stream) -> Sequence[int]:
        """The budgets of a running stream that cannot fall, and zero for the others."""
        if not stream.running:
            return ()
        if stream not in self._drained:
            return self._base(stream).budgets
        return self._standing.get(stream, ())

    def load(self, link: Link, streams: Sequence[Stream], rates: Mapping[Stream, int] = {}) -> Load:
        """`streams` must hold all that their SLAs have on the link. Fixed ones keep theirs."""
        if link.sender in self.network.by_id:
            if (capacity := self._capacities.get(link.sender)) is None:
                capacity = self._capacities[link.sender] = node_capacity(self.network, link.sender)
        else:  # The newest terms say what a device's link carries.
            newest = next((s for s in streams if not s.running), streams[-1])
            capacity = device_capacity(self.network, newest.flow)
        reserved = ((s, s.fixed or rates.get(s) or self.reservation(s).rate_bits) for s in streams)
        return load_of(capacity, self.cell(link.parent), link.sender, reserved)

    def limits(self, link: Link, streams: Iterable[Stream], *, moving: bool = False) -> Waits:
        """The longest that the link may wait. If it is `moving`, nothing stays aligned to it."""
        limits = [NO_LIMIT, NO_LIMIT]
        for stream in streams:
            hop, own = stream.hop(link), self.reservation(stream)
            if moving and hop and stream.aligned and stream.running:
                below = self._wait_in_step(stream, hop - 1, ALL_SLOTS) or NO_LIMIT
                own = _with_budget(own, hop - 1, max(below, own.budgets[hop - 1]))
            limit = longest_wait(stream.traffic, own, hop)
            limits[stream.aligned] = min(limits[stream.aligned], limit)
        return Waits(*limits)

    def busy_slots(self, parent: str, sender: str | None) -> tuple[Slots, ...]:
        """When half duplex rules out a grant to this sender, or with None to any, in this step."""
        if sender is not None:
            is_busy = takes_turns(self.network, sender)
            return tuple(self._slots_in_step(sender, None)) if is_busy else ()
        above = self.network.by_id[parent].parent
        if above is None or not takes_turns(self.network, parent):
            return ()
        return tuple(self._slots_in_step(above, parent))

    # Altering it.

    @contextmanager
    def trial(self) -> Iterator[Trial]:
        trial, mark = Trial(), len(self._undo)
        yield trial
        while not trial.kept and len(self._undo) > mark:
            self._undo.pop()()

    def add(self, streams: Sequence[Stream], reservations: Iterable[Reservation]) -> None:
        """Enter a new SLA with the budgets that it hopes for. `serve` gives it slices."""
        self._set(self.added, streams[0].flow.id, tuple(streams))
        for stream, reservation in zip(streams, reservations, strict=True):
            self._set(self._next_reservations, stream, reservation)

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
        self.sweep(links)

    def sweep(self, suspects: Mapping[str, Iterable[Link]]) -> None:
        """Free the slices that these SLAs have on these links and no longer need."""
        unused: dict[str, dict[tuple[str, bool], set[str]]] = defaultdict(lambda: defaultdict(set))
        for name, links in suspects.items():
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
        if table != before.table or (handover and parent in self._crossings):
            touched |= self._disturbed(parent)
            if not self._cross(parent):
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
        for name in ("_next_cells", "_next_reservations", "_crossings", "_drained"):
            self._set(state, name, {})

    # The parts of those.

    def _set(self, mapping: dict[K, Any], key: K, value: object) -> None:
        if key in mapping:
            self._undo.append(partial(mapping.__setitem__, key, mapping[key]))
        else:
            self._undo.append(partial(mapping.pop, key))
        mapping[key] = value

    def _grants_in(self, cell: Cell) -> Mapping[str, Slots]:
        """By the table's identity, which is quicker than its hash."""
        if (known := self._tables.get(id(cell.table))) is None:
            known = self._tables[id(cell.table)] = cell.table, grants_in(cell.table)
        return known[1]

    def _base(self, stream: Stream) -> Reservation:
        if stream in self._drained:
            return self._drained[stream][0]
        own = self._reservations.get(stream) or stream.reservation
        assert own is not None
        return own

    def _plan_streams(self, name: str) -> None:
        flow, rates = self.planned[name]
        streams = new_streams(self.network, flow)
        self.add(streams, [Reservation(rates[s.down], ()) for s in streams])
        for stream in streams:
            budgets = [
                self._wait_in_step(stream, hop) or NO_LIMIT for hop in range(len(stream.links))
            ]
            self._next_reservations[stream] = Reservation(rates[stream.down], tuple(budgets))

    def _service(self, cell: Cell, link: Link, stream: Stream) -> Service:
        bits = max(0, slice_of(cell, link.sender, stream) - self._padding)
        return Service(self._grants_in(cell).get(link.sender, NO_SLOTS), bits)

    def _is_disturbed(self, link: Link) -> bool:
        return self._old_grants(link) != self.grants(link)

    def _old_grants(self, link: Link) -> Slots:
        return self._grants_in(self.old_cell(link.parent)).get(link.sender, NO_SLOTS)

    def _disturbed(self, parent: str) -> dict[Link, list[Stream]]:
        links = (Link(parent, sender) for sender in grants_in(self.old_cell(parent).table))
        return {link: self.streams_on(link) for link in links if self._is_disturbed(link)}

    def _slots_in_step(self, parent: str, sender: str | None) -> Iterator[Slots]:
        """All the slots that a sender, or with None the whole cell, may use during the step."""
        for table in {self.old_cell(parent).table, self.cell(parent).table}:
            yield used_in(table) if sender is None else grants_in(table).get(sender, NO_SLOTS)
        if parent in self._crossings:
            period, starts, _, _ = self._crossings[parent][0]
            offsets = {
                (start.slot + at) % period
                for start in starts
                for at, name in enumerate(start.bridge)
                if name is not None and sender in (None, name)
            }
            yield slots_of(period, offsets)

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

    def _cross(self, parent: str) -> bool:
        old = self.old_cell(parent)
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
            pairs = {
                (self._service(old, link, s)[1], self.reservation(s).rate_bits) for s in running
            }
            queues.append(
                Queue(
                    link.sender,
                    self._old_grants(link),
                    min([Fraction(*pair) for pair in pairs]),
                    self.grants(link),
                    drains[link.sender][1],
                    self.limits(link, running, moving=True),
                    max(
                        self.grants(link).gap,
                        min([self._base(s).budgets[s.hop(link)] for s in running]),
                    ),
                    self.read_at(parent),
                    self.busy_slots(parent, link.sender),
                )
            )
        if not queues:
            self._set(
                vars(self), "_crossings", {p: c for p, c in self._crossings.items() if p != parent}
            )
            return True
        kept = tuple(
            (sender, grants)
            for sender, grants in grants_in(old.table).items()
            if grants == self.grants(Link(parent, sender))
            and (
                (parent, sender) in self.live.kept
                or any(
                    name in self.live.promises
                    for way in (old.slices, old.downlink_slices)
                    for name in way.get(sender, ())
                )
            )
        )
        spacing = min(1024, max(128, _START_SPACING_NS // self.network.slot_ns))
        closed, longest = self.busy_slots(parent, None), self.network.table_limit(parent)
        crossing = find_crossing(tuple(queues), kept, closed, longest, spacing)
        self.work += len(queues) * (10 if crossing else 100)
        if crossing is not None:
            self._set(self._crossings, parent, (crossing, drains))
        return crossing is not None

    def _wait_in_step(self, stream: Stream, hop: int, read_at: Slots | None = None) -> int | None:
        link, rate = stream.links[hop], self.reservation(stream).rate_bits
        onward = stream.links[hop + 1] if stream.aligned and hop + 1 < len(stream.links) else None
        if link.parent in self.live.undecided:
            # Whichever table it runs, its queue grows by one slot's worth a slot between readings.
            apart = self._old_grants(onward).gap if onward else 1
            return self._base(stream).budgets[hop] + apart - 1
        if read_at is None and onward and onward.parent not in self.live.undecided:
            is_steady = not (stream.running and self._is_disturbed(onward))
            read_at = self.grants(onward) if is_steady else None
        read_at = read_at or ALL_SLOTS
        longest = wait(*self._service(self.cell(link.parent), link, stream), rate, read_at)
        if longest is None or not stream.running:
            return longest
        if link.parent in self._next_cells:
            old = self._service(self.old_cell(link.parent), link, stream)
            longest = max(longest, wait(*old, rate, read_at) or NO_LIMIT)
        if link.parent in self._crossings and (
            peak := self._crossings[link.parent][0].peaks.get(link.sender)
        ):
            longest = max(longest, peak.anytime if read_at == ALL_SLOTS else peak.aligned)
        return longest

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
            own = _with_budget(own, at, max(least, budget))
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
        if cell.parent not in self._crossings:
            return Switch(old, cell, drain_slots=settling)
        (period, starts, slots, _), loads = self._crossings[cell.parent]
        ways = (
            {s: own for s, own in way.items() if s not in loads}
            for way in (cell.slices, cell.downlink_slices)
        )
        drain = sized(Cell(cell.parent, cell.table, *ways), loads)
        return Switch(
            old, cell, period, starts, None if drain == cell else drain, max(slots, settling)
        )


def _with_budget(own: Reservation, hop: int, budget: int) -> Reservation:
    if own.budgets[hop] == budget:
        return own
    budgets = (*own.budgets[:hop], budget, *own.budgets[hop + 1 :])
    return Reservation(own.rate_bits, budgets, own.lag_slots)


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
