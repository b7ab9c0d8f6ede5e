"""The whole search: DSUM on every tree, and then, for `auto`, the other kinds of cell."""

from collections.abc import Sequence
from concurrent.futures import Executor

from slotwheel.model import Budget, Flow, Network
from slotwheel.planner.layout import Layout
from slotwheel.planner.recursion import ladder, subsets
from slotwheel.planner.recursion.dispatch import Dispatcher, make_room_for
from slotwheel.planner.recursion.effort import Meter, is_over
from slotwheel.planner.recursion.offers import Pick
from slotwheel.planner.recursion.passes import Task, better
from slotwheel.planner.recursion.seats import ROOT_SEAT
from slotwheel.planner.recursion.sites import Site, build_sites
from slotwheel.planner.recursion.state import ROUNDING
from slotwheel.planner.recursion.unfold import Unfolder

# The work of DSUM's stage, in units of about a microsecond. Equal flows seldom need all of theirs.
_LEAST_WORK = 450_000
_LEAST_WORK_FOR_EQUAL_FLOWS = 900_000
_WORK_A_GROUP = 400
_MOST_WORK = 2_200_000
# The second stage has this many times as much.
_FURTHER_WORK = 1.6


def search_forest(
    network: Network,
    flows: Sequence[Flow],
    further_rungs: tuple[ladder.Rung, ...] | None,
    budget: Budget,
    executor: Executor | None,
) -> Layout:
    make_room_for(len(network.routes[network.top_down[-1]]))
    trees, numbered = build_sites(network, flows)
    groups = sum([tree.groups for tree in trees])
    least = _LEAST_WORK_FOR_EQUAL_FLOWS if all(tree.unit for tree in trees) else _LEAST_WORK
    work = min(_MOST_WORK, max(least, _WORK_A_GROUP * groups))
    stages = [(ladder.PAPER, work)]
    if further_rungs:
        stages.append((further_rungs, int(work * _FURTHER_WORK)))
    meter = Meter(budget, sum([allowed for _, allowed in stages]))
    dispatcher = Dispatcher(budget, executor, meter)

    best: dict[str, Pick | None] = {tree.node: None for tree in trees}
    for rungs, allowed in stages:
        # The second stage starts afresh: DSUM's polished plan would outshine its first passes.
        chosen = [tree for tree in trees if not _admits_all(tree, best[tree.node])]
        size = sum([tree.groups for tree in chosen])
        tasks = [
            Task(
                tree,
                ROOT_SEAT,
                spent=0,
                price=tree.token_price,
                rungs=rungs,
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
        if len(own) <= subsets.MOST_FLOWS and not tree.unit and not _admits_all(tree, pick):
            share = work * tree.groups // groups
            exact = subsets.best_subset(network, own, pick.worth if pick else 0, share, meter)
        if exact:
            unfolder.add_tree(*exact)
        elif pick and pick.offer:
            unfolder.add_tree(pick.offer, numbered)
    return Layout(unfolder.cells, unfolder.reserved_bits, {"cut_short": is_over(budget)})


def _admits_all(tree: Site, pick: Pick | None) -> bool:
    return pick is not None and pick.worth >= tree.worth * (1 - ROUNDING)
