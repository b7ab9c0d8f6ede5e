"""Filling a table of a chosen length greedily, shortest gap first.

This proves nothing, but it suits what the other methods handle worst: hundreds of tasks, or a
table limit not far above their number.
"""

from slotwheel.pinwheel.parts import Gaps, TaskTable, WorkLimit

_GOLDEN = 40503  # 2**16 over the golden ratio: its multiples scatter the tasks' first turns evenly
_EASY_LOAD = 900  # turns needed in a thousand slots


def spread(gaps: Gaps, max_slots: int, work: WorkLimit) -> TaskTable | None:
    """Try the shortest lengths that leave plenty of slots free, then the roomiest others."""
    longest = min(max_slots, 8 * gaps[-1])
    sample = gaps[:: len(gaps) // min(24, 1 + work.steps_left // (24 * len(gaps))) + 1]
    lengths = {longest}
    for halvings in range(min(8, (longest // len(gaps)).bit_length())):
        # Turns are wasted least where the length is a multiple of a gap.
        length = longest >> halvings
        lengths.update(length - length % gap or length for gap in sample)
    work.spend(len(lengths) * len(gaps) // 2)
    loads = {n: -(-1000 * sum([-(-n // gap) for gap in gaps]) // n) for n in lengths}
    easy = sorted(n for n in lengths if loads[n] <= _EASY_LOAD)
    roomiest = sorted((n for n in lengths if loads[n] <= 1000), key=lambda n: (loads[n], n))
    for slots in dict.fromkeys([*easy[:2], *roomiest[: 4 + work.steps_left // 20_000]]):
        if not work.spend(3 * slots):
            return None
        if table := _fill(gaps, [None] * slots, 0):
            return table
    return None


def spread_around(
    gaps: Gaps, frame: list[int | None], placed: int, max_slots: int, work: WorkLimit
) -> TaskTable | None:
    """Repeat a short table for the first tasks, and put the others in its free slots."""
    most = min(max_slots, 8 * gaps[-1]) // len(frame)
    for laps in sorted({most * eighths // 8 for eighths in (1, 2, 4, 6, 7, 8)} - {0}):
        slots = laps * len(frame)
        if sum([-(-slots // gap) for gap in gaps[placed:]]) <= laps * frame.count(None):
            if not work.spend(2 * slots):
                return None
            if table := _fill(gaps, frame * laps, placed):
                return table
    return None


def _fill(gaps: Gaps, owners: list[int | None], placed: int) -> TaskTable | None:
    slots = len(owners)
    free = bytearray([owner is None for owner in owners]) * 2  # two laps, so no search has to wrap
    for task, gap in enumerate(gaps[placed:], placed):
        slot = free.find(1, (task * _GOLDEN & 0xFFFF) * slots >> 16)
        closing = slot + slots
        while True:
            if slot < 0:
                return None
            place = slot % slots
            owners[place] = task
            free[place] = free[place + slots] = 0
            if slot != place:
                slot, closing = place, closing - slots
            if slot + gap >= closing:
                break
            slot = free.rfind(1, slot + 1, slot + gap + 1)
    return tuple([owner for owner in owners if owner is not None])
