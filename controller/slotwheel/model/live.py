"""A running network, what it has promised, and a change to it.

docs/guarantee.md gives the argument that these types carry.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from slotwheel.model.plan import Cell, Rejection
from slotwheel.model.sla import Flow
from slotwheel.model.timeline import CellEntry


@dataclass(frozen=True, slots=True)
class Pin:
    """Grants that every table must keep: slots at `offsets` modulo `period`, with this slice."""

    period: int
    offsets: tuple[int, ...]
    slice_bits: int


@dataclass(frozen=True, slots=True)
class Promise:
    """An admitted SLA, and why it is on time whatever tables come later.

    It has either an allowance or a pin for each cell of `route`, the device's cell first. An
    allowance is the longest that `reserved_bits` a slot may ever wait on that link. Pins hold the
    SLA to a delay of `pinned_delay_slots`.
    """

    flow: Flow
    route: tuple[str, ...]
    reserved_bits: int
    allowances: tuple[int, ...] = ()
    pins: tuple[Pin, ...] = ()
    pinned_delay_slots: int = 0
    # How long its data may wait behind data that was sent under earlier terms.
    lag_slots: int = 0
    # Earlier terms of the same SLA whose data may still be on its way.
    replaced: tuple["Promise", ...] = ()

    @property
    def senders(self) -> tuple[str, ...]:
        """Who sends the SLA's data in each cell of `route`."""
        return (self.flow.device, *self.route[:-1])

    @property
    def delay_bound_slots(self) -> int:
        """Holds until the next change, which may raise it but never past the deadline."""
        if self.pins:
            return self.lag_slots + self.pinned_delay_slots
        burst_slots = -(-self.flow.burst_bits // self.reserved_bits) - 1
        return self.lag_slots + burst_slots + sum(self.allowances)


@dataclass(frozen=True)
class Live:
    """A network between changes. Cells are by parent, promises by SLA; a missing cell is idle.

    A cell may still have grants and slices that no promise needs. They count as free.
    """

    cells: Mapping[str, Cell] = field(default_factory=dict)
    promises: Mapping[str, Promise] = field(default_factory=dict)

    def cell(self, parent: str) -> Cell:
        return self.cells.get(parent) or Cell(parent)


@dataclass(frozen=True, slots=True)
class Switch:
    """One cell's change of table or slices.

    It may begin only in a slot that is one of `starts` modulo `period`. `drain` then runs for
    `drain_slots`, with slices large enough to clear what the seam held up, and `new` follows.
    """

    old: Cell
    new: Cell
    period: int = 1
    starts: tuple[int, ...] = (0,)
    drain: Cell | None = None
    drain_slots: int = 0

    @property
    def parent(self) -> str:
        return self.new.parent

    def entries(self, earliest_slot: int) -> tuple[CellEntry, ...]:
        """What the cell runs, from the first safe slot at or after `earliest_slot`.

        The last entry is `new`, and the switch is over in that entry's first slot.
        """
        start = earliest_slot + min((phase - earliest_slot) % self.period for phase in self.starts)
        if self.drain is None:
            return (CellEntry(start, self.new),)
        return CellEntry(start, self.drain), CellEntry(start + self.drain_slots, self.new)


@dataclass(frozen=True, kw_only=True)
class Change:
    """A way from one `Live` to the next. `promises` are all those that hold after it.

    A cell switches at most once. A step begins once every switch of the step before is over;
    within a step, cells switch in any order or not at all.
    """

    promises: Mapping[str, Promise]
    steps: tuple[tuple[Switch, ...], ...] = ()
    admitted: tuple[str, ...] = ()
    rejected: tuple[Rejection, ...] = ()
    # The SLAs that lose their promise because the network changed, each with the reason.
    degraded: Mapping[str, str] = field(default_factory=dict)
    # Cells whose parent has left the network, and which therefore need no switch.
    gone: tuple[str, ...] = ()
    # For SLAs whose terms change: the slots between the end of the old terms and the start of
    # the new. Most need none, and are left out.
    pauses: Mapping[str, int] = field(default_factory=dict)

    @property
    def switches(self) -> tuple[Switch, ...]:
        return tuple(switch for step in self.steps for switch in step)
