"""How far this node's clock is from the controller's."""

import time
from dataclasses import dataclass
from typing import NamedTuple

DEFAULT_MAX_OFFSET_NS = 5_000_000


class Now(NamedTuple):
    unix_ns: int
    steady_ns: int


def read_clocks() -> Now:
    # The two readings must belong together, so take them again if the process was paused between.
    while True:
        before, unix_ns, after = time.monotonic_ns(), time.time_ns(), time.monotonic_ns()
        if after - before < 200_000:
            return Now(unix_ns, after)


@dataclass
class ClockCheck:
    """Ties the controller's clock to the steady one, so a step of the wall clock shows at once."""

    max_offset_ns: int = DEFAULT_MAX_OFFSET_NS
    # The least and the most that the controller's clock can be ahead of the steady clock.
    _ahead: tuple[int, int] | None = None

    def measure(self, sent_steady_ns: int, controller_unix_ns: int, now: Now) -> None:
        self._ahead = (controller_unix_ns - now.steady_ns, controller_unix_ns - sent_steady_ns)

    def fault(self, now: Now) -> str:
        """Why the clock is not fit to switch by, or nothing.

        Only the offset that the round trip cannot explain counts, so a slow link refuses nothing.
        """
        if self._ahead is None:
            return "its clock has not been checked yet"
        own = now.unix_ns - now.steady_ns
        least, most = self._ahead
        offset, way = (own - most, "ahead of") if own > most else (least - own, "behind")
        if offset <= self.max_offset_ns:
            return ""
        return (
            f"its clock is {duration_text(offset)} {way} the controller's, "
            f"and the limit is {duration_text(self.max_offset_ns)}"
        )


def duration_text(ns: int) -> str:
    return f"{ns / 1e9:,.0f} s" if ns >= 10**10 else f"{ns / 1e6:,.1f} ms"
