"""Half duplex for methods that know nothing of it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from slotwheel.admission.layout import Layout
from slotwheel.model import Cell, Flow, Network, Node


def on_alternate_slots(
    network: Network, flows: Sequence[Flow], method: Callable[[Network, Sequence[Flow]], Layout]
) -> Layout:
    """Run `method`; if any relay is half duplex, give alternate levels the even and the odd slots.

    The method then plans in pairs of slots, on links of half the capacity.
    """
    if not any(node.parent and network.is_half_duplex(node.id) for node in network.nodes):
        return method(network, flows)
    # Nothing can be halved at these, and so nothing crosses them.
    closed = {n.id for n in network.nodes if n.capacity_bps == 1 or network.table_limit(n.id) == 1}
    halved = replace(
        network, duplex="full", nodes=tuple(_halved_node(network, node) for node in network.nodes)
    )
    usable = [_halved_flow(flow) for flow in flows if closed.isdisjoint(network.routes[flow.node])]
    layout = method(halved, usable)
    cells = {
        node: _on_its_parity(cell, len(network.routes[node]) % 2)
        for node, cell in layout.cells.items()
        if node not in closed
    }
    return replace(layout, cells=cells)


def _halved_node(network: Network, node: Node) -> Node:
    return replace(
        node,
        capacity_bps=node.capacity_bps and max(1, node.capacity_bps // 2),
        duplex=None,
        max_table_slots=max(1, network.table_limit(node.id) // 2),
    )


def _halved_flow(flow: Flow) -> Flow:
    # A burst term of n pairs of slots can be 2 n + 1 slots.
    deadline = max(0, flow.deadline_slots - (flow.burst_bits > flow.rate_bits))
    return replace(
        flow,
        burst_bits=max(flow.rate_bits, -(-flow.burst_bits // 2)),
        deadline_slots=deadline // 2,
        link_bits=flow.link_bits // 2,
    )


def _on_its_parity(cell: Cell, parity: int) -> Cell:
    pairs = [(None, sender) if parity else (sender, None) for sender in cell.table]
    slices = {
        sender: {sla: 2 * bits for sla, bits in own.items()} for sender, own in cell.slices.items()
    }
    return Cell(cell.parent, tuple(sender for pair in pairs for sender in pair), slices)
