"""Half duplex: a node cannot use its own cell and its parent's in the same slot."""

from slotwheel.calculus.slots import NO_SLOTS, grants_in, used_in
from slotwheel.model import Network, Table


def is_half_duplex_relay(network: Network, name: str) -> bool:
    """Whether `name` is a node that has both a parent and a cell, and one radio for the two."""
    node = network.by_id.get(name)
    return node is not None and node.parent is not None and network.is_half_duplex(name)


def clashes(node: str, own: Table, above: Table) -> bool:
    """Whether the node's own table and its parent's ever need it in the same slot."""
    return used_in(own).meets(grants_in(above).get(node, NO_SLOTS))


def relayed_bits(into_bits: int, onward_bits: int) -> int:
    """The rate at which receiving and sending together take every slot."""
    return into_bits * onward_bits // max(1, into_bits + onward_bits)
