"""How long a search may go on. The caller owns the clock, so that the core reads none."""

from typing import Protocol


class Timer(Protocol):
    def seconds_left(self) -> float | None:
        """None without a time limit; searches then bound their own work by counting it.

        At zero or below, a search returns the best that it has.
        """

    def report(self, done: int, total: int) -> None:
        """Note progress. It may raise to cancel the search."""


class _Unlimited:
    def seconds_left(self) -> float | None:
        return None

    def report(self, done: int, total: int) -> None:
        pass


UNLIMITED: Timer = _Unlimited()


def is_over(timer: Timer) -> bool:
    seconds = timer.seconds_left()
    return seconds is not None and seconds <= 0
