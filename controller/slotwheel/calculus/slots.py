"""Sets of slots that repeat, such as the grants of one link."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from math import gcd, lcm
from typing import NamedTuple

from slotwheel.model import Table


class Slots(NamedTuple):
    """Every slot t with `t % period` in `offsets`. `slots_of` makes equal sets compare equal."""

    period: int
    offsets: tuple[int, ...]
    gap: int  # the longest distance between two of them, or 0 if there are none

    def latest(self, slot: int) -> int:
        """The last of these slots at or before `slot`."""
        offset = slot % self.period
        index = bisect_right(self.offsets, offset)
        return slot - offset + self.offsets[index - 1] - (0 if index else self.period)

    def following(self, slot: int) -> int:
        """The first of these slots after `slot`."""
        offset = slot % self.period
        index = bisect_right(self.offsets, offset)
        later = self.offsets[index] if index < len(self.offsets) else self.offsets[0] + self.period
        return slot - offset + later

    def distances(self) -> list[int]:
        """From each of them to the next."""
        return _distances(self.period, self.offsets)

    def within(self, length: int) -> frozenset[int]:
        """The positions of a table of `length` slots that sooner or later fall on one of them."""
        common = gcd(self.period, length)
        residues = {offset % common for offset in self.offsets}
        return frozenset(at for residue in residues for at in range(residue, length, common))

    def meets(self, other: "Slots") -> bool:
        """Whether some slot is in both. Two offsets meet if they agree modulo the periods' gcd."""
        common = gcd(self.period, other.period)
        residues = {offset % common for offset in self.offsets}
        return any(offset % common in residues for offset in other.offsets)


NO_SLOTS = Slots(1, (), 0)
ALL_SLOTS = Slots(1, (0,), 1)


def slots_of(period: int, offsets: Iterable[int]) -> Slots:
    """These slots, with the least period."""
    ordered = tuple(sorted(offsets))
    if not ordered:
        return NO_SLOTS
    apart = _distances(period, ordered)
    count = len(apart)
    for part in range(1, count // 2 + 1):
        if count % part == 0 and apart[part:] == apart[:-part]:
            return Slots(sum(apart[:part]), ordered[:part], max(apart))
    return Slots(period, ordered, max(apart))


@lru_cache(maxsize=1 << 12)
def grants_in(table: Table) -> Mapping[str, Slots]:
    """Each sender's slots."""
    offsets: dict[str, list[int]] = {}
    for slot, sender in enumerate(table):
        if sender is not None:
            offsets.setdefault(sender, []).append(slot)
    return {sender: slots_of(len(table), own) for sender, own in offsets.items()}


@lru_cache(maxsize=1 << 12)
def used_in(table: Table) -> Slots:
    """The slots in which anyone sends."""
    return slots_of(len(table), (slot for slot, sender in enumerate(table) if sender is not None))


@lru_cache(maxsize=1 << 12)
def idle_in(table: Table) -> Slots:
    return slots_of(len(table), (slot for slot, sender in enumerate(table) if sender is None))


def either(sets: Sequence[Slots]) -> Slots:
    period = common_period(sets)
    return slots_of(period, frozenset[int]().union(*(each.within(period) for each in sets)))


def only(table: Table, senders: Iterable[str]) -> Table:
    """The table with all other senders' slots idle."""
    kept = set(senders)
    if kept.issuperset(grants_in(table)):
        return table
    return tuple(name if name in kept else None for name in table) if kept else (None,)


def common_period(sets: Iterable[Slots]) -> int:
    return lcm(*(each.period for each in sets))


def _distances(period: int, offsets: tuple[int, ...]) -> list[int]:
    return [b - a for a, b in pairwise((*offsets, offsets[0] + period))] if offsets else []
