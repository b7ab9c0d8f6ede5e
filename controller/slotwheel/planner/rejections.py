"""Why an SLA was left out, in words that an operator can act on."""

from collections.abc import Iterable, Mapping

from slotwheel.model import Cell, Flow, Network, Rejection


def explain(
    network: Network, cells: Mapping[str, Cell], carried: Iterable[Flow], left_out: Iterable[Flow]
) -> tuple[Rejection, ...]:
    """One rejection for each of `left_out`, in order, given the cells and the SLAs on them."""
    used = {parent: 1 - cell.table.count(None) / len(cell.table) for parent, cell in cells.items()}
    found = []
    for flow in left_out:
        route = network.routes[flow.node]
        if flow.deadline_slots < len(route):
            reason = f"can never fit here: its {len(route)} hops need a slot each"
            found.append(Rejection(flow.id, reason, "never_fits"))
        else:
            at = max(route, key=lambda node: used.get(node, 0))
            found.append(Rejection(flow.id, f"lost to others: the cell of {at} is full", at=at))
    return tuple(found)
