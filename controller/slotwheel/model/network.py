"""The backhaul forest: nodes, their uplinks, and the slot that they all share."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal

from slotwheel.model import limits
from slotwheel.model.checks import check_amount, check_id
from slotwheel.model.errors import InputError, Problem
from slotwheel.model.wording import Hints

Duplex = Literal["full", "half"]
NS_PER_SECOND = 10**9


@dataclass(frozen=True, slots=True)
class Node:
    """A root, relay or access point. `duplex` and `max_table_slots` override the network's."""

    id: str
    parent: str | None = None
    _: KW_ONLY
    capacity_bps: int | None = None
    access_capacity_bps: int | None = None
    duplex: Duplex | None = None
    max_table_slots: int | None = None
    downlink_capacity_bps: int | None = None
    access_downlink_capacity_bps: int | None = None


@dataclass(frozen=True, kw_only=True)
class Network:
    """A forest of nodes. Making one checks it, and raises `InputError` with every problem."""

    slot_ns: int
    nodes: tuple[Node, ...]
    max_table_slots: int = 4096
    duplex: Duplex = "full"
    guard_ns: int = 0
    margin_ns: int = 0
    packet_size_bits: int = 0
    # Whether a promise may rest on the phase of one cell's table against another's.
    alignment: bool = True
    turnaround_ns: int = 0
    uplink_share: float | None = None
    whole_packets: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", tuple(self.nodes))
        if problems := [*_setting_problems(self), *_node_problems(self.nodes)]:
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
        for field, value, most, unit in (
            ("capacity", node.capacity_bps, limits.MAX_RATE_BPS, "bit/s"),
            ("access_capacity", node.access_capacity_bps, limits.MAX_RATE_BPS, "bit/s"),
            ("max_table_slots", node.max_table_slots, limits.MAX_TABLE_SLOTS, "slots"),
        ):
            if value is not None:
                yield from check_amount(value, field, node.id, least=1, most=most, unit=unit)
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
    import networkx as nx  # Slow to load, and commands such as `status` never need it.

    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(node.id for node in nodes)
    graph.add_edges_from((node.parent, node.id) for node in nodes if node.parent is not None)
    try:
        levels = [sorted(level) for level in nx.topological_generations(graph)]
    except nx.NetworkXUnfeasible:
        raise InputError(map(_cycle_problem, nx.simple_cycles(graph))) from None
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
