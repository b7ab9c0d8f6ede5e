"""Changes to a network that might let rejected SLAs in, the likeliest first."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from slotwheel.calculus.capacity import bits_per_grant, uplink_bits
from slotwheel.calculus.load import cell_loads, link_loads
from slotwheel.model import Flow, Network, Node, limits

_MOST_ROUTES = 3


@dataclass(frozen=True, slots=True)
class Upgrade:
    """Multiply a capacity by `factor`, or make the node full duplex.

    A `route` is the node's access capacity and every uplink from it to the root.
    """

    kind: Literal["uplink", "access", "duplex", "route"]
    node: str
    factor: int = 2

    def applied(self, network: Network) -> Network:
        changed = network.routes[self.node] if self.kind == "route" else (self.node,)
        nodes = (self._upgraded(node) if node.id in changed else node for node in network.nodes)
        return replace(network, nodes=tuple(nodes))

    def _upgraded(self, node: Node) -> Node:
        if self.kind == "duplex":
            return replace(node, duplex="full")
        if self.kind != "access":
            node = replace(node, capacity_bps=self._times(node.capacity_bps))
        if self.kind != "uplink" and node.id == self.node:
            node = replace(node, access_capacity_bps=self._times(node.access_capacity_bps))
        return node

    def _times(self, bps: int | None) -> int | None:
        return bps and min(bps * self.factor, limits.MAX_RATE_BPS)


def single_upgrades(
    network: Network, flows: Sequence[Flow], left_out: Sequence[Flow]
) -> list[Upgrade]:
    """Ranked by the airtime that each frees, times the utility that waits for its cell."""
    offered, cells = link_loads(network, flows), cell_loads(network, flows)
    lost: dict[str, float] = defaultdict(float)
    fastest: dict[str, int] = defaultdict(int)
    fastest_here: dict[str, int] = defaultdict(int)
    for flow in left_out:
        fastest_here[flow.node] = max(fastest_here[flow.node], flow.rate_bits)
        for name in network.routes[flow.node]:
            lost[name] += flow.utility
            fastest[name] = max(fastest[name], flow.rate_bits)
    access: dict[str, float] = defaultdict(float)
    for flow in flows:
        access[flow.node] += flow.rate_bits / max(1, flow.link_bits)

    scores: dict[Upgrade, float] = {}
    for node in (network.by_id[name] for name in network.top_down if name in offered):
        name = node.id
        if name in access and name in lost:
            bits = bits_per_grant(network, node.access_capacity_bps or 0)
            factor = _factor(fastest_here[name], bits)
            scores[Upgrade("access", name, factor)] = access[name] * lost[name]
        if node.parent is not None and node.parent in lost:
            bits = uplink_bits(network, name)
            share, waiting = offered[name] / max(1, bits), lost[node.parent]
            factor = _factor(fastest.get(name, 0), bits)
            scores[Upgrade("uplink", name, factor)] = share * (waiting + lost.get(name, 0)) / 2
            if name in lost and network.is_half_duplex(name):
                scores[Upgrade("duplex", name)] = (share + cells[name]) * lost[name] / 2
    return sorted(scores, key=lambda upgrade: -scores[upgrade])


def route_upgrades(network: Network, left_out: Sequence[Flow]) -> list[Upgrade]:
    """For where several links in a row are short, so that no single one helps."""
    lost: dict[str, float] = defaultdict(float)
    factors: dict[str, int] = defaultdict(int)
    for flow in left_out:
        if uplinks := network.routes[flow.node][:-1]:
            bits = min(flow.link_bits, *(uplink_bits(network, node) for node in uplinks))
            lost[flow.node] += flow.utility
            factors[flow.node] = max(factors[flow.node], _factor(flow.rate_bits, bits))
    worst = sorted(lost, key=lambda node: (-lost[node], node))[:_MOST_ROUTES]
    return [Upgrade("route", node, factors[node]) for node in worst]


def _factor(rate_bits: int, link_bits: int) -> int:
    """Double, or more if one rejected SLA alone needs it."""
    return max(2, -(-rate_bits // max(1, link_bits)))
