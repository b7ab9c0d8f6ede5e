"""From allocations to a table of their indexes. Slot 0 is a slot of the cell's uplink."""

from collections.abc import Sequence
from math import lcm

from slotwheel.admission.search.allocations import Allocation
from slotwheel.pinwheel import Method, fits, schedule

Turns = list[int | None]


def placed_table(allocations: Sequence[Allocation]) -> Turns:
    table: Turns = [None] * lcm(*(allocation.length for allocation in allocations))
    for index, allocation in enumerate(allocations):
        for slot in allocation.slots:
            table[slot :: allocation.length] = [index] * (len(table) // allocation.length)
    return table


def nested_table(periods: Sequence[int]) -> Turns:
    """For periods that each divide the next, with a density of at most 1."""
    table: Turns = [None] * max(periods)
    free = 0
    for index in sorted(range(len(periods)), key=periods.__getitem__):
        free = table.index(None, free)
        table[free :: periods[index]] = [index] * (len(table) // periods[index])
    return table


def tightened_nested_table(periods: Sequence[int]) -> Turns:
    """Shorten the longest periods while all still fit: small gaps leave deadlines some room."""
    longest = max(periods)
    for cap in sorted({*periods, *_halvings(periods)}):
        if sum(longest // min(period, cap) for period in periods) <= longest:
            return nested_table([min(period, cap) for period in periods])
    raise AssertionError("the periods have a density above 1")


def _halvings(periods: Sequence[int]) -> list[int]:
    """Periods below the longest that keep the chain of divisors."""
    distinct = set(periods)
    cap, found = max(periods), []
    while cap % 2 == 0 and all(cap // 2 % other == 0 or other >= cap for other in distinct):
        cap //= 2
        found.append(cap)
    return found


def pinwheel_table(gaps: Sequence[int], served: Sequence[int], max_slots: int) -> Turns:
    """A table for `gaps`, which are those of `served` that still carry something."""
    method: Method = "is" if fits(tuple(sorted(served)), "is", max_slots) else "auto"
    cap = len(gaps)
    while True:
        capped = [min(gap, cap) for gap in gaps]
        if fits(tuple(sorted(capped)), method, max_slots):
            return list(schedule(capped, method, max_slots=max_slots).table or ())
        if cap >= max(gaps):
            break
        cap += 1 + cap // 4
    # The solver is a heuristic, and may miss for a part what it found for the whole.
    others = list(served)
    for gap in gaps:
        others.remove(gap)
    whole = schedule([*gaps, *others], method, max_slots=max_slots).table or ()
    return [index if index is not None and index < len(gaps) else None for index in whole]
