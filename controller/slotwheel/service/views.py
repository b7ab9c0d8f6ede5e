"""What the controller tells its callers: frozen data, the same in process and over gRPC."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from slotwheel.model import Admission, Cell, Flow, Network, Rejection, Sla

SlaState = Literal["pending", "active", "degraded"]


@dataclass(frozen=True, slots=True)
class StepSummary:
    """Cells that switch together, each named by its parent."""

    new_tables: tuple[str, ...]
    # These keep their tables.
    new_slices: tuple[str, ...]
    # How long queues are left to drain before it.
    wait_slots: int
    # How many running SLAs get other delay budgets or reserved rates.
    moved_slas: int


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The answer to a batch. `changed_cells` are the parents of those that switched, or would."""

    slot_ns: int
    admitted: tuple[Admission, ...]
    rejected: tuple[Rejection, ...]
    changed_cells: tuple[str, ...]
    # More than one is a migration of running SLAs.
    steps: tuple[StepSummary, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class SlaStatus:
    """`delay_bound_slots` is the promised delay; the counters are as agents report them."""

    id: str
    node: str
    state: SlaState
    reason: str = ""
    delay_bound_slots: int | None = None
    deadline_slots: int = 0
    from_slot: int | None = None
    until_slot: int | None = None
    delivered_bits: int = 0
    late_bits: int = 0
    dropped_bits: int = 0
    worst_delay_slots: int = 0


@dataclass(frozen=True, slots=True, kw_only=True)
class AgentStatus:
    """`problem` says why the node's cell is held as it is, if it is."""

    node: str
    connected: bool
    in_sync: bool
    driver: str = ""
    version: int = 0
    lag_slots: int = 0
    faults: tuple[str, ...] = ()
    cannot_enforce: tuple[str, ...] = ()
    problem: str = ""


@dataclass(frozen=True, slots=True)
class Note:
    """One change, for people. `caller` is empty if the controller acted by itself."""

    unix_ns: int
    kind: str
    caller: str
    text: str


@dataclass(frozen=True, kw_only=True)
class Status:
    slot_ns: int
    version: int
    slas: tuple[SlaStatus, ...]
    agents: tuple[AgentStatus, ...]
    # The newest last.
    changes: tuple[Note, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """The whole controller at one moment. Cells may still hold slices of SLAs that have ended."""

    network: Network
    slas: tuple[Sla, ...]
    # Those of `slas` that have slices.
    flows: tuple[Flow, ...]
    cells: tuple[Cell, ...]
    # From the last batch.
    rejected: tuple[Rejection, ...]
    status: Status


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened, for logs and metrics. Observers see it once it is stored."""

    kind: str
    facts: Mapping[str, object] = field(default_factory=dict)
