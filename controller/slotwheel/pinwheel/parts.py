"""What the pinwheel methods have in common. Inside the package, gaps are always sorted."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from math import lcm
from typing import NamedTuple

Gaps = tuple[int, ...]
TaskTable = tuple[int, ...]
Turns = Iterator[int | None]

_ONE = 1 << 60


class Wheel(NamedTuple):
    """A schedule that is not written out yet: its period may be far too long for that.

    `turns()` gives each slot's task for ever, None being idle, and repeats after `slots`.
    """

    slots: int
    turns: Callable[[], Turns]

    def unroll(self, slots: int) -> TaskTable:
        """The first slots, less the idle ones: leaving those out lengthens no gap."""
        return tuple(task for task in islice(self.turns(), slots) if task is not None)


class WorkLimit:
    """Work is counted, not timed, so that every machine gives the same answer.

    A step is roughly one pass of a plain inner loop.
    """

    __slots__ = ("steps_left",)

    def __init__(self, steps: int) -> None:
        self.steps_left = steps

    def spend(self, steps: int) -> bool:
        """False once the steps have run out."""
        self.steps_left -= steps
        return self.steps_left >= 0

    @property
    def spent(self) -> bool:
        return self.steps_left < 0


def is_overfull(gaps: Sequence[int]) -> bool:
    """Whether the density, the sum of 1 / gap, is over 1."""
    floor = sum([_ONE // gap for gap in gaps])
    if floor > _ONE or floor + len(gaps) <= _ONE:
        return floor > _ONE
    period = lcm(*gaps)
    return sum([period // gap for gap in gaps]) > period


def capped(gaps: Gaps, cap: int) -> Gaps:
    """A table for these tighter gaps serves the original ones too."""
    return gaps if gaps[-1] <= cap else tuple([min(gap, cap) for gap in gaps])
