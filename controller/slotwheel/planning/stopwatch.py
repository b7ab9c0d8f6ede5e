"""A search's timer, on the real clock."""

import time
from collections.abc import Callable

Progress = Callable[[int, int], None]


class Stopwatch:
    def __init__(self, time_limit: float | None = None, progress: Progress | None = None) -> None:
        self._time_limit = time_limit
        self._progress = progress
        self._started = time.monotonic()

    def elapsed(self) -> float:
        return time.monotonic() - self._started

    def seconds_left(self) -> float | None:
        return None if self._time_limit is None else self._time_limit - self.elapsed()

    def report(self, done: int, total: int) -> None:
        if self._progress is not None:
            self._progress(done, total)
