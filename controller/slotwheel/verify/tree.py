"""The network, read from its fields alone: routes, limits, and what fits in a grant."""

from fractions import Fraction
from typing import NamedTuple

from slotwheel.model import Network

NS_PER_SECOND = 10**9


class LinkRates(NamedTuple):
    """A link's rates while it sends, in bit/s."""

    up_bps: int
    down_bps: int


class NetworkTree:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.nodes = {node.id: node for node in network.nodes}
        # A grant that is kept busy with whole packets may leave this much of a slice unused.
        self.unusable_bits = network.packet_size_bits - 1 if network.whole_packets else 0
        self.is_lossy = any(
            [network.loss, *(node.loss or node.access_loss for node in network.nodes)]
        )
        self._routes: dict[str, tuple[str, ...]] = {}

    def route(self, node: str) -> tuple[str, ...]:
        """The node and all above it."""
        if node not in self._routes:
            parent = self.nodes[node].parent
            self._routes[node] = (node,) if parent is None else (node, *self.route(parent))
        return self._routes[node]

    def longest_table(self, node: str) -> int:
        return self.nodes[node].max_table_slots or self.network.max_table_slots

    def half_duplex_parent(self, name: str) -> str | None:
        """The parent of a node that cannot use that cell and its own at once."""
        node = self.nodes.get(name)
        is_half = node is not None and (node.duplex or self.network.duplex) == "half"
        return node.parent if node is not None and is_half else None

    def has_parent(self, name: str) -> bool:
        return name in self.nodes and self.nodes[name].parent is not None

    def is_child(self, peer: str, parent: str) -> bool:
        return peer in self.nodes and self.nodes[peer].parent == parent

    def loss(self, peer: str, parent: str) -> float:
        """The share of grants that fail between a node and its child or device."""
        is_child = self.is_child(peer, parent)
        own = self.nodes[peer].loss if is_child else self.nodes[parent].access_loss
        return self.network.loss if own is None else own

    def uplink(self, name: str) -> LinkRates:
        node = self.nodes[name]
        up_bps = node.capacity_bps or 0
        return LinkRates(up_bps, node.downlink_capacity_bps or up_bps)

    def spare_link(self, name: str, parent: str) -> LinkRates | None:
        for link in self.nodes[name].backups:
            if link.parent == parent:
                return LinkRates(link.capacity_bps, link.downlink_capacity_bps or link.capacity_bps)
        return None

    def access(self, name: str, stated_bps: int | None = None) -> LinkRates:
        """A device's link at this node. A capacity that its SLA states holds both ways."""
        node = self.nodes[name]
        up_bps = stated_bps or node.access_capacity_bps or 0
        return LinkRates(up_bps, stated_bps or node.access_downlink_capacity_bps or up_bps)

    def grant_bits(self, rates: LinkRates) -> tuple[int, int]:
        """The most that one grant moves up, and the most that it moves down."""
        network = self.network
        up_ns: Fraction | int = network.slot_ns - network.guard_ns
        down_ns = up_ns
        if network.uplink_share is not None:
            shared_ns = up_ns - network.turnaround_ns
            up_ns = shared_ns * Fraction(str(network.uplink_share))
            down_ns = shared_ns - up_ns
        return rates.up_bps * up_ns // NS_PER_SECOND, rates.down_bps * down_ns // NS_PER_SECOND

    def overrun_ns(self, rates: LinkRates, up_bits: int, down_bits: int) -> Fraction:
        """How far an exchange runs past its slot, where the two directions share it freely."""
        network = self.network
        if network.uplink_share is not None or not up_bits or not down_bits:
            return Fraction(0)
        seconds = Fraction(up_bits, rates.up_bps) + Fraction(down_bits, rates.down_bps)
        needed_ns = seconds * NS_PER_SECOND + network.turnaround_ns + network.guard_ns
        return max(Fraction(0), needed_ns - network.slot_ns)
