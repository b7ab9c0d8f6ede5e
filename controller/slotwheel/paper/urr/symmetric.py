"""The paper's closed forms for a tree whose levels are each uniform."""

from collections import defaultdict
from collections.abc import Sequence
from math import prod

from slotwheel.calculus.capacity import uplink_bits
from slotwheel.model import Flow, Network
from slotwheel.model.network import NS_PER_SECOND


def greedily_pruned(degrees: Sequence[int], deadline_slots: int) -> list[int]:
    """Theorem 1: take one sender from every cell of the widest level until the deadline is met.

    Any prune saves one slot, and at the widest level it costs the smallest share of the flows.
    """
    pruned = [min(degree, max(1, deadline_slots)) for degree in degrees]
    for _ in range(sum(pruned) - max(deadline_slots, len(pruned))):
        pruned[pruned.index(max(pruned))] -= 1
    return pruned


def feasible_region(network: Network, flows: Sequence[Flow]) -> dict[str, object] | None:
    """The largest rate and the least deadline at which all these devices fit (lambda*, tau*).

    The two limits are independent. None where the paper's lemmas do not apply: an uneven tree,
    bursts, shared devices, half duplex, or a cell with more senders than its table may hold.
    """
    if len({flow.device for flow in flows}) < len(flows):
        return None
    if any(flow.burst_bits > flow.rate_bits for flow in flows):
        return None
    links: dict[str, list[int]] = defaultdict(list)
    for flow in flows:
        links[flow.node].append(flow.link_bits)
    if len({len(network.routes[node]) for node in links}) != 1:
        return None

    levels: dict[int, set[tuple[int, int]]] = defaultdict(set)
    for node in reversed(network.top_down):
        if node not in links:
            continue
        degree = len(links[node])
        levels[len(network.routes[node])].update((degree, bits) for bits in links[node])
        parent = network.by_id[node].parent
        if degree > network.table_limit(node) or (parent and network.is_half_duplex(node)):
            return None
        if parent is not None:
            links[parent].append(uplink_bits(network, node))
    if any(len(kinds) > 1 for kinds in levels.values()):
        return None

    degrees, capacities = zip(*(levels[depth].pop() for depth in sorted(levels)), strict=True)
    rate_bits = min(bits // prod(degrees[depth:]) for depth, bits in enumerate(capacities))
    return {
        "degrees": list(degrees),
        "largest_rate_bps": rate_bits * NS_PER_SECOND // network.slot_ns,
        "least_deadline_slots": sum(degrees),
        "least_deadline_ns": sum(degrees) * network.slot_ns + network.margin_ns,
    }
