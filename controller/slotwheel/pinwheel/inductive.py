"""Inductive Scheduling (IS), after Jones and Modiano.

Where S_xy fails, give the task with the shortest gap k exactly every k-th slot, and schedule the
rest in the slots that remain. The step is monotone and our S_xy is exact, so loosening a gap never
makes IS fail.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain, cycle
from math import gcd

from slotwheel.pinwheel.parts import Gaps, Turns, Wheel, WorkLimit, is_overfull
from slotwheel.pinwheel.two_bases import two_base_wheels


def inductive_wheels(gaps: Gaps, work: WorkLimit) -> Iterator[Wheel]:
    removed: Gaps = ()
    while True:
        for wheel in two_base_wheels(gaps, work):
            yield _reinsert(wheel, removed) if removed else wheel
        # Two tasks always suit S_xy, so a further step would find nothing new.
        if len(gaps) <= 2 or not work.spend(2 * len(gaps)):
            return
        shortest = gaps[0]
        removed += (shortest,)
        gaps = tuple([gap * (shortest - 1) // shortest for gap in gaps[1:]])  # k - ceil(k / k_j)
        if not gaps[0] or is_overfull(gaps):
            return


def _reinsert(inner: Wheel, removed: Gaps) -> Wheel:
    slots = inner.slots
    for gap in reversed(removed):
        slots = slots // gcd(slots, gap - 1) * gap
    return Wheel(slots, partial(_turns, inner, removed))


def _turns(inner: Wheel, removed: Gaps) -> Turns:
    turns: Turns = (None if task is None else task + len(removed) for task in inner.turns())
    for task, gap in reversed(list(enumerate(removed))):
        turns = chain.from_iterable(zip(cycle([task]), *[turns] * (gap - 1), strict=False))
    return turns
