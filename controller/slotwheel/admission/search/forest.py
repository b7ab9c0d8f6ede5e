"""The whole search: DSUM on every tree, and then, for `auto`, the other kinds of cell."""

from collections.abc import Container, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace

from slotwheel.admission.layout import Layout
from slotwheel.admission.search import levels, subsets
from slotwheel.admission.search.allocations import ROOT_UPLINK, Allocation, Uplink
from slotwheel.admission.search.dispatch import Dispatcher, make_room_for
from slotwheel.admission.search.effort import Meter
from slotwheel.admission.search.offers import Pick
from slotwheel.admission.search.passes import Task, better
from slotwheel.admission.search.state import ROUNDING
from slotwheel.admission.search.subtrees import Subtree, build_subtrees
from slotwheel.admission.search.unfold import Unfolder
from slotwheel.model import Flow, Network, Timer
from slotwheel.model.timer import is_over

# The work of DSUM's stage, in units of about a microsecond. Equal flows seldom need all of theirs.
_LEAST_WORK = 450_000
_LEAST_WORK_FOR_EQUAL_FLOWS = 900_000
_LEAST_WORK_FOR_EQUAL_LOSSY_FLOWS = 60_000
_WORK_A_GROUP = 400
_MOST_WORK_A_GROUP_TO_REPLAN = 5000
_MOST_WORK = 2_200_000
# The second stage has this many times as much.
_FURTHER_WORK = 1.6


def search_forest(
    network: Network,
    flows: Sequence[Flow],
    further_levels: tuple[levels.Level, ...] | None,
    timer: Timer,
    executor: Executor | None,
    required: Container[str] = (),
    uplinks: Mapping[str, Uplink] | None = None,
) -> Layout:
    """Whole trees, or else only the subtrees under `uplinks`.

    A subtree in which some of the `required` flows find no place is left out of the layout.
    """
    make_room_for(len(network.routes[network.top_down[-1]]))
    trees, numbered = build_subtrees(network, flows, required, uplinks)
    above = {tree.node: uplinks[tree.node] if uplinks else ROOT_UPLINK for tree in trees}
    trees = [replace(tree, uplink_bits=above[tree.node].room_bits, capacity=None) for tree in trees]
    groups = sum([tree.groups for tree in trees])
    least = _LEAST_WORK_FOR_EQUAL_FLOWS if all(tree.unit for tree in trees) else _LEAST_WORK
    if len({(flow.terms[1:], flow.utility) for flow in flows if flow.losses}) == 1:
        least = _LEAST_WORK_FOR_EQUAL_LOSSY_FLOWS if all(f.losses for f in flows) else least
    least = min(least, _MOST_WORK_A_GROUP_TO_REPLAN * groups) if uplinks else least
    work = min(_MOST_WORK, max(least, _WORK_A_GROUP * groups))
    stages = [(levels.PAPER, work)]
    if further_levels:
        stages.append((further_levels, int(work * _FURTHER_WORK)))
    meter = Meter(timer, sum([allowed for _, allowed in stages]))
    dispatcher = Dispatcher(timer, executor, meter)

    best: dict[str, Pick | None] = {tree.node: None for tree in trees}
    for stage, allowed in stages:
        # The second stage starts afresh: DSUM's polished plan would outshine its first passes.
        chosen = [tree for tree in trees if not _admits_all(tree, best[tree.node])]
        size = sum([tree.groups for tree in chosen])
        tasks = [
            Task(
                tree,
                Allocation(above[tree.node].spent, 1, above[tree.node].stride),
                spent=0,
                price=tree.token_price,
                levels=stage,
                work=allowed * tree.groups // size,
                fallback=best[tree.node],
            )
            for tree in chosen
        ]
        for tree, pick in zip(chosen, dispatcher.run_all(tasks), strict=True):
            best[tree.node] = better(best[tree.node], pick)

    unfolder = Unfolder(network)
    for tree in trees:
        pick, own = best[tree.node], numbered[tree.start : tree.stop]
        exact = None
        is_whole = not required and not uplinks
        if (
            is_whole
            and len(own) <= subsets.MOST_FLOWS
            and not tree.unit
            and not _admits_all(tree, pick)
        ):
            share = work * tree.groups // groups
            exact = subsets.best_subset(network, own, pick.worth if pick else 0, share, meter)
        if exact:
            unfolder.add_tree(*exact)
        elif pick and pick.offer:
            unfolder.add_tree(pick.offer, numbered, above[tree.node])
    return unfolder.layout({"cut_short": is_over(timer)})


def _admits_all(tree: Subtree, pick: Pick | None) -> bool:
    return pick is not None and pick.worth >= tree.worth * (1 - ROUNDING)
