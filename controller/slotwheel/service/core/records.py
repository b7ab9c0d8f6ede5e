"""The records of the controller's state. `store.formats` says how each is kept."""

from dataclasses import dataclass, field, replace
from typing import Literal

from slotwheel.model import CellEntry, Flow, FlowSpan, LinkState, NetworkEntry, Sla
from slotwheel.service.views import Note
from slotwheel_agent.drivers.base import Limits


@dataclass(frozen=True, slots=True)
class Move:
    """A node takes the parent that the network in force gives it, in `slot`. See `jobs.moving`."""

    # The node, and all above it until then.
    old_route: tuple[str, ...]
    slot: int
    # Every agent with a part in it must know of it by this slot, when sources begin to hold data.
    first_held_slot: int
    is_confirmed: bool = False
    # Whether `slot` has passed, or the SLAs were stopped. Drivers that lag still need it.
    is_over: bool = False

    @property
    def unconfirmed_reason(self) -> str:
        return f"not every agent confirmed in time that {self.old_route[0]!r} changes its parent"

    def holds(self, contract: "Contract") -> bool:
        return contract.spans[-1].held_until_slot == self.slot


@dataclass(frozen=True, slots=True)
class Head:
    # Link keys are derived from this.
    secret: str
    version: int = 0
    # Every switch made or offered so far is over by this slot.
    settled_slot: int = 0
    # Whether some cell may not fit the network yet, after a reload.
    needs_refit: bool = False
    # After a restore: the versions between these two were lost with the newer store.
    forgotten: tuple[int, int] = (0, 0)
    # The nodes whose link to their parent is down in the network that is in force.
    down: tuple[str, ...] = ()
    # Names the store for life. Each controller that leads it has a higher term than any before.
    identity: str = ""
    term: int = 0
    move: Move | None = None
    # From which slot the network in force counts. History takes no later one before that.
    network_slot: int = 0


@dataclass(frozen=True, slots=True)
class Span:
    """A stretch of slots in which an SLA brings data under one set of terms."""

    flow: Flow
    from_slot: int
    until_slot: int | None = None
    # Whether a link failed it, so that its last data is owed nothing.
    is_cut_off: bool = False
    # Its source holds its data until this slot, by which that on its old route is delivered.
    held_until_slot: int = 0

    @property
    def clear_slot(self) -> int | None:
        """The slot by which all its data is delivered."""
        return None if self.until_slot is None else self.until_slot + self.flow.deadline_slots

    def on_record(self, sla: Sla | None) -> FlowSpan:
        slots = self.from_slot, self.until_slot
        return FlowSpan(self.flow.id, *slots, sla, self.is_cut_off, self.held_until_slot)

    def is_clear(self, slot: int) -> bool:
        return self.clear_slot is not None and self.clear_slot <= slot

    def cut(self, slot: int) -> "Span":
        if self.until_slot is not None and self.until_slot <= slot:
            return self
        return replace(self, until_slot=max(slot, self.from_slot))


