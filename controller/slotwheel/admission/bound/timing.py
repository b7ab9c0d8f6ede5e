"""What deadlines allow, whatever the tables and their phases.

Look back from any slot, which has age 1. Each link has a last grant from which data still reaches
the root by that slot. It is older than the last such grant of the link above, no two senders of a
cell share it, and a device's is no older than the deadline of any SLA that it carries.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

# Pairs of (utility, age), utility rising and age falling: a sender whose last useful grant is older
# than `age` carries no more utility than the pair before allows.
Steps = list[tuple[int, int]]


def device_steps(offers: Iterable[tuple[int, int]]) -> Steps:
    """For one device, given each SLA's (oldest age that serves it, utility)."""
    by_age: dict[int, int] = {}
    for age, utility in offers:
        by_age[age] = by_age.get(age, 0) + utility
    return _accumulated(by_age, sum(by_age.values()))


def uplink_steps(senders: Sequence[tuple[Steps, int]], depth: int, top: int, bands: int) -> Steps:
    """For the uplink of a cell `depth` hops below its root, given (steps, copies) of its senders.

    Utility is cut into bands. Within a band each sender either earns it or not, so giving out
    distinct ages, oldest first, is optimal. Letting each band choose its own ages only adds.
    """
    if bands == 1:  # then the senders' ages say nothing that is worth its time
        return [(top, max(steps[0][1] for steps, _ in senders) - 1)] if top else []
    levels = sorted({utility for steps, _ in senders for utility, _ in steps})
    if len(levels) > bands:
        levels = [levels[len(levels) * (band + 1) // bands - 1] for band in range(bands)]
    by_age: dict[int, int] = {}
    floor = 0
    for level in levels:
        oldest: list[int] = []
        above_floor = (floor + 1, 0)
        for steps, copies in senders:
            if steps[-1][0] > floor:
                oldest += [steps[bisect_left(steps, above_floor)][1]] * copies
        oldest.sort(reverse=True)
        free = oldest[0]
        for age in oldest:
            free = (age if age < free else free) - 1
            if free < depth:
                break
            by_age[free] = by_age.get(free, 0) + level - floor
        floor = level
    return _accumulated(by_age, top)


def _accumulated(by_age: dict[int, int], top: int) -> Steps:
    steps: Steps = []
    total = 0
    for age in sorted(by_age, reverse=True):
        if total >= top:
            break
        total += by_age[age]
        steps.append((min(total, top), age))
    return steps
