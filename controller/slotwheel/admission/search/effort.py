"""How hard one pass of the search tries, and the count of work that ends it."""

from dataclasses import dataclass

from slotwheel.model import Timer
from slotwheel.model.timer import is_over

_WORK_BETWEEN_LOOKS_AT_THE_TIMER = 2_000


@dataclass(frozen=True, slots=True, kw_only=True)
class Effort:
    # States a hop may have over a whole deadline. At zero, each node has one state.
    resolution: int
    # Each gap of a menu is at least this much wider than the last.
    gap_growth: float = 1.0
    # A node's gap is at most this many times the number of senders in the cell.
    widest: float = 2
    # Longer strides are cut to a divisor, which keeps states few and tables short.
    longest_stride: int = 12
    # Prices to an octave, and how many a full link tries.
    price_steps: int = 1
    price_tries: int = 0
    # Chains of periods that a nested cell tries.
    chains: int = 1
    # Cells with up to this many distinct senders search all gaps, for so many steps.
    searched_senders: int = 0
    search_steps: int = 0
    # Whether to go on looking for fewer bits once every flow is in.
    thorough: bool = False
    # Whether to use the kinds of cell that the paper does not have.
    beyond_paper: bool = False
    aligned: bool = False
    # The most senders whose phases are searched together.
    aligned_senders: int = 7


class Exhausted(Exception):
    """A pass has used up its work or its time."""


class Meter:
    """Counts work in place of time, so that no result depends on the machine."""

    __slots__ = ("_elsewhere", "_limit", "_next_look", "_timer", "_total", "spent")

    def __init__(self, timer: Timer, total: int) -> None:
        """`total` is the most work expected, and serves only to report progress."""
        self._timer = timer
        self._total = total
        self._elsewhere = 0
        self._next_look = 0
        self._limit: int | None = None
        self.spent = 0

    def allow(self, work: int | None) -> None:
        """Start a pass. With None it runs to its end, whatever the timer says."""
        self._limit = None if work is None else self.spent + work
        self._next_look = self.spent

    def spend(self, work: int) -> None:
        self.spent += work
        if self.spent < self._next_look:
            return
        self._next_look = self.spent + _WORK_BETWEEN_LOOKS_AT_THE_TIMER
        self.report()
        if self._limit is not None:
            self._next_look = min(self._next_look, self._limit)
            if self.spent >= self._limit or is_over(self._timer):
                raise Exhausted

    def credit(self, work: int) -> None:
        """Count work done by another process toward progress."""
        self._elsewhere += work
        self.report()

    def report(self) -> None:
        self._timer.report(min(self.spent + self._elsewhere, self._total), self._total)
