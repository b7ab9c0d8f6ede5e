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

# The work of one stage, in units of roughly half a microsecond.
_LEAST_WORK = 1_200_000
_WORK_A_GROUP = 1_000
_MOST_WORK = 4_000_000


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
    work = min(_MOST_WORK, max(_LEAST_WORK, _WORK_A_GROUP * groups))
    meter = Meter(budget, work * (2 if further_rungs else 1))
    dispatcher = Dispatcher(budget, executor, meter)

    def stage(chosen: Sequence[Site], rungs: tuple[ladder.Rung, ...]) -> dict[str, Pick | None]:
        size = sum([tree.groups for tree in chosen])
        tasks = [
            Task(tree, ROOT_SEAT, 0, tree.token_price, rungs, work * tree.groups // size)
            for tree in chosen
        ]
        return dict(zip([tree.node for tree in chosen], dispatcher.run_all(tasks), strict=True))

    best = stage(trees, ladder.PAPER)
    if further_rungs:
        # The later stage starts afresh, since DSUM's polished plan would outshine its first passes.
        unfinished = [tree for tree in trees if not _admits_all(tree, best[tree.node])]
        for root, pick in stage(unfinished, further_rungs).items():
            best[root] = better(best[root], pick)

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
