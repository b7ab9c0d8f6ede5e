"""The first batch of a tree, which is free to choose every table."""

from collections.abc import Sequence

from slotwheel.model import Budget, Flow, Network, total_utility
from slotwheel.model.live import Change, Live, Switch
from slotwheel.planner import lay_out
from slotwheel.switching.certify import certify
from slotwheel.switching.draft import Draft
from slotwheel.switching.finish import finish
from slotwheel.switching.room import takes_turns
from slotwheel.switching.search import Search


def idle_roots(network: Network, live: Live) -> set[str]:
    """The roots of the trees in which nothing constrains a new table."""
    terms = (terms for promise in live.promises.values() for terms in (promise, *promise.replaced))
    busy = {promise.route[-1] for promise in terms}
    # Even a grant that nobody uses keeps a half-duplex neighbour out of its slot.
    for parent, cell in live.cells.items():
        if parent in network.by_id and network.routes[parent][-1] not in busy:
            ends = (parent, *filter(None, cell.table))
            if any(cell.table) and any(takes_turns(network, node) for node in ends):
                busy.add(network.routes[parent][-1])
    return set(network.roots) - busy


def open_trees(network: Network, live: Live, flows: Sequence[Flow], budget: Budget) -> Change:
    """A change with only the new promises, and as much utility as the planner finds."""
    own = _searched(network, flows, budget)
    if len(own.admitted) < len(flows):
        planned = _planned(network, flows, budget)
        if _utility(planned) > _utility(own):
            own = planned
    switches = tuple(Switch(live.cell(switch.parent), switch.new) for switch in own.switches)
    return Change(promises=own.promises, steps=(switches,), admitted=own.admitted)


def _planned(network: Network, flows: Sequence[Flow], budget: Budget) -> Change:
    layout = lay_out(network, flows, budget=budget)
    promises = certify(network, flows, layout)
    switches = tuple(Switch(cell, cell) for cell in layout.cells.values() if cell.slices)
    return Change(promises=promises, steps=(switches,), admitted=tuple(promises))


def _searched(network: Network, flows: Sequence[Flow], budget: Budget, frame: int = 0) -> Change:
    draft = Draft(network, Live(), {})
    Search(draft, budget, frame).add(flows)
    return finish(draft)


def _utility(change: Change) -> float:
    return total_utility(promise.flow for promise in change.promises.values())
