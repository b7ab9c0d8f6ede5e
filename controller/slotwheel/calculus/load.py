"""How much traffic some SLAs put on each link and each cell."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from slotwheel.calculus.capacity import Capacity, device_capacity, node_capacity
from slotwheel.model import Flow, Network


def link_loads(network: Network, flows: Iterable[Flow], *, down: bool = False) -> dict[str, int]:
    """Bits a slot, by device or node, for those that have any. A root's is all of its tree's."""
    bits: dict[str, int] = defaultdict(int)
    at_node: dict[str, int] = defaultdict(int)
    for flow in flows:
        if rate := flow.downlink_rate_bits if down else flow.rate_bits:
            bits[flow.device] += rate
            at_node[flow.node] += rate
    for node, rate in at_node.items():
        for above in network.routes[node]:
            bits[above] += rate
    return dict(bits)


def cell_loads(network: Network, flows: Sequence[Flow]) -> defaultdict[str, float]:
    """The share of each cell's slots that the traffic would take if no slice were wasted."""
    shares: defaultdict[str, float] = defaultdict(float)
    up, down = (link_loads(network, flows, down=way) for way in (False, True))
    capacities: dict[tuple[int, int], Capacity] = {}
    for flow in {flow.device: flow for flow in flows if flow.device not in network.by_id}.values():
        if (link := (flow.link_bits, flow.downlink_bits)) not in capacities:
            capacities[link] = device_capacity(network, flow)
        bits = up.get(flow.device, 0), down.get(flow.device, 0)
        shares[flow.node] += capacities[link].airtime(*bits)
    for sender in network.by_id.keys() & (up.keys() | down.keys()):
        if (parent := network.by_id[sender].parent) is not None:
            shares[parent] += node_capacity(network, sender).airtime(
                up.get(sender, 0), down.get(sender, 0)
            )
    return shares
