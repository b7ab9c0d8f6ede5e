"""What a cell can give one sender, and the slots that the cell has to give."""

from functools import lru_cache
from math import gcd
from typing import NamedTuple

from slotwheel.calculus.waits import aligned_wait


class Allocation(NamedTuple):
    """One sender's place in a table.

    It adds at most `cost` slots to the delay of the sender's flows, if each has a slice of
    `length / grants` slots' worth of its reserved rate.
    """

    cost: int
    length: int
    # All its grants are a multiple of this apart. The sender's own cell may rely on that.
    stride: int = 1
    # Its gap, counted in the slots of its mask.
    turns: int = 0
    grants: int = 1
    # Its slots within `length`, where the kind of cell fixes them. Slot 0 is the uplink's.
    slots: tuple[int, ...] = ()


# The allocation of a root, whose uplink has no limit.
ROOT_ALLOCATION = Allocation(cost=0, length=1)


class Uplink(NamedTuple):
    """What the links above a subtree leave to it, if they are not to change."""

    spent: int  # the sum of their waits
    room_bits: int  # the reserved rates that they all hold
    # The lowest link's grants are all a multiple of `stride` from the slot `phase`.
    stride: int = 1
    phase: int = 0


ROOT_UPLINK = Uplink(0, 1 << 100)


class Mask(NamedTuple):
    """The slots that a cell uses: all of them, or all but every `skip`-th.

    A half-duplex node skips the slots of its uplink. If the mask is `aligned`, a cost is the wait
    until one of those slots, which is shorter than the gap.
    """

    skip: int = 0
    aligned: bool = False

    @property
    def stride(self) -> int:
        return 2 if self.skip == 2 else 1

    @property
    def run(self) -> int:
        """A sender is exactly periodic in real slots if its turns are a multiple of this."""
        return self.skip - 1 if self.skip else 1

    def most_turns(self, cost: int, gap: int) -> int:
        """The widest allocation that keeps within a cost and a gap in real slots."""
        if not self.skip:
            return cost if cost < gap else gap
        by_gap = gap * self.run // self.skip
        return min(by_gap, (cost + self.aligned) * self.run // self.skip)

    def real_length(self, length: int) -> int:
        return length // gcd(length, self.run) * self.skip if self.skip else length

    def safe_length(self, table_limit: int) -> int:
        """No table of up to this many of the mask's slots exceeds the limit."""
        return table_limit // (self.skip or 1)

    def stretch(self, table: list[int | None]) -> list[int | None]:
        if not self.skip:
            return table
        return [
            table[(slot - slot // self.skip - 1) % len(table)] if slot % self.skip else None
            for slot in range(self.real_length(len(table)))
        ]


ALL_SLOTS = Mask()


@lru_cache(maxsize=1 << 14)
def allocation_in(mask: Mask, turns: int, periodic: bool = False) -> Allocation:
    """A grant at least every `turns` slots of the mask; exactly so often if `periodic`."""
    if not mask.skip:
        return Allocation(turns, turns, turns if periodic else 1, turns)
    gap = turns - (-turns // mask.run)
    stride = gap if periodic and turns % mask.run == 0 else mask.stride
    return Allocation(gap - mask.aligned, gap, stride, turns)


@lru_cache(maxsize=1 << 14)
def aligned_allocation(period: int, lead: int, stride: int) -> Allocation:
    """Every `period`-th slot, starting `lead` slots before one of an uplink with this stride."""
    cost = aligned_wait(period, lead, stride)
    return Allocation(cost, period, period, period, slots=(-lead % period,))
