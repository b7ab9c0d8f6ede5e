"""Why an SLA was left out, in words that an operator can act on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter

from slotwheel.model import Cell, Flow, Network, Rejection
from slotwheel.planner.fill.room import Room
from slotwheel.planner.load import cell_loads
from slotwheel.planner.rejections.alone import Alone
from slotwheel.planner.rejections.lost import Losses
from slotwheel.planner.rejections.never import never_fits

_terms = attrgetter("node", "rate_bits", "stated_burst_bits", "deadline_slots", "link_bits")


def explain(
    network: Network, cells: Mapping[str, Cell], carried: Iterable[Flow], left_out: Sequence[Flow]
) -> tuple[Rejection, ...]:
    """One rejection for each of `left_out`, in order, given the cells and the SLAs on them."""
    if not left_out:
        return ()
    alone = Alone(network)
    losses = Losses(Room(network, cells), cell_loads(network, tuple(carried)))
    hopeless: dict[tuple[object, ...], Rejection | None] = {}
    rejections = []
    for flow in left_out:
        if (terms := _terms(flow)) not in hopeless:
            hopeless[terms] = None if alone.fits(flow) else never_fits(network, alone, flow)
        if (like := hopeless[terms]) is None:
            at, reason = losses.blame(flow)
            rejections.append(Rejection(flow.id, reason, "lost_to_others", at))
        else:
            rejections.append(replace(like, id=flow.id))
    return tuple(rejections)
