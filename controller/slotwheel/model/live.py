"""A running network, what it has promised, and a change to it.

docs/guarantee.md gives the argument that these types carry.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from slotwheel.model.plan import Cell, Rejection, Table
from slotwheel.model.sla import Flow


@dataclass(frozen=True, slots=True)
class Reservation:
    """What the network sets aside for one direction of an SLA.

    `budgets` has the delay budget of each link, the device's first: the longest that a steady
    `rate_bits` a slot may wait there.
    """

    rate_bits: int
    budgets: tuple[int, ...]
    # How long its data may wait behind data that was sent under earlier terms.
    lag_slots: int = 0


@dataclass(frozen=True, slots=True)
class Promise:
    """An admitted SLA, and why it is on time. `route` lists its cells, the device's first."""

    flow: Flow
    route: tuple[str, ...]
    uplink: Reservation | None = None
    downlink: Reservation | None = None
    # Release 0.1.0 proved some SLAs by replay alone. One with no reservation has this delay, for as
    # long as its links keep exactly their grants and its slices.
    pinned_delay_slots: int = 0
    # Earlier terms of the same SLA whose data may still be on its way, the oldest first.
    replaced: tuple["Promise", ...] = ()


@dataclass(frozen=True)
class Live:
    """A network between changes. Cells are by parent, promises by SLA; a missing cell is idle.

    A cell may still have grants and slices that no promise needs. They count as free.
    """

    cells: Mapping[str, Cell] = field(default_factory=dict)
    promises: Mapping[str, Promise] = field(default_factory=dict)
    # The cells that cannot switch, each with the reason.
    held: Mapping[str, str] = field(default_factory=dict)
    # Those of them that may be running a later table than the one in `cells`.
    undecided: frozenset[str] = frozenset()
    # Parents and senders, where the sender gates itself and cannot be told of a switch. It keeps
    # exactly its slots and slices, while the rest of the cell may change.
    kept: frozenset[tuple[str, str]] = frozenset()


@dataclass(frozen=True, slots=True)
class Start:
    """A slot in which a switch may begin. `bridge[k]` sends k slots after it."""

    slot: int
    bridge: Table = ()


@dataclass(frozen=True, slots=True)
class Switch:
    """One cell's change of table or slices.

    It may begin only in a slot that equals one of `starts` modulo `period`. That start's bridge
    runs first, then the new table. The switch is over `drain_slots` after the bridge, and until
    then it uses the larger slices of `drain`, if it has any.
    """

    old: Cell
    new: Cell
    period: int = 1
    starts: tuple[Start, ...] = (Start(0),)
    drain: Cell | None = None
    drain_slots: int = 0


@dataclass(frozen=True, kw_only=True)
class Step:
    """Switches that are safe in any order, or if only some of them happen.

    The step begins `wait_slots` after every earlier switch is over. `promises` are those of
    running SLAs that differ from then on.
    """

    switches: tuple[Switch, ...]
    promises: Mapping[str, Promise] = field(default_factory=dict)
    wait_slots: int = 0


@dataclass(frozen=True, kw_only=True)
class Change:
    """A way from one `Live` to the next, which is safe to abandon during or after any step."""

    steps: tuple[Step, ...] = ()
    # The SLAs that lose their promise before the first step, each with the reason.
    dropped: Mapping[str, str] = field(default_factory=dict)
    # The promises that begin after the last step: of new SLAs, and of new terms for running ones.
    admitted: Mapping[str, Promise] = field(default_factory=dict)
    rejected: tuple[Rejection, ...] = ()
    # For SLAs whose terms change: the slots between the end of the old terms and the start of
    # the new. Most need none, and are left out. For as many of them as the new terms' lag, their
    # source may take data and hold it.
    pauses: Mapping[str, int] = field(default_factory=dict)
