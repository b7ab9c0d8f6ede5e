"""The search only estimates some flows' delays. Here they are worked out on the finished cells."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from slotwheel.admission.fit import best_paying_first
from slotwheel.admission.layout import Layout
from slotwheel.admission.promises import steady_budgets
from slotwheel.admission.streams import Link, links_of, without
from slotwheel.calculus.capacity import (
    Bits,
    device_capacity,
    node_capacity,
    padding_bits,
    slice_bits,
)
from slotwheel.calculus.delay import delay, least_rate, traffic_of
from slotwheel.calculus.flows import directions
from slotwheel.model import Cell, Flow, Network

# By parent, each direction's slices.
_Ways = dict[str, tuple[dict[str, dict[str, int]], ...]]


def on_time_only(network: Network, layout: Layout, doubtful: Iterable[Flow]) -> Layout:
    """Each of these flows that would be late reserves more if its links have room, or else goes."""
    admitted = (flow for flow in doubtful if flow.id in layout.reserved_bits)
    late = {
        flow: rates
        for flow in admitted
        if (rates := _needed(network, layout, flow)) != layout.rates(flow.id)
    }
    if not late:
        return layout
    ways = {
        parent: tuple(
            {s: dict(own) for s, own in way.items()} for way in (cell.slices, cell.downlink_slices)
        )
        for parent, cell in layout.cells.items()
    }
    planned = {flow: _take_out(network, ways, flow) for flow in late}
    reserved_bits, downlink_bits, left_out = (
        dict(layout.reserved_bits),
        dict(layout.downlink_bits),
        [],
    )
    for flow in best_paying_first(list(late)):
        rates = late[flow]
        if rates and _put_back(network, ways, flow, planned[flow], layout.rates(flow.id), rates):
            reserved_bits[flow.id], downlink_bits[flow.id] = sum(rates), rates[1]
        else:
            left_out.append(flow)
    cells = {
        parent: Cell(parent, cell.table, *ways[parent]) for parent, cell in layout.cells.items()
    }
    return leaving_out(network, Layout(cells, reserved_bits, layout.stats, downlink_bits), left_out)


def leaving_out(network: Network, layout: Layout, flows: Iterable[Flow]) -> Layout:
    unused: dict[str, dict[tuple[str, bool], set[str]]] = defaultdict(lambda: defaultdict(set))
    reserved_bits = dict(layout.reserved_bits)
    for flow in flows:
        del reserved_bits[flow.id]
        for parent, sender in links_of(flow, network.routes[flow.node]):
            for down in (False, True):
                unused[parent][sender, down].add(flow.id)
    cells = {parent: without(network, layout.cells[parent], own) for parent, own in unused.items()}
    return replace(layout, cells={**layout.cells, **cells}, reserved_bits=reserved_bits)


def _needed(network: Network, layout: Layout, flow: Flow) -> Bits | None:
    """Its reserved rates, raised as far as its real waits need. None if no rate is enough."""
    rates = list(layout.rates(flow.id))
    for down in directions(flow):
        waits = steady_budgets(network, layout.cells.__getitem__, flow, rates[down], down=down)
        traffic = traffic_of(flow, down=down)
        if delay(traffic, rates[down], waits) > flow.deadline_slots:
            if (rate := least_rate(traffic, waits)) is None:
                return None
            rates[down] = rate
    return rates[0], rates[1]


def _take_out(network: Network, ways: _Ways, flow: Flow) -> dict[Link, list[int]]:
    return {
        link: [way.get(link.sender, {}).pop(flow.id, 0) for way in ways[link.parent]]
        for link in links_of(flow, network.routes[flow.node])
    }


def _put_back(
    network: Network, ways: _Ways, flow: Flow, slices: dict[Link, list[int]], old: Bits, new: Bits
) -> bool:
    """With slices that grow as the rates do, so that no wait does."""
    padding, grown = padding_bits(network), {}
    for link, own in slices.items():
        up, down = grown[link] = [
            bits and slice_bits(bits - padding, new[way], old[way], padding)
            for way, bits in enumerate(own)
        ]
        taken = [sum(way.get(link.sender, {}).values()) for way in ways[link.parent]]
        is_node = link.sender in network.by_id
        capacity = (
            node_capacity(network, link.sender) if is_node else device_capacity(network, flow)
        )
        if not capacity.holds((taken[0] + up, taken[1] + down)):
            return False
    for link, own in grown.items():
        for way, bits in zip(ways[link.parent], own, strict=True):
            if bits:
                way[link.sender][flow.id] = bits
    return True
