"""Searching a subtree with a given amount of work.

The subtree is searched whole, in passes of rising effort. When the next pass would cost too much,
its top cell is fixed, and each child's subtree goes on alone with the efforts that remain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from slotwheel.admission.search.allocations import Allocation
from slotwheel.admission.search.branch import Branch
from slotwheel.admission.search.effort import Exhausted, Meter
from slotwheel.admission.search.levels import Level
from slotwheel.admission.search.offers import Offer, Pick
from slotwheel.admission.search.state import ROUNDING
from slotwheel.admission.search.subtrees import Subtree
from slotwheel.admission.search.uplink import cut, room_for

# The part of a subtree's work that its passes may take from its children.
_SHARE_FOR_PASSES = 0.7
# Equal flows go straight to the finest pass if they have this much work for each group.
_AMPLE_WORK = 1_500
# A fresh pass this close to the fallback is likely to overtake it once its children are searched.
_FRESH_START = 0.95


@dataclass(frozen=True, slots=True)
class Task:
    """A subtree in a fixed allocation. Its result depends on nothing else, wherever it is run."""

    subtree: Subtree
    allocation: Allocation
    spent: int
    price: float
    levels: tuple[Level, ...]
    work: int
    known: Pick | None = None  # the best so far
    fallback: Pick | None = None  # what to go on from if the passes fall well short of it


RunAll = Callable[[Sequence[Task]], list[Pick | None]]


def search(task: Task, meter: Meter, run_all: RunAll | None = None) -> Pick | None:
    """Something better than `task.known`, or None. `run_all` takes the children's tasks."""
    subtree, started = task.subtree, meter.spent
    best, levels = _passes(task, meter)
    if task.fallback and (best is None or best.value < _FRESH_START * task.fallback.value):
        best = task.fallback
    if best and levels and subtree.children and not _is_complete(task, best):
        rest = replace(task, levels=levels, work=task.work - (meter.spent - started))
        below = run_all or (lambda tasks: [search(each, meter) for each in tasks])
        best = better(best, _with_better_children(rest, best, below))
    return None if best is task.known or best is task.fallback else best


def better(held: Pick | None, other: Pick | None) -> Pick | None:
    if other and (held is None or other.value > held.value * (1 + ROUNDING)):
        return other
    return held


def _passes(task: Task, meter: Meter) -> tuple[Pick | None, tuple[Level, ...]]:
    """The best that whole passes find, and the levels that they did not reach."""
    subtree, best, levels = task.subtree, task.known, task.levels
    left = int(task.work * _SHARE_FOR_PASSES) if subtree.children else task.work
    # At an access point, or with equal flows, the passes in between seldom pay for themselves.
    may_skip = left >= _AMPLE_WORK * subtree.groups if subtree.unit else not subtree.children
    used, is_measured = 0, False
    while levels and not _is_complete(task, best):
        level = levels[0]
        if level.least_work and left < _expected_work(subtree, level, used, is_measured):
            break
        # Equal flows skip the first pass too, and come back for it if their work runs out.
        is_skipping = may_skip and len(levels) > 1 and bool(level.least_work or subtree.unit)
        before = meter.spent
        meter.allow(left * 4 // 5 if is_skipping else left if level.least_work else None)
        branch = Branch(subtree, (levels[-1] if is_skipping else level).effort, meter)
        try:
            best = better(
                best, branch.carry(task.allocation, task.spent, task.allocation.cost, task.price)
            )
        except Exhausted:
            best = reduce(better, branch.best_so_far(task.allocation, task.spent, task.price), best)
            if not is_skipping:
                break
            may_skip = False
        else:
            levels, used = () if is_skipping else levels[1:], meter.spent - before
            is_measured = level.effort.resolution > 0
        left -= meter.spent - before
    return best, levels


def _expected_work(subtree: Subtree, level: Level, last_used: int, is_measured: bool) -> int:
    # A half-duplex child has a state for every stride that it is offered.
    size = subtree.groups * (4 if any(child.half_duplex for child in subtree.children) else 1)
    expected = max(level.growth * last_used, level.least_work * size)
    # States multiply with every level that branches, until a pass has shown by how much.
    steepness = max(1, min(subtree.height - 1, subtree.groups // subtree.height)) / 2
    return int(expected * steepness) if level.effort.resolution and not is_measured else expected


def _is_complete(task: Task, pick: Pick | None) -> bool:
    """Whether no search could carry more."""
    if pick is None:
        return False
    subtree = task.subtree
    if subtree.unit is not None and pick.bits >= pick.room:
        return True
    return pick.worth >= subtree.worth * (1 - ROUNDING)


def _with_better_children(task: Task, pick: Pick, run_all: RunAll) -> Pick | None:
    subtree, offer = task.subtree, pick.offer
    assert offer is not None
    children = {child.node: child for child in subtree.children}
    served = {
        place: children[own.offer.node]
        for place, own in enumerate(offer.picks)
        if own.offer and own.offer.node is not None
    }
    groups = sum([child.groups for child in served.values()])
    spent = task.spent + task.allocation.cost
    tasks = [
        Task(
            child,
            offer.picks[place].allocation,
            spent,
            offer.price,
            task.levels,
            task.work * child.groups // groups,
            offer.picks[place],
        )
        for place, child in served.items()
    ]
    picks = list(offer.picks)
    for place, found in zip(served, run_all(tasks), strict=True):
        picks[place] = found or picks[place]
    revised = Offer(picks, offer.arrangement, offer.mask, offer.stride)
    revised.node, revised.price, revised.plainer = offer.node, offer.price, offer
    return cut(subtree, revised, task.allocation, task.price, room_for(subtree, task.allocation))[0]
