"""What the controller tells its callers: frozen data, the same in process and over gRPC."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from slotwheel.model import Admission, Cell, Flow, Network, Rejection, Sla
from slotwheel_agent.drivers.base import Traffic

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
    # Preemptible SLAs that gave way. They are degraded until there is room again.
    displaced: tuple[str, ...] = ()
    # Why a deadline is not assured although its SLA was admitted.
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class NetworkChange:
    """`node` is empty for a setting of the whole network, and a value is empty if it is not set."""

    kind: str  # "added", "removed" or "changed"
    node: str
    field: str = ""
    old: str = ""
    new: str = ""


@dataclass(frozen=True, kw_only=True)
class ReloadPreview:
    """What a reload would do now."""

    changes: tuple[NetworkChange, ...] = ()
    # Every SLA that would be degraded afterwards, with the reason.
    degraded: Mapping[str, str] = field(default_factory=dict)
    # Those that would stop and be placed again at once, and those whose promise would return.
    interrupted: tuple[str, ...] = ()
    recovered: tuple[str, ...] = ()
    # The share of the utility now kept that would be degraded.
    loss: float = 0
    # Why it would be refused unless forced.
    refusal: str = ""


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
    # The parts of the counters above that were going down.
    downlink_delivered_bits: int = 0
    downlink_late_bits: int = 0
    downlink_dropped_bits: int = 0
    # The most that any one node put on the air, from drivers that cannot see deliveries.
    sent_bits: int = 0
    terms: Sla | None = None
    # The share of its life in which its promise held.
    availability: float = 1
    # When it was degraded, and the node whose link to its parent did that, if one did.
    since_unix_ns: int | None = None
    link: str = ""
    # Why an active SLA needs attention: an agent is away, or a radio cannot keep its deadline.
    warning: str = ""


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
    # Its parent now, which may be a backup.
    parent: str | None = None
    away_since_unix_ns: int | None = None
    # Whether links that are down leave it no way to a root.
    is_cut_off: bool = False
    best_effort: Traffic = field(default_factory=Traffic)


@dataclass(frozen=True, slots=True, kw_only=True)
class LinkStatus:
    """A link that is down or weakened. The figures are what it carries, or would if it were up."""

    node: str
    parent: str
    is_down: bool
    capacity_bps: int
    downlink_capacity_bps: int
    loss: float
    since_unix_ns: int
    set_by: str  # "operator" or "driver"
    # Whether `parent` is the node's parent now.
    in_use: bool


@dataclass(frozen=True, slots=True)
class Alarm:
    """Something that needs an operator. `kind` is for scripts, and `text` for people."""

    kind: str
    text: str
    node: str = ""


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
    links: tuple[LinkStatus, ...] = ()
    alarms: tuple[Alarm, ...] = ()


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
    # As its file has it. `network` is as fades and failovers have left it.
    configured: Network | None = None


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened, for logs and metrics. Observers see it once it is stored."""

    kind: str
    facts: Mapping[str, object] = field(default_factory=dict)
