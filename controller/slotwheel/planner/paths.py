"""What the route from each node can carry when it has the network to itself."""

from typing import NamedTuple

from slotwheel.model import Network


class Path(NamedTuple):
    hops: int
    # The weakest uplink on the way, and its bits a grant. The devices of a root cross none.
    weakest: str | None = None
    weakest_bits: int | None = None
    # The first half-duplex node that has to pass the data on.
    relay: str | None = None
    # The bits a grant of the node's own uplink, if the node is half duplex.
    shared_bits: int | None = None
    # The most bits a slot that the half-duplex nodes further up can pass on.
    relayed_bits: int | None = None

    def least_bits(self, link_bits: int) -> int:
        return _least(link_bits, self.weakest_bits)

    def most_rate(self, link_bits: int) -> int:
        most = _least(self.least_bits(link_bits), self.relayed_bits)
        if self.shared_bits is None:
            return most
        return min(most, _relayed(link_bits, self.shared_bits))

    def least_delay(self, burst_bits: int, link_bits: int) -> int:
        """With every slot of every cell. Exact with full duplex, and a floor otherwise."""
        grants = -(-burst_bits // self.least_bits(link_bits))
        return self.hops + grants - 1 + (self.relay is not None)

    def may_carry(self, rate_bits: int, burst_bits: int, deadline_slots: int, bits: int) -> bool:
        """False is a proof. True is one too, unless a relay is half duplex."""
        return (
            rate_bits <= self.most_rate(bits)
            and self.least_delay(burst_bits, bits) <= deadline_slots
        )


class Paths(dict[str, Path]):
    """By node, each worked out when it is first asked for."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def __missing__(self, node: str) -> Path:
        network = self._network
        path = Path(hops=1)
        if (parent := network.by_id[node].parent) is not None:
            above, bits = self[parent], network.uplink_bits(node)
            half = network.is_half_duplex(node)
            path = Path(
                hops=above.hops + 1,
                weakest=node if above.least_bits(bits) == bits else above.weakest,
                weakest_bits=above.least_bits(bits),
                relay=node if half else above.relay,
                shared_bits=bits if half else None,
                relayed_bits=above.most_rate(bits) if above.relay is not None else None,
            )
        self[node] = path
        return path


def _least(bits: int, other: int | None) -> int:
    return bits if other is None or bits < other else other


def _relayed(bits_in: int, bits_out: int) -> int:
    """The rate at which receiving and sending together take every slot."""
    return bits_in * bits_out // max(1, bits_in + bits_out)
