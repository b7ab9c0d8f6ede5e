"""How much traffic some SLAs put on each link and each cell."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from slotwheel.model import Flow, Network


def link_loads(network: Network, flows: Iterable[Flow]) -> dict[str, int]:
    """Bits a slot, by device or node, for those that have any. A root's is all that it receives."""
    bits: dict[str, int] = defaultdict(int)
    for flow in flows:
        bits[flow.device] += flow.rate_bits
        bits[flow.node] += flow.rate_bits
    for node in reversed(network.top_down):
        if node in bits and (parent := network.by_id[node].parent) is not None:
            bits[parent] += bits[node]
    return dict(bits)


def cell_loads(network: Network, flows: Sequence[Flow]) -> dict[str, float]:
    """The share of each cell's slots that the traffic would take if no slice were wasted."""
    shares = dict.fromkeys(network.top_down, 0.0)
    for flow in flows:
        shares[flow.node] += flow.rate_bits / max(1, flow.link_bits)
    for sender, bits in link_loads(network, flows).items():
        if sender in shares and (parent := network.by_id[sender].parent) is not None:
            shares[parent] += bits / max(1, network.uplink_bits(sender))
    return shares
