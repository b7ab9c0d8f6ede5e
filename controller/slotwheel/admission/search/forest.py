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
# Equal smooth flows on lossy links would use all of theirs, and gain little by it.
_LEAST_WORK_FOR_EQUAL_LOSSY_FLOWS = 12_000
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
    unfolder, tops = Unfolder(network), None if uplinks is None else list(uplinks)
    # A high worth is nearly always enough, and lets a pass build on one that fell short.
    for strict in (False, True):
        trees, numbered = build_subtrees(network, flows, required, tops, strict=strict)
        above = {tree.node: uplinks[tree.node] if uplinks else ROOT_UPLINK for tree in trees}
        trees = [replace(t, uplink_bits=above[t.node].room_bits, capacity=None) for t in trees]
        work = _work_for(trees, flows, is_replan=bool(uplinks))
        meter = Meter(timer, int(work * (1 + _FURTHER_WORK * bool(further_levels))))
        best = _best_picks(trees, above, further_levels, work, Dispatcher(timer, executor, meter))
        groups, tops = sum([tree.groups for tree in trees]), []
        for tree in trees:
            pick, own = best[tree.node], numbered[tree.start : tree.stop]
            is_small = len(own) <= subsets.MOST_FLOWS and not (required or uplinks or tree.unit)
            if is_small and not _admits_all(tree, pick):
                share = work * tree.groups // groups
                if exact := subsets.best_subset(
                    network, own, pick.worth if pick else 0, share, meter
                ):
                    unfolder.add_tree(*exact)
                    continue
            if required and _lacks_required(pick, own, numbered, required):
                tops.append(tree.node)
            elif pick and pick.offer:
                unfolder.add_tree(pick.offer, numbered, above[tree.node])
        if not tops:
            break
    return unfolder.layout({"cut_short": is_over(timer)})


def _work_for(trees: Sequence[Subtree], flows: Sequence[Flow], *, is_replan: bool) -> int:
    groups = sum([tree.groups for tree in trees])
    least = _LEAST_WORK_FOR_EQUAL_FLOWS if all(tree.unit for tree in trees) else _LEAST_WORK
    is_smooth = (
        f.losses and f.burst_bits + f.downlink_burst_bits == f.rate_bits + f.downlink_rate_bits
        for f in flows
    )
    if all(is_smooth) and len({(f.terms[1:], f.utility) for f in flows}) == 1:
        return min(_MOST_WORK, max(_LEAST_WORK_FOR_EQUAL_LOSSY_FLOWS, _WORK_A_GROUP // 4 * groups))
    if is_replan:
        least = min(least, _MOST_WORK_A_GROUP_TO_REPLAN * groups)
    return min(_MOST_WORK, max(least, _WORK_A_GROUP * groups))


def _best_picks(
    trees: Sequence[Subtree],
    above: Mapping[str, Uplink],
    further_levels: tuple[levels.Level, ...] | None,
    work: int,
    dispatcher: Dispatcher,
) -> dict[str, Pick | None]:
    stages = [(levels.PAPER, work)]
    if further_levels:
        stages.append((further_levels, int(work * _FURTHER_WORK)))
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
    return best


def _lacks_required(
    pick: Pick | None, own: Sequence[Flow], numbered: Sequence[Flow], required: Container[str]
) -> bool:
    lots = pick.lots() if pick else ()
    carried = (flow for _, start, count, *_ in lots for flow in numbered[start : start + count])
    return sum(flow.id in required for flow in carried) < sum(flow.id in required for flow in own)


def _admits_all(tree: Subtree, pick: Pick | None) -> bool:
    return pick is not None and pick.worth >= tree.worth * (1 - ROUNDING)
