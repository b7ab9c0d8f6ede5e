"""The first batch of a tree, which is free to choose every table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, cycle, islice

from slotwheel.model import Budget, Flow, Network, total_utility
from slotwheel.model.limits import MAX_ID_CHARACTERS
from slotwheel.model.live import Change, Live, Switch
from slotwheel.planner import lay_out
from slotwheel.switching.aligning import align, pins_pay
from slotwheel.switching.certify import certify
from slotwheel.switching.draft import Draft
from slotwheel.switching.finish import finish
from slotwheel.switching.room import takes_turns
from slotwheel.switching.search import Search
from slotwheel.switching.splits import reservations

_MOST_SLAS_TO_COMPARE = 500
_MOST_SITES_TO_COMPARE = 100
_CROWD_PER_NODE = 14
# Batch by batch, allowances reach about this much of what DSUM admits at once.
_ONLINE_SHARE = 0.93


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
    """A change with only the new promises, and at least the utility of the planner's plan.

    Among layouts of that utility it takes the one that leaves the most to later batches: the
    planner is free to spend deadlines that this batch has no use for.
    """
    draft = Draft(network, Live(), {})
    best = finish(draft) if Search(draft, budget).add_all(flows) else None
    planned = None
    if best is None:
        best = planned = _planned(network, flows, budget)
    if len(flows) <= _MOST_SLAS_TO_COMPARE:
        for rival in _rivals(network, flows, planned, budget):
            if _utility(rival) >= _utility(best):
                best = rival
    switches = tuple(Switch(live.cell(switch.parent), switch.new) for switch in best.switches)
    return Change(promises=best.promises, steps=(switches,), admitted=best.admitted)


def _rivals(
    network: Network, flows: Sequence[Flow], planned: Change | None, budget: Budget
) -> Iterator[Change]:
    """Other layouts of the batch, the roomiest last."""
    pinning = pins_pay(network, flows)
    if planned is not None:
        if pinning:
            yield _reseated(network, planned)
        yield _searched(network, [flows], budget)
    if pinning:
        by_node: dict[str, list[Flow]] = {}
        for flow in sorted(flows, key=lambda flow: flow.id):
            by_node.setdefault(flow.node, []).append(flow)
        # The busiest nodes go first, as the first uplinks get the best slots.
        groups = sorted(by_node.values(), key=len, reverse=True)
        yield from (_searched(network, groups, budget, frame) for frame in _frames(network, flows))


def _planned(network: Network, flows: Sequence[Flow], budget: Budget) -> Change:
    layout = lay_out(network, flows, budget=budget)
    promises = certify(network, flows, layout)
    switches = tuple(Switch(cell, cell) for cell in layout.cells.values() if cell.slices)
    return Change(promises=promises, steps=(switches,), admitted=tuple(promises))


def _searched(
    network: Network, groups: Sequence[Sequence[Flow]], budget: Budget, frame: int = 0
) -> Change:
    draft = Draft(network, Live(), {})
    search = Search(draft, budget, frame)
    for group in groups:
        search.add(group)
    return finish(draft)


def _reseated(network: Network, planned: Change) -> Change:
    """The same SLAs on the same uplink grants, with each device granted as seldom as it can be."""
    draft = Draft(network, Live(), {})
    for switch in planned.switches:
        draft.touch([switch.parent])
        uplinks = tuple(sender if sender in network.by_id else None for sender in switch.new.table)
        draft.set_table(draft.cell(switch.parent), uplinks if any(uplinks) else (None,))
    for promise in sorted(planned.promises.values(), key=lambda p: p.flow.deadline_slots):
        if not align(draft, promise.flow, promise.reserved_bits, frame=1):
            return Change(promises={})
    return finish(draft)


def _frames(network: Network, flows: Sequence[Flow]) -> list[int]:
    """The periods for all uplinks under which more SLAs like these would fit than under DSUM.

    Each is tried on an imagined crowd, and the best comes last.
    """
    sites = [node.id for node in network.nodes if node.access_capacity_bps is not None]
    degrees = {len(children) for children in network.children.values()} - {0, 1}
    # A handful of SLAs says too little about those to come to commit a whole tree to.
    if not degrees or len(sites) > min(_MOST_SITES_TO_COMPARE, len(flows)):
        return []
    terms = cycle(sorted(flows, key=lambda flow: flow.id))
    # No name in a network is this long, so these clash with none.
    names = (f"{number:0{MAX_ID_CHARACTERS + 1}}" for number in count())
    crowd = [
        replace(next(terms), id=name, device=name, node=node)
        for node in sites
        for name in islice(names, _CROWD_PER_NODE)
    ]
    carried = lay_out(network, crowd, "dsum").reserved_bits
    to_beat = _ONLINE_SHARE * total_utility(flow for flow in crowd if flow.id in carried)
    scores = {frame: _aligned_utility(network, crowd, frame) for frame in sorted(degrees)[-3:]}
    return sorted((frame for frame in scores if scores[frame] > to_beat), key=scores.__getitem__)


def _aligned_utility(network: Network, crowd: Sequence[Flow], frame: int) -> float:
    draft = Draft(network, Live(), {})
    failed = set()
    for flow in crowd:
        terms = flow.node, flow.rate_bits, flow.burst_bits, flow.deadline_slots
        bits = next(reservations(draft, flow))
        if terms in failed or not draft.keep_if(align(draft, flow, bits, frame)):
            failed.add(terms)
    return total_utility(draft.newcomers())


def _utility(change: Change) -> float:
    return total_utility(promise.flow for promise in change.promises.values())
