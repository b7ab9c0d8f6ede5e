"""Folding: many or long gaps become a few short ones, at little cost in density.

Two tasks with gaps a <= b can share one task of gap a / 2 in turn. Kawamura's proof that every
density up to 5/6 has a schedule rests on this step.
"""

from collections import Counter
from heapq import heapify, heappop, heappush
from itertools import cycle
from math import gcd, lcm
from typing import NamedTuple

from slotwheel.pinwheel.channels import share
from slotwheel.pinwheel.parts import Gaps, TaskTable, Turns, Wheel


class Folded(NamedTuple):
    gaps: Gaps
    members: tuple[list[int], ...]  # the original tasks that share each of the new ones


def fold(gaps: Gaps, cap: int) -> Folded:
    """Fold the two longest gaps while both exceed the cap, then lower a lone one to it."""
    heap = [(-gap, [task]) for task, gap in enumerate(gaps)]
    heapify(heap)
    while -heap[0][0] > cap:
        _, members = heappop(heap)
        if heap and -heap[0][0] > cap:
            negated, partners = heappop(heap)
            heappush(heap, (-(-negated // 2), members + partners))
        else:
            heappush(heap, (-cap, members))
    heap.sort(reverse=True)
    return Folded(tuple(-gap for gap, _ in heap), tuple(sorted(members) for _, members in heap))


def unfold(gaps: Gaps, folded: Folded, table: TaskTable) -> Wheel:
    """From a table for the folded gaps to a schedule for the original ones."""
    groups = [
        share(1, members, [(gaps[task] // base).bit_length() - 1 for task in members])
        for base, members in zip(folded.gaps, folded.members, strict=True)
    ]
    counts = Counter(table)
    laps = lcm(*(g.period // gcd(g.period, counts[task]) for task, g in enumerate(groups)))

    def turns() -> Turns:
        rotas = [cycle(group.order()) for group in groups]
        return (next(rotas[task]) for task in cycle(table))

    return Wheel(laps * len(table), turns)
