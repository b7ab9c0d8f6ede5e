"""The ways to get a schedule that fits the table limit, each within a limit on work."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import cycle, islice
from math import gcd
from typing import Literal

from slotwheel.pinwheel.fold import fold, unfold
from slotwheel.pinwheel.inductive import inductive_wheels
from slotwheel.pinwheel.parts import Gaps, TaskTable, Wheel, WorkLimit, capped, is_overfull
from slotwheel.pinwheel.search import LONGEST_GAP, find_cycle, leaves_no_room
from slotwheel.pinwheel.shorten import shortest_stretch
from slotwheel.pinwheel.spread import spread, spread_around

Wheels = Callable[[Gaps, WorkLimit], Iterator[Wheel]]

_FOLD_CAPS = (8, 12, 16, 22, 32, 48, 64, 96, 128, LONGEST_GAP)
_FRAME_CAPS = (8, 12, 22, 32)
# One to three equal tasks, for each density that they can have, the densest first.
_STAND_INS = sorted(
    [(gap,) * count for count in (1, 2, 3) for gap in range(count + 1, 33) if gcd(gap, count) == 1],
    key=lambda equals: (equals[0] << 16) // len(equals),
)
_LONGEST_UNROLLED = 1 << 17


def by_rounding(gaps: Gaps, wheels: Wheels, max_slots: int, steps: int) -> Wheel | None:
    """S_xy or IS. If its tables are too long, try tighter gaps, then cutting one short."""
    # No table within the limit has a longer gap; the factor leaves room for rounding down.
    gaps = capped(gaps, 4 * max_slots)
    too_long = []
    for wheel in wheels(gaps, WorkLimit(steps)):
        if wheel.slots <= max_slots:
            return wheel
        too_long.append(wheel)
    if not too_long:
        return None  # Both methods are monotone, so tighter gaps would fail too.
    for wheel in _tighter_wheels(gaps, wheels, WorkLimit(steps)):
        if wheel.slots <= max_slots:
            return wheel
        too_long.append(wheel)
    work = WorkLimit(steps)
    for wheel in sorted(too_long, key=lambda wheel: wheel.slots):
        if table := _cut(gaps, wheel, max_slots, work):
            return _written(table)
        if work.spent:
            break
    return None


def by_spreading(gaps: Gaps, max_slots: int, steps: int) -> Wheel | None:
    table = spread(gaps, max_slots, WorkLimit(steps)) if len(gaps) <= max_slots else None
    return _written(table) if table else None


def by_framing(gaps: Gaps, max_slots: int, steps: int) -> Wheel | None:
    """Search for the few short gaps, which a greedy fill gets wrong, and fill in the long ones."""
    for placed in sorted({bisect_right(gaps, cap) for cap in _FRAME_CAPS} - {0, len(gaps)}):
        work = WorkLimit(steps)
        for frame in islice(_frames(gaps[:placed], gaps[placed:], work), 2):
            if table := spread_around(gaps, frame, placed, max_slots, work):
                return _written(table)
    return None


def _frames(head: Gaps, rest: Gaps, work: WorkLimit) -> Iterator[list[int | None]]:
    """Tables for `head`, those with the most free slots first. Stand-in tasks keep them free."""
    needed = sum([(1 << 32) // gap for gap in rest])
    for extra in _STAND_INS:
        if len(extra) << 32 < needed * extra[0]:
            return
        both = tuple(sorted(head + extra))
        if is_overfull(both):
            continue
        if not work.spend(share := work.steps_left // 4 + 100):
            return
        trying = WorkLimit(share)
        wheel = find_cycle(both, trying)
        table = wheel and _shortest(both, wheel, LONGEST_GAP, trying)
        work.spend(-max(0, trying.steps_left))
        if table:
            tasks = sorted(range(len(both)), key=(head + extra).__getitem__)
            yield [tasks[task] if tasks[task] < len(head) else None for task in table]


def by_search(gaps: Gaps, max_slots: int, steps: int) -> Wheel | Literal[False] | None:
    """Fold and search under rising caps. False proves that there is no schedule of any length."""
    tight = capped(gaps, max(2 * max_slots, LONGEST_GAP + 1))
    caps = [cap for cap in _FOLD_CAPS if cap < gaps[-1]]
    if gaps[-1] <= LONGEST_GAP:
        caps.append(gaps[-1])
    work = WorkLimit(steps)
    for cap in caps:
        if not work.spend(5 * len(gaps)):
            break
        folded = fold(tight, cap)
        if is_overfull(folded.gaps):
            continue
        # One hard cap must not starve the others.
        allowed = work.steps_left if cap == caps[-1] else work.steps_left // 2
        searching, cutting = WorkLimit(allowed), WorkLimit(allowed)
        wheel = find_cycle(folded.gaps, searching)
        if wheel is None and folded.gaps == gaps and not searching.spent:
            return False
        if wheel and (table := _shortest(folded.gaps, wheel, max_slots, cutting)):
            whole = unfold(tight, folded, table)
            if whole.slots <= max_slots:
                return whole
            if table := _cut(gaps, whole, max_slots, cutting):
                return _written(table)
        work.spend(allowed - max(0, min(searching.steps_left, cutting.steps_left)))
    return None


def is_crowded_out(gaps: Gaps, steps: int) -> bool:
    """True proves that the shortest gaps leave no slot for the next task."""
    work = WorkLimit(steps)
    for count in range(2, len(gaps)):
        head = gaps[:count]
        if head[-1] > LONGEST_GAP or work.spent:
            break
        # Where IS fits in one more task there is room, and no need to walk the whole graph.
        if next(inductive_wheels((*head, 1 << 20), work), None):
            continue
        if leaves_no_room(head, work):
            return True
    return False


def short_table(gaps: Gaps, wheel: Wheel, wheels: Wheels, steps: int) -> TaskTable:
    """The wheel's table, or a shorter one if a little work finds it."""
    if wheel.slots > 2 * len(gaps):
        tighter = _tighter_wheels(capped(gaps, wheel.slots), wheels, WorkLimit(steps))
        wheel = min((wheel, *tighter), key=lambda wheel: wheel.slots)
    return _shortest(gaps, wheel, wheel.slots, WorkLimit(steps)) or wheel.unroll(wheel.slots)


def _tighter_wheels(gaps: Gaps, wheels: Wheels, work: WorkLimit) -> Iterator[Wheel]:
    """A few wheels for each of a rising series of caps on the gaps."""
    cap = len(gaps)
    while cap < gaps[-1] and work.spend(2 * len(gaps)):
        cap += cap // 3 + 1
        if not is_overfull(tighter := capped(gaps, cap)):
            yield from islice(wheels(tighter, work), 4)


def _shortest(gaps: Gaps, wheel: Wheel, max_slots: int, work: WorkLimit) -> TaskTable | None:
    if wheel.slots > max_slots:
        return _cut(gaps, wheel, max_slots, work)
    table = wheel.unroll(wheel.slots)
    if len(table) <= 2 * len(gaps):
        return table
    return shortest_stretch(gaps, table + table, len(table) - 1, work) or table


def _cut(gaps: Gaps, wheel: Wheel, max_slots: int, work: WorkLimit) -> TaskTable | None:
    slots = min(wheel.slots + max_slots, 3 * max_slots + 256, _LONGEST_UNROLLED)
    slots = min(slots, work.steps_left // 8)
    work.spend(2 * slots + 50)
    return shortest_stretch(gaps, wheel.unroll(slots), max_slots, work) if slots > 0 else None


def _written(table: TaskTable) -> Wheel:
    return Wheel(len(table), lambda: cycle(table))
