"""Tables for a half-duplex tree's first batch that leave room for later ones.

How a relay splits its slots between its own cell and its parent's is hard to change under load: for
a while it must keep clear of both the old and the new slots of its uplink. So the first tables are
planned as if every access point were full of SLAs like these, which are then left out again.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

from slotwheel.admission.layout import Layout
from slotwheel.admission.search import auto
from slotwheel.admission.search.recheck import leaving_out
from slotwheel.calculus.duplex import takes_turns
from slotwheel.calculus.flows import losses_from
from slotwheel.model import Flow, Network, Timer
from slotwheel.model.limits import MAX_ID_CHARACTERS

_SLAS_AN_ACCESS_POINT = 16
_MOST_ACCESS_POINTS = 100


def with_headroom(network: Network, flows: Sequence[Flow], layout: Layout, timer: Timer) -> Layout:
    """Another layout of the same SLAs, if `layout` has them all and one is worth finding."""
    roots = {network.routes[flow.node][-1] for flow in flows}
    nodes = [node for node in network.top_down if network.routes[node][-1] in roots]
    access = [node for node in nodes if network.by_id[node].access_capacity_bps]
    is_worth = (
        any(takes_turns(network, node) for node in nodes) and len(access) <= _MOST_ACCESS_POINTS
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
