"""What the route from each node can carry when it has the network to itself."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from slotwheel.calculus.capacity import uplink_bits
from slotwheel.calculus.delay import burst_slots
from slotwheel.calculus.duplex import relayed_bits
from slotwheel.model import Flow, Network

_BOUNDLESS = 1 << 62


class Path(NamedTuple):
    hops: int
    # The weakest uplink on the way, and its bits a grant. The devices of a root cross none.
    weakest: str | None = None
    weakest_bits: int = _BOUNDLESS
    # The first half-duplex node that has to pass the data on.
    relay: str | None = None
    # The bits a grant of the node's own uplink, if the node is half duplex.
    shared_bits: int | None = None
    # The most bits a slot that the half-duplex nodes further up can pass on.
    relayed_bits: int = _BOUNDLESS

    def least_bits(self, link_bits: int) -> int:
        return link_bits if link_bits < self.weakest_bits else self.weakest_bits

    def most_rate(self, link_bits: int) -> int:
        most = min(link_bits, self.weakest_bits, self.relayed_bits)
        if self.shared_bits is None:
            return most
        return min(most, relayed_bits(link_bits, self.shared_bits))

    def least_delay(self, burst_bits: int, link_bits: int) -> int:
        """With every slot of every cell. Exact with full duplex, and a floor otherwise."""
        held = burst_slots(burst_bits, self.least_bits(link_bits))
        return self.hops + held + (self.relay is not None)

    def may_carry(self, rate_bits: int, burst_bits: int, deadline_slots: int, bits: int) -> bool:
        """False is a proof. True is one too, unless a relay is half duplex."""
        if rate_bits > (self.least_bits(bits) if self.relay is None else self.most_rate(bits)):
            return False
        return self.least_delay(burst_bits, bits) <= deadline_slots


class Paths(dict[str, Path]):
    """By node, each worked out when it is first asked for."""

    def __init__(self, network: Network, link_bits: Callable[[str], int] | None = None) -> None:
        """`link_bits` gives what each node's link moves in a grant. By default that is upward."""
        self._network = network
        self.link_bits = link_bits or partial(uplink_bits, network)

    def may_carry(self, flow: Flow) -> bool:
        """Its uplink fields are the ones that count."""
        path = self[flow.node]
        return path.may_carry(flow.rate_bits, flow.burst_bits, flow.deadline_slots, flow.link_bits)

    def __missing__(self, node: str) -> Path:
        network = self._network
        path = Path(hops=1)
        if (parent := network.by_id[node].parent) is not None:
            above, bits = self[parent], self.link_bits(node)
            half = network.is_half_duplex(node)
            path = Path(
                hops=above.hops + 1,
                weakest=node if above.least_bits(bits) == bits else above.weakest,
                weakest_bits=above.least_bits(bits),
                relay=node if half else above.relay,
                shared_bits=bits if half else None,
                relayed_bits=above.most_rate(bits),
            )
        self[node] = path
        return path
