"""Cutting a short table out of a long schedule.

A stretch of a valid schedule is itself a table if it holds every task and each gap across the seam
is short enough. Sets of slots are the bits of an integer, so one start is tried against every end
with one AND a task.
"""

from slotwheel.pinwheel.parts import Gaps, TaskTable, WorkLimit

_BITS_PER_STEP = 1024


def shortest_stretch(
    gaps: Gaps, turns: TaskTable, max_slots: int, work: WorkLimit
) -> TaskTable | None:
    """The shortest stretch of `turns` found that repeats validly within `max_slots`."""
    places: list[list[int]] = [[] for _ in gaps]
    for slot in range(len(turns) - 1, -1, -1):
        places[turns[slot]].append(slot)  # the next turn of each task is last in its list
    if not all(places) or not work.spend(2 * len(turns)):
        return None
    served = [sum([1 << slot for slot in slots]) for slots in places]
    recent: list[dict[int, int]] = [{} for _ in gaps]
    cost = 2 + len(turns) // _BITS_PER_STEP
    last_newcomer = max(slots[-1] for slots in places)
    best = None
    for start, first in enumerate(turns):
        last_end = min(start + max_slots, len(turns))
        ends = (1 << last_end) - (1 << last_newcomer) if last_newcomer < last_end else 0
        for task, gap in enumerate(gaps):
            if not ends:
                break
            span = min(gap - (places[task][-1] - start), len(turns))
            if span not in recent[task]:
                recent[task][span] = _smear(served[task], span)
                work.spend(cost * span.bit_length())
            ends &= recent[task][span]
            work.spend(cost)
        if ends:
            best = turns[start : (ends & -ends).bit_length()]
            max_slots = len(best) - 1
        places[first].pop()
        if not places[first] or not work.spend(cost):
            break
        last_newcomer = max(last_newcomer, places[first][-1])
    return best


def _smear(slots: int, span: int) -> int:
    """The slots that are less than `span` after one of `slots`."""
    covered = 1
    while covered < span:
        step = min(covered, span - covered)
        slots |= slots << step
        covered += step
    return slots
