"""Changes to a network that might let rejected SLAs in, the likeliest first."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Literal

from slotwheel.calculus.capacity import Capacity, device_capacity, node_capacity
from slotwheel.calculus.load import cell_loads, link_loads
from slotwheel.model import Flow, Network, Node, limits

_MOST_ROUTES = 3


@dataclass(frozen=True, slots=True)
class Upgrade:
    """Multiply a link's capacity each way by `factor`, or make the node full duplex.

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
            up, down = map(self._times, (node.capacity_bps, node.downlink_capacity_bps))
            node = replace(node, capacity_bps=up, downlink_capacity_bps=down)
        if self.kind != "uplink" and node.id == self.node:
            own = node.access_capacity_bps, node.access_downlink_capacity_bps
            up, down = map(self._times, own)
            node = replace(node, access_capacity_bps=up, access_downlink_capacity_bps=down)
        return node

    def _times(self, bps: int | None) -> int | None:
        return bps and min(bps * self.factor, limits.MAX_RATE_BPS)


def single_upgrades(
    network: Network, flows: Sequence[Flow], left_out: Sequence[Flow]
) -> list[Upgrade]:
    """Ranked by the airtime that each frees, times the utility that waits for its cell."""
    up, down = link_loads(network, flows), link_loads(network, flows, down=True)
    cells = cell_loads(network, flows)
    waiting: dict[str, list[Flow]] = defaultdict(list)
    for flow in left_out:
        for name in network.routes[flow.node]:
            waiting[name].append(flow)
    lost = {name: sum(flow.utility for flow in own) for name, own in waiting.items()}
    access: dict[str, float] = defaultdict(float)
    for flow in flows:
        access[flow.node] += _airtime(device_capacity(network, flow), flow)

    scores: dict[Upgrade, float] = {}
    for name in (name for name in network.top_down if name in up or name in down):
        if name in access and name in lost:
            here = (flow for flow in waiting[name] if flow.node == name)
            factor = _factor(_airtime(device_capacity(network, flow), flow) for flow in here)
            scores[Upgrade("access", name, factor)] = access[name] * lost[name]
        if (parent := network.by_id[name].parent) is not None and parent in lost:
            link = node_capacity(network, name)
            share = link.airtime(up.get(name, 0), down.get(name, 0))
            factor = _factor(_airtime(link, flow) for flow in waiting.get(name, ()))
            scores[Upgrade("uplink", name, factor)] = share * (lost[parent] + lost.get(name, 0)) / 2
            if name in lost and network.is_half_duplex(name):
                scores[Upgrade("duplex", name)] = (share + cells[name]) * lost[name] / 2
    return sorted(scores, key=lambda upgrade: -scores[upgrade])


def route_upgrades(network: Network, left_out: Sequence[Flow]) -> list[Upgrade]:
    """For where several links in a row are short, so that no single one helps."""
    waiting: dict[str, list[Flow]] = defaultdict(list)
    for flow in left_out:
        if network.by_id[flow.node].parent is not None:
            waiting[flow.node].append(flow)
    worst = sorted(waiting, key=lambda node: (-sum(f.utility for f in waiting[node]), node))
    upgrades = []
    for node in worst[:_MOST_ROUTES]:
        uplinks = [node_capacity(network, name) for name in network.routes[node][:-1]]
        factor = _factor(
            _airtime(link, flow)
            for flow in waiting[node]
            for link in (device_capacity(network, flow), *uplinks)
        )
        upgrades.append(Upgrade("route", node, factor))
    return upgrades


def _airtime(link: Capacity, flow: Flow) -> float:
    return link.airtime(flow.rate_bits, flow.downlink_rate_bits)


def _factor(airtimes: Iterable[float]) -> int:
    """Double, or more if one rejected SLA alone needs it."""
    return max(2, ceil(max(airtimes, default=0)))
