"""Filling a table of a chosen length greedily, shortest gap first.

This proves nothing, but it suits what the other methods handle worst: hundreds of tasks, or a
table limit not far above their number.
"""

from slotwheel.pinwheel.parts import Effort, Gaps, Table

_GOLDEN = 40503  # 2**16 over the golden ratio: its multiples scatter the tasks' first turns evenly
_EASY_LOAD = 900  # turns needed in a thousand slots


def spread(gaps: Gaps, max_slots: int, effort: Effort) -> Table | None:
    """Try the shortest lengths that leave plenty of slots free, then the roomiest others."""
    longest = min(max_slots, 8 * gaps[-1])
    sample = gaps[:: len(gaps) // min(24, 1 + effort.steps_left // (24 * len(gaps))) + 1]
    lengths = {longest}
    for halvings in range(min(8, (longest // len(gaps)).bit_length())):
        # Turns are wasted least where the length is a multiple of a gap.
        length = longest >> halvings
        lengths.update(length - length % gap or length for gap in sample)
    effort.spend(len(lengths) * len(gaps) // 2)
    loads = {n: -(-1000 * sum([-(-n // gap) for gap in gaps]) // n) for n in lengths}
    easy = sorted(n for n in lengths if loads[n] <= _EASY_LOAD)
    roomiest = sorted((n for n in lengths if loads[n] <= 1000), key=lambda n: (loads[n], n))
    for slots in dict.fromkeys([*easy[:2], *roomiest[: 4 + effort.steps_left // 20_000]]):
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
