"""A set of slots that repeats, and how to pick few of them."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise


@dataclass(frozen=True, slots=True, eq=False)
class Slots:
    """Every slot t with `t % length` in `places`. Compared by identity, which caches cheaply."""

    length: int
    places: tuple[int, ...]
    gap: int  # zero if there are none

    @classmethod
    def of(cls, length: int, places: Iterable[int]) -> "Slots":
        ordered = tuple(sorted(places))
        return cls(length, ordered, max(_distances(length, ordered), default=0))

    def distances(self) -> list[int]:
        return _distances(self.length, self.places)

    def repeated(self, length: int) -> "Slots":
        """The same slots, written out over a multiple of the length."""
        if length == self.length:
            return self
        starts = range(0, length, self.length)
        return Slots(length, tuple(at + place for at in starts for place in self.places), self.gap)

    def sustains(self, slice_bits: int) -> int:
        """The bits a slot that this slice keeps up with."""
        return slice_bits * len(self.places) // self.length

    def latest(self, slot: int) -> int:
        """The last of these slots at or before `slot`."""
        place = slot % self.length
        index = bisect_right(self.places, place)
        return slot - place + self.places[index - 1] - (0 if index else self.length)


def _distances(length: int, places: tuple[int, ...]) -> list[int]:
    return [b - a for a, b in pairwise((*places, places[0] + length))] if places else []


def few(usable: Slots, own: Slots, gap: int, start: int = 0) -> Slots:
    """`own` and few more of `usable`, at most `gap` apart, which `usable` must allow.

    A link with no slots of its own begins at the usable one numbered `start`.
    """
    if 0 < own.gap <= gap:
        return own
    kept = own.repeated(usable.length).places
    chosen = _strides(usable, kept, gap, start)
    # The same number of slots, evenly spaced, needs smaller slices and leaves tidier holes.
    even = max(usable.gap, -(-usable.length // len(chosen)))
    if even < gap:
        chosen = min(_strides(usable, kept, even, start), chosen, key=len)
    return Slots.of(usable.length, chosen)


def _strides(usable: Slots, kept: tuple[int, ...], gap: int, start: int) -> list[int]:
    anchors = kept or (usable.places[start % len(usable.places)],)
    chosen = []
    for slot, end in pairwise((*anchors, anchors[0] + usable.length)):
        chosen.append(slot)
        while end - slot > gap:
            slot = usable.latest(slot + gap)
            chosen.append(slot)
    if not kept and len(chosen) > 1 and chosen[1] + usable.length - chosen[-1] <= gap:
        del chosen[0]
    return [slot % usable.length for slot in chosen]
