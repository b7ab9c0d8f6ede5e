"""Searching a subtree with a given amount of work.

The subtree is searched whole, in passes of rising effort. When the next pass would cost too much,
its top cell is fixed, and each child's subtree goes on alone with the efforts that remain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from slotwheel.planner.recursion.branch import Branch
from slotwheel.planner.recursion.effort import Exhausted, Meter
from slotwheel.planner.recursion.ladder import Rung
from slotwheel.planner.recursion.offers import Offer, Pick
from slotwheel.planner.recursion.seats import Seat
from slotwheel.planner.recursion.sites import Site
from slotwheel.planner.recursion.state import ROUNDING
from slotwheel.planner.recursion.uplink import cut, room_for

# The part of a subtree's work that its passes may take from its children.
_SHARE_FOR_PASSES = 0.7
# Equal flows go straight to the finest pass if they have this much work for each group.
_AMPLE_WORK = 1_500
# A fresh pass this close to the fallback is likely to overtake it once its children are searched.
_FRESH_START = 0.95


@dataclass(frozen=True, slots=True)
class Task:
    """A subtree in a fixed seat. Its result depends on nothing else, wherever it is run."""

    site: Site
    seat: Seat
    spent: int
    price: float
    rungs: tuple[Rung, ...]
    work: int
    known: Pick | None = None  # the best so far
    fallback: Pick | None = None  # what to go on from if the passes fall well short of it


RunAll = Callable[[Sequence[Task]], list[Pick | None]]


def search(task: Task, meter: Meter, run_all: RunAll | None = None) -> Pick | None:
    """Something better than `task.known`, or None. `run_all` takes the children's tasks."""
    site, started = task.site, meter.spent
    best, rungs = _passes(task, meter)
    if task.fallback and (best is None or best.value < _FRESH_START * task.fallback.value):
        best = task.fallback
    if best and rungs and site.children and not _is_complete(task, best):
        rest = replace(task, rungs=rungs, work=task.work - (meter.spent - started))
        below = run_all or (lambda tasks: [search(each, meter) for each in tasks])
        best = better(best, _with_better_children(rest, best, below))
    return None if best is task.known or best is task.fallback else best


def better(held: Pick | None, other: Pick | None) -> Pick | None:
    if other and (held is None or other.value > held.value * (1 + ROUNDING)):
        return other
    return held


def _passes(task: Task, meter: Meter) -> tuple[Pick | None, tuple[Rung, ...]]:
    """The best that whole passes find, and the rungs that they did not reach."""
    site, best, rungs = task.site, task.known, task.rungs
    left = int(task.work * _SHARE_FOR_PASSES) if site.children else task.work
    # At an access point, or with equal flows, the passes in between seldom pay for themselves.
    leap = left >= _AMPLE_WORK * site.groups if site.unit else not site.children
    # States multiply with every level that branches, until a pass has shown by how much.
    steepness = max(1, min(site.height - 1, site.groups // site.height)) / 2
    # A half-duplex child has a state for every stride that it is offered.
    size = site.groups * (4 if any(child.half_duplex for child in site.children) else 1)
    used, is_measured = 0, False
    while rungs and not _is_complete(task, best):
        rung = rungs[0]
        expected = max(rung.growth * used, rung.least_work * size)
        if rung.effort.resolution and not is_measured:
            expected = int(expected * steepness)
        if rung.least_work and left < expected:
            break
        # Equal flows leap past the sketch too, and come back for it if their work runs out.
        leaping = leap and len(rungs) > 1 and bool(rung.least_work or site.unit)
        before = meter.spent
        meter.allow(left * 4 // 5 if leaping else left if rung.least_work else None)
        branch = Branch(site, (rungs[-1] if leaping else rung).effort, meter)
        try:
            best = better(best, branch.carry(task.seat, task.spent, task.seat.cost, task.price))
        except Exhausted:
            best = reduce(better, branch.salvage(task.seat, task.spent, task.price), best)
            if not leaping:
                break
            leap = False
        else:
            rungs, used = () if leaping else rungs[1:], meter.spent - before
            is_measured = rung.effort.resolution > 0
        left -= meter.spent - before
    return best, rungs


def _is_complete(task: Task, pick: Pick | None) -> bool:
    """Whether no search could carry more."""
    if pick is None:
        return False
    site = task.site
    if site.unit is not None and pick.bits >= pick.room:
        return True
    return pick.worth >= site.worth * (1 - ROUNDING)


def _with_better_children(task: Task, pick: Pick, run_all: RunAll) -> Pick | None:
    site, offer = task.site, pick.offer
    assert offer is not None
    children = {child.node: child for child in site.children}
    seated = {
        place: children[own.offer.node]
        for place, own in enumerate(offer.picks)
        if own.offer and own.offer.node is not None
    }
    groups = sum([child.groups for child in seated.values()])
    spent = task.spent + task.seat.cost
    tasks = [
        Task(
            child,
            offer.picks[place].seat,
            spent,
            offer.price,
            task.rungs,
            task.work * child.groups // groups,
            offer.picks[place],
        )
        for place, child in seated.items()
    ]
    picks = list(offer.picks)
    for place, found in zip(seated, run_all(tasks), strict=True):
        picks[place] = found or picks[place]
    revised = Offer(picks, offer.arrangement, offer.lane, offer.stride)
    revised.node, revised.price, revised.plainer = offer.node, offer.price, offer
    return cut(site, revised, task.seat, task.price, room_for(site, task.seat))[0]
