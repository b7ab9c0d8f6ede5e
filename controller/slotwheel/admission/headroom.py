"""Tables for a tree's first batch that leave room for later ones, and admit the same SLAs.

How a relay splits its slots between its own cell and its parent's is hard to change under load: for
a while it must keep clear of both the old and the new slots of its uplink. So the first tables are
planned as if every access point were full of SLAs like these, which are then left out again.

A large round robin gets some idle slots, if its SLAs have time to spare. The next few devices then
cost what their route costs, and not a new table for the whole cell.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

from slotwheel.admission.layout import Layout
from slotwheel.admission.promises import steady_budgets
from slotwheel.admission.search import auto
from slotwheel.admission.search.recheck import leaving_out
from slotwheel.calculus.capacity import Bits, device_capacity
from slotwheel.calculus.delay import delay, traffic_of
from slotwheel.calculus.duplex import is_half_duplex_relay
from slotwheel.calculus.flows import directions, losses_from
from slotwheel.calculus.lengths import lengths_of
from slotwheel.model import Cell, Flow, Network, Timer
from slotwheel.model.limits import MAX_ID_CHARACTERS

_SLAS_AN_ACCESS_POINT = 16
_MOST_ACCESS_POINTS = 100
_LEAST_DEVICES_FOR_IDLE_SLOTS = 16
_DEVICES_AN_IDLE_SLOT = 8


def with_headroom(network: Network, flows: Sequence[Flow], layout: Layout, timer: Timer) -> Layout:
    layout = _as_if_full(network, flows, layout, timer)
    at_node: dict[str, list[Flow]] = defaultdict(list)
    for flow in flows:
        if flow.id in layout.reserved_bits:
            at_node[flow.node].append(flow)
    roomier = (_with_idle_slots(network, layout, own) for own in at_node.values())
    return replace(layout, cells={**layout.cells, **{c.parent: c for c in roomier if c}})


def _with_idle_slots(network: Network, layout: Layout, flows: Sequence[Flow]) -> Cell | None:
    """The cell of these SLAs' node, if it is a round robin of their devices that can be longer."""
    cell, count = layout.cells[flows[0].node], len(flows)
    length = count + count // _DEVICES_AN_IDLE_SLOT
    if (
        count < _LEAST_DEVICES_FOR_IDLE_SLOTS
        or not len(cell.table) == count == len({flow.device for flow in flows})
        or network.children[cell.parent]
        or is_half_duplex_relay(network, cell.parent)
        or not lengths_of(network, cell.parent).allows(length)
    ):
        return None
    sizes: dict[tuple[object, ...], Bits] = {}
    ways: tuple[dict[str, dict[str, int]], ...] = {}, {}
    for flow in flows:
        rates = layout.rates(flow.id)
        if (kind := (flow.terms, rates)) not in sizes:
            link = device_capacity(network, flow)
            sizes[kind] = link.slices(rates, length)
            if not link.holds(sizes[kind]) or not _has_time(network, layout, flow, length):
                return None
        for way, bits in zip(ways, sizes[kind], strict=True):
            way |= {flow.device: {flow.id: bits}} if bits else {}
    table: list[str | None] = [None] * length
    for turn, device in enumerate(cell.table):
        table[turn * length // count] = device
    return Cell(cell.parent, tuple(table), *ways)


def _has_time(network: Network, layout: Layout, flow: Flow, device_wait: int) -> bool:
    """Whether half of its deadline is still to spare, for later batches to spend."""
    for down in directions(flow):
        rate = layout.rates(flow.id)[down]
        waits = steady_budgets(network, layout.cells.__getitem__, flow, rate, down=down)
        slots = delay(traffic_of(flow, down=down), rate, (device_wait, *waits[1:]))
        if 2 * slots > flow.deadline_slots:
            return False
    return True


def _as_if_full(network: Network, flows: Sequence[Flow], layout: Layout, timer: Timer) -> Layout:
    """Another layout of the same SLAs, if `layout` has them all and one is worth finding."""
    roots = {network.routes[flow.node][-1] for flow in flows}
    nodes = [node for node in network.top_down if network.routes[node][-1] in roots]
    access = [node for node in nodes if network.by_id[node].access_capacity_bps]
    is_worth = (
        any(is_half_duplex_relay(network, node) for node in nodes)
        and len(access) <= _MOST_ACCESS_POINTS
    )
    if not is_worth or len(layout.reserved_bits) < len(flows):
        return layout

    customers = [flow for flow in flows if flow.device not in network.by_id]
    terms = sorted(customers or flows, key=lambda flow: (flow.terms[1:], flow.id))
    present = Counter(flow.node for flow in customers)
    # No name in a network or batch is this long, so these clash with none.
    names = (f"{number:0{MAX_ID_CHARACTERS + 1}}" for number in count())
    imagined = [
        replace(
            terms[(turn * len(terms) // _SLAS_AN_ACCESS_POINT + shift) % len(terms)],
            id=name,
            device=name,
            node=node,
            losses=losses_from(network, node),
        )
        for shift, node in enumerate(access)
        for turn, name in zip(range(present[node], _SLAS_AN_ACCESS_POINT), names, strict=False)
    ]
    full = auto(network, [*flows, *imagined], timer=timer, required=layout.reserved_bits)
    if not layout.reserved_bits.keys() <= full.reserved_bits.keys():
        return layout
    full = leaving_out(network, full, [flow for flow in imagined if flow.id in full.reserved_bits])
    return replace(full, stats=layout.stats)
