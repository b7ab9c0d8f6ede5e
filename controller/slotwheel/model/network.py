"""The backhaul forest: nodes, their uplinks, and the slot that they all share."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal

from slotwheel.model import limits
from slotwheel.model.checks import check_amount, check_id, check_share
from slotwheel.model.errors import InputError, Problem
from slotwheel.model.wording import Hints

Duplex = Literal["full", "half"]
NS_PER_SECOND = 10**9


@dataclass(frozen=True, slots=True)
class Backup:
    """A spare link to another parent, which a node uses while its own is down."""

    # The node at its other end.
    parent: str
    _: KW_ONLY
    # Its rate toward that parent.
    capacity_bps: int
    # Its rate from that parent, if that differs.
    downlink_capacity_bps: int | None = None
    # The share of its grants that fail, if that is not the network's `loss`.
    loss: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Management:
    """What is reserved each way between the root and every other node, before any customer."""

    # For each node, in each direction.
    rate_bps: int
    # It holds each way, as an SLA's does.
    deadline_ns: int


@dataclass(frozen=True, slots=True)
class Node:
    """A root, relay or access point. A capacity is a link's rate while it sends."""

    id: str
    # None for a root.
    parent: str | None = None
    _: KW_ONLY
    # Of its link, toward its parent. Every node but a root needs one.
    capacity_bps: int | None = None
    # Of a device's link, toward this node. Without one, no device attaches here.
    access_capacity_bps: int | None = None
    # Overrides the network's.
    duplex: Duplex | None = None
    # Overrides the network's, for this node's cell.
    max_table_slots: int | None = None
    # From its parent, if that is not `capacity_bps`.
    downlink_capacity_bps: int | None = None
    # Toward a device, if that is not `access_capacity_bps`.
    access_downlink_capacity_bps: int | None = None
    # Overrides the network's, for its link to its parent.
    loss: float | None = None
    # Overrides the network's, for its devices' links.
    access_loss: float | None = None
    # Spare links, for when its own is down.
    backups: tuple[Backup, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Network:
    """A forest of nodes. Making one checks it, and raises `InputError` with every problem."""

    # The length of a slot, the same on every node.
    slot_ns: int
    # In any order. Several roots make a forest.
    nodes: tuple[Node, ...]
    # The longest table that a radio holds.
    max_table_slots: int = 4096
    # With "half", a node never uses its uplink and its own cell in one slot.
    duplex: Duplex = "full"
    # The part of each slot that carries no data.
    guard_ns: int = 0
    # Taken off every deadline, for processing and propagation.
    margin_ns: int = 0
    # The largest packet. Every SLA's burst is at least this and one slot's worth of its rate.
    packet_size_bits: int = 0
    # Whether a promise may rest on the phase of one cell's table against another's.
    alignment: bool = True
    # Lost in a slot that carries both directions.
    turnaround_ns: int = 0
    # For radios that give each direction a fixed part of every slot.
    uplink_share: float | None = None
    # Whether radios send only whole packets, of up to `packet_size_bits`.
    whole_packets: bool = False
    # The share of grants that fail, on every link that has no figure of its own.
    loss: float = 0
    # The channel to each node's agent, if the network is to reserve one.
    management: Management | None = None
    # If set, every table's length divides it, so that all tables repeat together.
    table_period_slots: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", tuple(self.nodes))
        settings = [*_setting_problems(self), *_radio_problems(self)]
        if problems := [*settings, *_node_problems(self.nodes)]:
            raise InputError(problems)
        object.__setattr__(self, "_top_down", _walk_down(self.nodes))

    @cached_property
    def by_id(self) -> Mapping[str, Node]:
        return {node.id: node for node in self.nodes}

    @property
    def top_down(self) -> tuple[str, ...]:
        """Every node's id, level by level from the roots, in id order within a level."""
        order: tuple[str, ...] = self.__dict__["_top_down"]
        return order

    @cached_property
    def roots(self) -> tuple[str, ...]:
        return tuple(node for node in self.top_down if self.by_id[node].parent is None)

    @cached_property
    def children(self) -> Mapping[str, tuple[str, ...]]:
        found: dict[str, list[str]] = {node: [] for node in self.top_down}
        for node in self.top_down:
            if (parent := self.by_id[node].parent) is not None:
                found[parent].append(node)
        return {node: tuple(children) for node, children in found.items()}

    @cached_property
    def routes(self) -> Mapping[str, tuple[str, ...]]:
        """The cells that data from each node's devices crosses: the node first, its root last."""
        found: dict[str, tuple[str, ...]] = {}
        for node in self.top_down:
            parent = self.by_id[node].parent
            found[node] = (node,) if parent is None else (node, *found[parent])
        return found

    @cached_property
    def spare_children(self) -> Mapping[str, tuple[str, ...]]:
        """For each node that is a backup, the nodes that may fail over to it."""
        found: dict[str, list[str]] = {}
        for node in self.nodes:
            for backup in node.backups:
                found.setdefault(backup.parent, []).append(node.id)
        return {node: tuple(children) for node, children in found.items()}

    @cached_property
    def route_losses(self) -> Mapping[str, tuple[float, ...]]:
        """The loss of each uplink from a node to its root."""
        found: dict[str, tuple[float, ...]] = {}
        for node in self.top_down:
            parent = self.by_id[node].parent
            found[node] = () if parent is None else (self.uplink_loss(node), *found[parent])
        return found

    def uplink_loss(self, node: str) -> float:
        own = self.by_id[node].loss
        return self.loss if own is None else own

    def access_loss(self, node: str) -> float:
        own = self.by_id[node].access_loss
        return self.loss if own is None else own

    def table_limit(self, node: str) -> int:
        return self.by_id[node].max_table_slots or self.max_table_slots

    def is_half_duplex(self, node: str) -> bool:
        return (self.by_id[node].duplex or self.duplex) == "half"


def _setting_problems(network: Network) -> Iterator[Problem]:
    for field, value, least, most, unit in (
        ("slot", network.slot_ns, 1, limits.MAX_SLOT_NS, "ns"),
        ("guard", network.guard_ns, 0, limits.MAX_SLOT_NS, "ns"),
        ("margin", network.margin_ns, 0, limits.MAX_DEADLINE_NS, "ns"),
        ("packet_size", network.packet_size_bits, 0, limits.MAX_SIZE_BITS, "bits"),
        ("max_table_slots", network.max_table_slots, 1, limits.MAX_TABLE_SLOTS, "slots"),
    ):
        yield from check_amount(value, field, None, least=least, most=most, unit=unit)
    times = (network.slot_ns, network.guard_ns)
    if all(isinstance(time, int) for time in times) and 0 < network.slot_ns <= network.guard_ns:
        yield Problem("must be shorter than the slot", "guard")
    if network.duplex not in ("full", "half"):
        yield Problem(f"must be 'full' or 'half', not {network.duplex!r}", "duplex")
    if not isinstance(network.alignment, bool):
        yield Problem(f"must be true or false, not {network.alignment!r}", "alignment")


def _radio_problems(network: Network) -> Iterator[Problem]:
    turnaround = network.turnaround_ns
    if faults := list(
        check_amount(turnaround, "turnaround", None, least=0, most=limits.MAX_SLOT_NS, unit="ns")
    ):
        yield from faults
    elif not any(_setting_problems(network)) and network.guard_ns + turnaround >= network.slot_ns:
        yield Problem("must be shorter than the slot less the guard", "turnaround")
    if network.uplink_share is not None:
        yield from check_share(network.uplink_share, "uplink_share", None, least=0.01, most=0.99)
    if not isinstance(network.whole_packets, bool):
        yield Problem(f"must be true or false, not {network.whole_packets!r}", "whole_packets")
    elif network.whole_packets and not network.packet_size_bits:
        yield Problem("needs packet_size, the largest packet", "whole_packets")
    yield from check_share(network.loss, "loss", None, least=0, most=limits.MAX_LOSS)
    if (period := network.table_period_slots) is not None:
        most = limits.MAX_TABLE_SLOTS
        yield from check_amount(period, "table_period", None, least=1, most=most, unit="slots")
    if (management := network.management) is not None:
        for value, most, unit in (
            (management.rate_bps, limits.MAX_RATE_BPS, "bit/s"),
            (management.deadline_ns, limits.MAX_DEADLINE_NS, "ns"),
        ):
            yield from check_amount(value, "management", None, least=1, most=most, unit=unit)


def link_problems(
    owner: str, capacities: Mapping[str, int | None], losses: Mapping[str, float | None]
) -> Iterator[Problem]:
    """Both mappings are by the field's name in files."""
    for field, value in capacities.items():
        if value is not None:
            most = limits.MAX_RATE_BPS
            yield from check_amount(value, field, owner, least=1, most=most, unit="bit/s")
    for field, loss in losses.items():
        if loss is not None:
            yield from check_share(loss, field, owner, least=0, most=limits.MAX_LOSS)


def _backup_problems(node: Node, hints: Hints, known: Container[str]) -> Iterator[Problem]:
    name, parents = node.id, {node.parent}
    if not isinstance(node.backups, tuple) or len(node.backups) > limits.MAX_BACKUPS:
        message = f"node {name!r} may have a tuple of up to {limits.MAX_BACKUPS} backups"
        yield Problem(message, "backups", name)
        return
    if node.parent is None:
        yield Problem(f"node {name!r} is a root, so it can have no backup", "backups", name)
    for backup in node.backups:
        if backup.parent not in known:
            hint = hints.for_name(str(backup.parent))
            message = f"node {name!r} names the unknown node {backup.parent!r} as a backup{hint}"
            yield Problem(message, "backups", name)
        elif backup.parent == name:
            yield Problem(f"node {name!r} names itself as a backup", "backups", name)
        elif backup.parent in parents:
            message = f"node {name!r} has two links to {backup.parent!r}"
            yield Problem(message, "backups", name)
        parents.add(backup.parent)
        capacities = {
            "capacity": backup.capacity_bps or 0,
            "downlink_capacity": backup.downlink_capacity_bps,
        }
        for problem in link_problems(name, capacities, {"loss": backup.loss}):
            message = f"the {problem.field} of the backup to {backup.parent!r} {problem.message}"
            yield Problem(message, "backups", name)


def _node_problems(nodes: tuple[Node, ...]) -> Iterator[Problem]:
    if not 0 < len(nodes) <= limits.MAX_NODES:
        yield Problem(f"a network has from 1 to {limits.MAX_NODES:,} nodes", "nodes")
        return
    uses = Counter(node.id for node in nodes)
    hints = Hints(uses)
    for name, count in uses.items():
        yield from check_id(name, "id", name)
        if count > 1:
            yield Problem(f"node id {name!r} is repeated: {count} nodes have it", "id", name)
    for node in nodes:
        capacities = {
            "capacity": node.capacity_bps,
            "access_capacity": node.access_capacity_bps,
            "downlink_capacity": node.downlink_capacity_bps,
            "access_downlink_capacity": node.access_downlink_capacity_bps,
        }
        losses = {"loss": node.loss, "access_loss": node.access_loss}
        yield from link_problems(node.id, capacities, losses)
        if (slots := node.max_table_slots) is not None:
            most = limits.MAX_TABLE_SLOTS
            yield from check_amount(
                slots, "max_table_slots", node.id, least=1, most=most, unit="slots"
            )
        if node.access_downlink_capacity_bps and node.access_capacity_bps is None:
            message = f"node {node.id!r} needs access_capacity too"
            yield Problem(message, "access_downlink_capacity", node.id)
        if node.backups:
            yield from _backup_problems(node, hints, uses)
        if node.duplex not in (None, "full", "half"):
            yield Problem(f"must be 'full' or 'half', not {node.duplex!r}", "duplex", node.id)
        if node.parent is None:
            continue
        if node.parent not in uses:
            hint = hints.for_name(str(node.parent))
            message = f"node {node.id!r} names the unknown node {node.parent!r}{hint}"
            yield Problem(message, "parent", node.id)
        if node.capacity_bps is None:
            message = f"node {node.id!r} has a parent, so it needs the capacity of its uplink"
            yield Problem(message, "capacity", node.id)


def _walk_down(nodes: tuple[Node, ...]) -> tuple[str, ...]:
    children: dict[str | None, list[str]] = defaultdict(list)
    for node in nodes:
        children[node.parent].append(node.id)
    levels, level = [], sorted(children[None])
    while level:
        levels.append(level)
        level = sorted([child for node in level for child in children[node]])
    if sum(map(len, levels)) < len(nodes):
        import networkx as nx  # It takes longer to load than a small plan takes.

        graph = nx.DiGraph([(node.parent, node.id) for node in nodes if node.parent is not None])
        raise InputError(map(_cycle_problem, nx.simple_cycles(graph)))
    if len(levels) > limits.MAX_DEPTH:
        message = f"the tree is deeper than the limit of {limits.MAX_DEPTH} levels"
        raise InputError([Problem(message, "parent", levels[limits.MAX_DEPTH][0])])
    return tuple(node for level in levels for node in level)


def _cycle_problem(cycle: list[str]) -> Problem:
    upward = cycle[::-1]
    start = upward.index(min(upward))
    names = [repr(node) for node in (*upward[start:], *upward[: start + 1])]
    shown = names if len(names) <= 12 else [*names[:10], "...", names[-1]]
    return Problem(f"the parents form a cycle: {' -> '.join(shown)}", "parent", upward[start])
