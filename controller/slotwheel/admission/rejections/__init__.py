"""Why an SLA was left out, in words that an operator can act on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from slotwheel.admission.rejections.alone import Alone
from slotwheel.admission.rejections.lost import Losses
from slotwheel.admission.rejections.never import never_fits
from slotwheel.admission.room import Room
from slotwheel.calculus.load import cell_loads
from slotwheel.model import Cell, Flow, Network, Rejection
from slotwheel.model.sla import is_management


def explain(
    network: Network,
    cells: Mapping[str, Cell],
    carried: Iterable[Flow],
    left_out: Sequence[Flow],
    *,
    was_fitted: bool = False,
) -> tuple[Rejection, ...]:
    """One rejection for each of `left_out`, in order, given the cells and the SLAs on them."""
    if not left_out:
        return ()
    alone, room = Alone(network), Room(network, lambda node: cells.get(node) or Cell(node))
    losses = Losses(room, cell_loads(network, tuple(carried)), was_fitted=was_fitted)
    misfits: dict[tuple[object, ...], Rejection | None] = {}
    rejections = []
    for flow in left_out:
        if (terms := (*flow.terms, is_management(flow) and flow.id)) not in misfits:
            misfits[terms] = None if alone.fits(flow) else never_fits(network, alone, flow)
        if (like := misfits[terms]) is None:
            at, reason = losses.blame(flow)
            rejections.append(Rejection(flow.id, reason, "lost_to_others", at))
        else:
            rejections.append(replace(like, id=flow.id))
    return tuple(rejections)
