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

    An SLA whose terms change has one source for each span, and the spans do not overlap. The rate
    and burst are those of one direction. Where `device` is a node, this is its management channel,
    which begins or ends in the node itself.
    """

    sla: str
    device: str
    rate_bits: int
    burst_bits: int
    deadline_slots: int
    from_slot: int
    until_slot: int | None = None
    # The device's IP prefixes. The longest that matches a packet decides its SLA.
    addresses: tuple[str, ...] = ()
    # The node whose cell serves the device.
    node: str = ""
    # The device's link in both directions, if it is not the node's `access`.
    capacity_bps: int | None = None
    # What enters before this slot is kept at the source until then, as its route changes.
    held_until_slot: int = 0


@dataclass(frozen=True, slots=True)
class Link:
    """What one link carries now: each direction's rate while it sends, and its lost grants."""

    capacity_bps: int
    downlink_capacity_bps: int
    loss: float = 0


@dataclass(frozen=True, slots=True)
class SpareParent:
    """A parent that the node is not using, and how its driver can be reached."""

    endpoint: str
    key: str = field(repr=False)


@dataclass(frozen=True, slots=True)
class Move:
    """A node takes another parent in `slot`. The rest of the config is as it is from then on."""

    slot: int
    # The node and all above it, before that slot and from it on.
    old_route: tuple[str, ...]
    new_route: tuple[str, ...]
    # The node and all below it.
    nodes: tuple[str, ...]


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
    # The SLAs whose uplink data enters here.
    sources: tuple[Source, ...] = ()
    # It changes when the node fails over to a backup, and when it goes home.
    parent: str | None = None
    # Where the parent's driver can be reached, if it said so.
    parent_endpoint: str = ""
    # Each link has a secret that only its two ends are sent.
    uplink_key: str = field(default="", repr=False)
    child_keys: Mapping[str, str] = field(default_factory=dict, repr=False)
    # At a root, the SLAs whose downlink data enters there. At an access node, those whose
    # downlink data it delivers. A root's own devices are listed once.
    downlink_sources: tuple[Source, ...] = ()
    # These four are the network's settings.
    turnaround_ns: int = 0
    uplink_share: float | None = None
    whole_packets: bool = False
    packet_size_bits: int = 0
    # The links to its parent and its children, by the node at the other end, and to its devices.
    # A controller of release 0.1.0 sends none.
    links: Mapping[str, Link] = field(default_factory=dict)
    access: Link | None = None
    # The other ends of links that are not in use. A driver that can, reports on these too.
    spare_parents: Mapping[str, SpareParent] = field(default_factory=dict)
    spare_child_keys: Mapping[str, str] = field(default_factory=dict, repr=False)
    # Only for the nodes on its two routes, and only if their drivers have `moves_on_time`.
    move: Move | None = None
