"""What one node should run. Slot t begins `t * slot_ns` after the Unix epoch."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Entry:
    """From `from_slot` until the next entry, `table[t % len(table)]` sends in slot t.

    `slices[sender][sla]` is the most bits of that SLA that the sender moves in one slot.
    `downlink_slices[peer][sla]` is the most that the parent sends to it in that same slot.
    """

    from_slot: int
    table: tuple[str | None, ...]
    slices: Mapping[str, Mapping[str, int]]
    downlink_slices: Mapping[str, Mapping[str, int]] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Source:
    """An SLA that enters the network at this node, in slots `from_slot` to `until_slot - 1`.

    An SLA whose terms change has one source for each span, and the spans do not overlap.
    """

    sla: str
    device: str
    rate_bits: int
    burst_bits: int
    deadline_slots: int
    from_slot: int
    until_slot: int | None = None


@dataclass(frozen=True, kw_only=True)
class NodeConfig:
    """A node's whole desired state, with the switches that are still to come."""

    node: str
    slot_ns: int
    guard_ns: int = 0
    half_duplex: bool = False
    # The cell that this node is the parent of, in order of `from_slot`.
    cell: tuple[Entry, ...] = ()
    # This node's share of its parent's cell. Other senders' slots read None.
    uplink: tuple[Entry, ...] = ()
    sources: tuple[Source, ...] = ()
    parent: str | None = None
    # Where the parent's driver can be reached, if it said so.
    parent_endpoint: str = ""
    # Each link has a secret that only its two ends are sent.
    uplink_key: str = field(default="", repr=False)
    child_keys: Mapping[str, str] = field(default_factory=dict, repr=False)
