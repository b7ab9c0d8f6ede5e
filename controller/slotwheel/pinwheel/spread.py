"""Filling a table of a chosen length greedily, shortest gap first.

This proves nothing, but it suits what the other methods handle worst: hundreds of tasks, or a
table limit not far above their number.
"""

from slotwheel.pinwheel.parts import Effort, Gaps, Table

_GOLDEN = 40503  # 2**16 over the golden ratio: its multiples scatter the tasks' first turns evenly


def spread(gaps: Gaps, max_slots: int, effort: Effort, *, lengths: int) -> Table | None:
    """Try the few lengths at which the tasks' turns leave the largest share of slots free."""
    longest = min(max_slots, 8 * gaps[-1])
    # Turns are wasted least where the length is a multiple of a gap.
    sample = gaps[:: len(gaps) // 24 + 1]
    candidates = {longest}
    for gap in sample:
        candidates.update(gap * max(1, longest // (gap * part)) for part in (1, 2, 4, 8))
    if not effort.spend(len(candidates) * len(gaps)):
        return None
    needs = {slots: sum([-(-slots // gap) for gap in gaps]) for slots in candidates}
    roomy = [slots for slots, turns in needs.items() if turns <= slots <= max_slots]
    for slots in sorted(roomy, key=lambda n: ((needs[n] << 20) // n, n))[:lengths]:
        if not effort.spend(3 * slots):
            return None
        if table := _fill(gaps, slots):
            return table
    return None


def _fill(gaps: Gaps, slots: int) -> Table | None:
    free = bytearray([1]) * (2 * slots)  # two laps, so that no search has to wrap
    owners: dict[int, int] = {}
    for task, gap in enumerate(gaps):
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
    return tuple(owners[place] for place in sorted(owners))