@dataclass(frozen=True, slots=True)
class Contract:
    """An admitted SLA. The last of `spans` has its terms; earlier ones are still draining."""

    sla: Sla
    spans: tuple[Span, ...]
    state: Literal["pending", "active", "degraded", "ended"] = "pending"
    reason: str = ""
    # When its duration is up. Time spent degraded counts.
    expiry_slot: int | None = None
    # When it first started, unless that was under release 0.1.0, and the outages that are over.
    first_slot: int | None = None
    outage_slots: int = 0
    # The node whose link to its parent degraded it, if one did.
    link: str = ""

    @property
    def flow(self) -> Flow:
        return self.spans[-1].flow

    def in_force(self, slot: int) -> bool:
        return self.state != "ended" and (self.expiry_slot is None or slot < self.expiry_slot)

    def stopped(
        self, slot: int, state: Literal["degraded", "ended"], reason: str = ""
    ) -> "Contract":
        spans = tuple(span.cut(slot) for span in self.spans)
        return replace(self, spans=spans, state=state, reason=reason)

    def cut_off(self, slot: int) -> "Contract":
        """Nothing more is owed to its data that may be on its way in `slot`."""
        spans = (
            span if span.is_clear(slot) else replace(span.cut(slot), is_cut_off=True)
            for span in self.spans
        )
        return replace(self, spans=tuple(spans))

    def availability(self, slot: int, failed_slot: int | None = None) -> float:
        """The share of its life up to `slot` in which its promise held."""
        last, first = self.spans[-1], self.spans[0].from_slot
        life = slot - (first if self.first_slot is None else self.first_slot)
        stopped = last.until_slot if self.state == "degraded" else failed_slot
        # An outage that is about to end has been counted in full.
        outage = self.outage_slots - max(0, last.from_slot - slot) * bool(self.outage_slots)
        outage += 0 if stopped is None else max(0, slot - stopped)
        return max(0, 1 - max(0, outage) / life) if life > 0 else 1

    def is_clear(self, slot: int) -> bool:
        return all(span.is_clear(slot) for span in self.spans)


@dataclass(frozen=True, slots=True)
class Proposal:
    """A switch of one node's cell, or new terms for its sources, which its agent decides.

    It happened if and only if the agent commits the config that `digest` names. Until the answer
    comes, the node is sent nothing else. Without a digest, the commit has not been sent.
    """

    entries: tuple[CellEntry, ...] = ()
    contracts: tuple[Contract, ...] = ()
    digest: str = ""
    # When the switch is over.
    end_slot: int = 0


@dataclass(frozen=True, slots=True)
class Caution:
    """A node that gates itself gives up some slots from here on, until it is told of a switch."""

    from_slot: int


@dataclass(frozen=True, slots=True)
class Radio:
    """What a node's agent last said of its driver."""

    driver: str = ""
    limits: Limits = field(default_factory=Limits)
    endpoint: str = ""
    # The restore that the node was last checked against, by the end of `Head.forgotten`.
    restore: int = 0
    # Whether a restore took its tables back with no safe switch, and its SLAs have yet to restart.
    rolled_back: bool = False
    # If it was another store that replaced its tables, the slot from which it did.
    outage_slot: int = 0
    # Tells the agent from another with the same node id.
    installation: str = ""


@dataclass(frozen=True, slots=True)
class Departure:
    """A node that was removed or has a new parent, and has not acknowledged it."""

    # Its last parent, or nothing for a root.
    parent: str
    unix_ns: int
    # If it gates itself: the cells in which it may still send, and its driver's notice.
    kept_in: tuple[str, ...] = ()
    notice_ns: int = 0


@dataclass(frozen=True, slots=True)
class Link:
    """What is known of a link that is, or lately was, worse than the network file says."""

    node: str
    parent: str
    # As an operator set it, and as the drivers are believed. The worse of the two counts.
    stated: LinkState | None = None
    reported: LinkState | None = None
    since_ns: int = 0
    # How often it has failed again soon after it came back.
    flaps: int = 0
    # Whether its last change was for the better.
    has_improved: bool = False


@dataclass(frozen=True, slots=True)
class Schedule:
    """A cell's entries: the one on the air, those to come, and a few just past."""

    entries: tuple[CellEntry, ...]


@dataclass
class Writes:
    """Changes to be stored together: records by kind and key, and history.

    A record of None is deleted. `head` and `network` have one record each, under the empty key.
    Where links have made the network differ from its file, that is the `network` named "file".
    """

    records: dict[tuple[str, str], object] = field(default_factory=dict)
    aired: list[CellEntry] = field(default_factory=list)
    # A span that comes again with no terms keeps those that it had.
    spans: list[FlowSpan] = field(default_factory=list)
    networks: list[NetworkEntry] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.records or self.aired or self.spans or self.networks or self.notes)
