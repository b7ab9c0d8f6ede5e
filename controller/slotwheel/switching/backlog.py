"""A link's virtual queue, which is fed one slot's worth of its reserved load in every slot.

A grant clears a `stride` of that queue. Strides and backlogs are in `UNIT`s of a slot's worth, so
that one figure serves every SLA on the link, whatever its rate.
"""

from collections.abc import Sequence
from functools import lru_cache

from slotwheel.model import Table
from slotwheel.model.limits import MAX_TABLE_SLOTS

UNIT = 720_720  # divisible by 1 to 16, so that the usual shares of a table are exact
LONGEST_STRIDE = MAX_TABLE_SLOTS * UNIT

# The slots of one link in a table, in order.
Offsets = tuple[int, ...]


def grants_of(table: Table) -> dict[str, Offsets]:
    slots: dict[str, list[int]] = {}
    for slot, sender in enumerate(table):
        if sender is not None:
            slots.setdefault(sender, []).append(slot)
    return {sender: tuple(own) for sender, own in slots.items()}


def distances(period: int, offsets: Sequence[int]) -> list[int]:
    """The slots from each grant back to the one before."""
    return [b - a for a, b in zip((offsets[-1] - period, *offsets), offsets, strict=False)]


def widest_stride(capacity_bits: int, load_bits: int, shares: int) -> int:
    """The longest stride whose slices fit in a grant, even when each of them is rounded up."""
    whole = capacity_bits // load_bits * UNIT
    return min(LONGEST_STRIDE, max(whole, (capacity_bits - shares) * UNIT // load_bits))


def slice_for(reserved_bits: int, stride: int) -> int:
    return -(-reserved_bits * stride // UNIT)


@lru_cache(maxsize=1 << 12)
def steady_wait(period: int, offsets: Offsets, stride: int, unit: int = UNIT) -> int | None:
    """The longest wait under a table that runs for ever, or None if the queue outgrows it."""
    if stride * len(offsets) < period * unit:
        return None
    apart = distances(period, offsets)
    if stride >= max(apart) * unit:
        return max(apart)
    backlog = peak = 0
    for distance in apart * 2:
        backlog += distance * unit
        if backlog > peak:
            peak = backlog
        backlog = backlog - stride if backlog > stride else 0
    return -(-peak // unit)


@lru_cache(maxsize=1 << 12)
def shortest_cycle(period: int, offsets: Offsets) -> tuple[int, Offsets]:
    """The same grants with the least period."""
    apart = distances(period, offsets)
    for count in range(1, len(apart)):
        if len(apart) % count == 0 and apart[count:] == apart[:-count]:
            return sum(apart[:count]), offsets[:count]
    return period, offsets
