"""Why an SLA was left out, in words that an operator can act on."""

from collections.abc import Iterable, Mapping, Sequence

from slotwheel.model import Cell, Flow, Network, Rejection
from slotwheel.planner.fill.room import Room
from slotwheel.planner.load import cell_loads
from slotwheel.planner.rejections.alone import Alone
from slotwheel.planner.rejections.lost import lost_to_others
from slotwheel.planner.rejections.never import never_fits


def explain(
    network: Network, cells: Mapping[str, Cell], carried: Iterable[Flow], left_out: Sequence[Flow]
) -> tuple[Rejection, ...]:
    """One rejection for each of `left_out`, in order, given the cells and the SLAs on them."""
    if not left_out:
        return ()
    room, alone, loads = Room(network, cells), Alone(network), cell_loads(network, tuple(carried))
    known: dict[tuple[object, ...], Rejection] = {}
    rejections = []
    for flow in left_out:
        terms = room.terms(flow), flow.stated_burst_bits
        if (like := known.get(terms)) is None:
            like = known[terms] = (
                lost_to_others(room, loads, flow)
                if alone.fits(flow)
                else never_fits(network, alone, flow)
            )
        offers = like.least_deadline_ns, like.largest_rate_bps
        rejections.append(Rejection(flow.id, like.reason, like.kind, like.at, *offers))
    return tuple(rejections)
