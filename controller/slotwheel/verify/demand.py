"""What an SLA may send in one direction, in whole slots and bits."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from slotwheel.model import Cell, Sla
from slotwheel.model.sla import MANAGEMENT_PREFIX
from slotwheel.verify.tree import NS_PER_SECOND, LinkRates, NetworkTree


class OneWayDemand(NamedTuple):
    """In any n slots it brings at most `burst_bits + rate_bits * (n - 1)` bits."""

    id: str
    node: str
    device: str
    down: bool
    rate_bits: int
    burst_bits: int
    deadline_slots: int
    error_rate: float

    @property
    def name(self) -> str:
        return f"SLA {self.id!r}{' on the way down' if self.down else ''}"


def demands_of(tree: NetworkTree, sla: Sla) -> Iterator[OneWayDemand]:
    network = tree.network
    deadline = max(0, (sla.deadline_ns - network.margin_ns) // network.slot_ns)
    for down, bps, stated in (
        (False, sla.rate_bps, sla.burst_bits),
        (True, sla.downlink_rate_bps, sla.downlink_burst_bits),
    ):
        if bps:
            rate = -(-bps * network.slot_ns // NS_PER_SECOND)
            burst = max(stated or 0, rate + network.packet_size_bits)
            device = sla.device or sla.id
            yield OneWayDemand(
                sla.id, sla.node, device, down, rate, burst, deadline, sla.error_rate
            )


def management_sla(tree: NetworkTree, name: str) -> Sla | None:
    """The management channel that has this id, if any. Its node stands where a device would."""
    terms, node = tree.network.management, tree.nodes.get(name.removeprefix(MANAGEMENT_PREFIX))
    if terms is None or node is None or node.parent is None or node.id == name:
        return None
    rate, deadline = terms.rate_bps, terms.deadline_ns
    return Sla(
        name,
        node.parent,
        device=node.id,
        rate_bps=rate,
        downlink_rate_bps=rate,
        deadline_ns=deadline,
    )


def management_slas(tree: NetworkTree) -> list[Sla]:
    nodes = tree.nodes if tree.network.management else ()
    return list(filter(None, (management_sla(tree, MANAGEMENT_PREFIX + node) for node in nodes)))


def device_rates(tree: NetworkTree, sla: Sla) -> LinkRates:
    if tree.is_child(device := sla.device or sla.id, sla.node):
        return tree.uplink(device)
    return tree.access(sla.node, sla.capacity_bps)


def route_links(tree: NetworkTree, demand: OneWayDemand) -> list[tuple[str, str]]:
    """The (peer, parent) pair of each link, in the order in which the data crosses them."""
    links = list(pairwise((demand.device, *tree.route(demand.node))))
    return links[::-1] if demand.down else links


def slices_in(cell: Cell, *, down: bool) -> Mapping[str, Mapping[str, int]]:
    return cell.downlink_slices if down else cell.slices
