"""What a draft holds, and the questions that can be asked of it. `draft` alters it.

Cells and reservations are kept in layers: as they are live, as the closed steps leave them, and in
the open step. Every write is logged, so that a trial can be taken back.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from typing import Any, Self, TypeVar

from slotwheel.admission.cells.switches import SwitchPlan, Waits
from slotwheel.admission.streams import (
    Link,
    Load,
    Stream,
    load_of,
    new_streams,
    running_streams,
    slice_of,
)
from slotwheel.calculus.capacity import Capacity, device_capacity, node_capacity, padding_bits
from slotwheel.calculus.delay import NO_LIMIT, longest_wait
from slotwheel.calculus.drain import Service
from slotwheel.calculus.duplex import is_half_duplex_relay
from slotwheel.calculus.slots import (
    ALL_SLOTS,
    NO_SLOTS,
    Slots,
    grants_in,
    idle_in,
    slots_of,
    used_in,
)
from slotwheel.calculus.waits import wait
from slotwheel.model import Cell, Flow, Network, Table, Timer
from slotwheel.model.live import Live, Reservation, Step

K = TypeVar("K")


class Trial:
    """Set `kept` to keep what was done."""

    kept = False


class DraftState:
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
        self._switch_plans: dict[str, tuple[SwitchPlan, dict[str, tuple[Load, Fraction]]]] = {}
        self._drained: dict[Stream, tuple[Reservation, int]] = {}
        self._standing: dict[Stream, Sequence[int]] = {}

    def copy(self) -> Self:
        other = type(self)(self.network, self.live, self.timer)
        for name, value in vars(self).items():
            setattr(other, name, value.copy() if isinstance(value, dict) else value)
        other._undo = []
        return other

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
        return grants if is_steady and grants.gap else self.read_while_moving(parent)

    def read_while_moving(self, parent: str) -> Slots:
        """Wherever a half-duplex node's uplink moves to, its own cell is idle in those slots."""
        if not is_half_duplex_relay(self.network, parent) or parent in self.live.undecided:
            return ALL_SLOTS
        idle = idle_in(self.old_cell(parent).table)
        return idle if idle.gap else ALL_SLOTS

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
        """The longest that the link may wait. If it is `moving`, less stays aligned to it."""
        limits = [NO_LIMIT, NO_LIMIT]
        for stream in streams:
            hop, own = stream.hop(link), self.reservation(stream)
            if moving and hop and stream.aligned and stream.running:
                read_at = self.read_while_moving(link.sender)
                below = self._wait_in_step(stream, hop - 1, read_at) or NO_LIMIT
                own = with_budget(own, hop - 1, max(below, own.budgets[hop - 1]))
            limit = longest_wait(stream.traffic, own, hop)
            limits[stream.aligned] = min(limits[stream.aligned], limit)
        return Waits(*limits)

    def busy_slots(self, parent: str, sender: str | None) -> tuple[Slots, ...]:
        """When half duplex rules out a grant to this sender, or with None to any, in this step."""
        if sender is not None:
            is_busy = is_half_duplex_relay(self.network, sender)
            return tuple(self._slots_in_step(sender, None)) if is_busy else ()
        above = self.network.by_id[parent].parent
        if above is None or not is_half_duplex_relay(self.network, parent):
            return ()
        cells = {above, *(cell for cell, sender in self.live.kept if sender == parent)}
        return tuple(slots for cell in sorted(cells) for slots in self._slots_in_step(cell, parent))

    @contextmanager
    def trial(self) -> Iterator[Trial]:
        trial, mark = Trial(), len(self._undo)
        yield trial
        while not trial.kept and len(self._undo) > mark:
            self._undo.pop()()

    def add(self, streams: Sequence[Stream], reservations: Iterable[Reservation]) -> None:
        """Enter a new SLA with the budgets that it is to try. `serve` gives it slices."""
        self._set(self.added, streams[0].flow.id, tuple(streams))
        for stream, reservation in zip(streams, reservations, strict=True):
            self._set(self._next_reservations, stream, reservation)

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
        if parent in self._switch_plans:
            period, starts, *_ = self._switch_plans[parent][0]
            offsets = {
                (start.slot + at) % period
                for start in starts
                for at, name in enumerate(start.bridge)
                if name is not None and sender in (None, name)
            }
            yield slots_of(period, offsets)

    def _wait_in_step(self, stream: Stream, hop: int, read_at: Slots | None = None) -> int | None:
        link, rate = stream.links[hop], self.reservation(stream).rate_bits
        onward = stream.links[hop + 1] if stream.aligned and hop + 1 < len(stream.links) else None
        if link.parent in self.live.undecided:
            # Whichever table it runs, its queue grows by one slot's worth a slot between readings.
            apart = self._old_grants(onward).gap if onward else 1
            return self._base(stream).budgets[hop] + apart - 1
        if read_at is None and onward and onward.parent not in self.live.undecided:
            is_steady = not (stream.running and self._is_disturbed(onward))
            read_at = self.grants(onward) if is_steady else self.read_while_moving(link.parent)
        read_at = read_at or ALL_SLOTS
        longest = wait(*self._service(self.cell(link.parent), link, stream), rate, read_at)
        if longest is None or not stream.running:
            return longest
        if link.parent in self._next_cells:
            old = self._service(self.old_cell(link.parent), link, stream)
            longest = max(longest, wait(*old, rate, read_at) or NO_LIMIT)
        if link.parent in self._switch_plans and (
            peak := self._switch_plans[link.parent][0].peaks.get(link.sender)
        ):
            is_known = read_at == self._switch_plans[link.parent][0].read_at
            longest = max(longest, peak.aligned if is_known else peak.anytime)
        return longest


def with_budget(own: Reservation, hop: int, budget: int) -> Reservation:
    if own.budgets[hop] == budget:
        return own
    budgets = (*own.budgets[:hop], budget, *own.budgets[hop + 1 :])
    return Reservation(own.rate_bits, budgets, own.lag_slots)
