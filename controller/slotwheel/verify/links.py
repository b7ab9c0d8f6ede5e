"""One link's grants, and how long they can keep a steady stream waiting."""

from bisect import bisect_right
from itertools import pairwise
from math import gcd

from slotwheel.model import Table


def _shortest_repeat(distances: list[int]) -> int:
    count = len(distances)
    for length in range(1, count // 2 + 1):
        if count % length == 0 and distances[length:] == distances[:-length]:
            return length
    return count


class GrantCycle:
    """The slots of one link: every t with `t % period` in `offsets`, at the least such period."""

    __slots__ = ("_ages", "_distances", "_stride", "_waits", "gap", "offsets", "period")

    def __init__(self, period: int, offsets: tuple[int, ...]) -> None:
        ends = (*offsets, offsets[0] + period) if offsets else ()
        distances = [later - earlier for earlier, later in pairwise(ends)]
        count = _shortest_repeat(distances)
        self._distances = distances[:count]
        self._waits: dict[tuple[int, int], int] = {}
        self._ages: dict[tuple[int, int], int] = {}
        self._stride = gcd(*self._distances)
        self.period = sum(self._distances) or 1
        self.offsets = offsets[:count]
        self.gap = max(distances, default=0)

    def sustained_bits(self, slice_bits: int) -> int:
        """The most bits a slot that this slice keeps up with."""
        return slice_bits * len(self.offsets) // self.period

    def latest(self, slot: int) -> int:
        """The last of these slots at or before `slot`."""
        base = slot - slot % self.period
        index = bisect_right(self.offsets, slot - base)
        return base + self.offsets[index - 1] - (0 if index else self.period)

    def modulo(self, period: int) -> "GrantCycle":
        """The slots that are one of these in some repetition of `period`."""
        common = gcd(self.period, period)
        if common == self.period:
            return self
        return GrantCycle(common, tuple(sorted({offset % common for offset in self.offsets})))

    def oldest_at(self, onward: "GrantCycle") -> int:
        """At most how many slots before one of `onward`'s grants our last grant was."""
        # All of its grants fall on one residue of this divisor, in every cycle of ours.
        divisor = gcd(self.period, onward._stride)
        if divisor == 1:
            return self.gap
        if len(self.offsets) == 1:
            return self.gap - (self.offsets[0] - onward.offsets[0]) % divisor
        key = divisor, residue = divisor, onward.offsets[0] % divisor
        if key not in self._ages:
            self._ages[key] = max(
                distance - (offset + distance - residue) % divisor
                for offset, distance in zip(self.offsets, self._distances, strict=True)
            )
        return self._ages[key]

    def worst_wait(self, slice_bits: int, rate_bits: int) -> int:
        """The worst delay of a stream of `rate_bits` a slot, which the slice must sustain."""
        if slice_bits >= rate_bits * self.gap:
            return self.gap
        common = gcd(slice_bits, rate_bits)
        key = slice_bits, rate_bits = slice_bits // common, rate_bits // common
        if key not in self._waits:
            # The queue peaks just before a grant. Two cycles reach its steady state, because a
            # whole cycle adds nothing to it.
            backlog = peak = 0
            for distance in self._distances * 2:
                backlog += rate_bits * distance
                peak = max(peak, backlog)
                backlog = max(0, backlog - slice_bits)
            self._waits[key] = -(-peak // rate_bits)
        return self._waits[key]


NO_GRANTS = GrantCycle(1, ())
EVERY_SLOT = GrantCycle(1, (0,))

# A link as one SLA sees it: its grants, and the SLA's slice.
Hop = tuple[GrantCycle, int]


class GrantIndex:
    """Reads tables. Links with the same slots share one `GrantCycle`, and so its cached results."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, tuple[int, ...]], GrantCycle] = {}

    def read(self, table: Table) -> dict[str, GrantCycle]:
        slots: dict[str, list[int]] = {}
        for slot, sender in enumerate(table):
            if sender is not None:
                slots.setdefault(sender, []).append(slot)
        return {sender: self._shared(len(table), tuple(own)) for sender, own in slots.items()}

    def _shared(self, period: int, offsets: tuple[int, ...]) -> GrantCycle:
        if (period, offsets) not in self._known:
            made = GrantCycle(period, offsets)
            self._known[period, offsets] = self._known.setdefault((made.period, made.offsets), made)
        return self._known[period, offsets]
