"""One timer for all the links of an event loop that beat at the same interval.

A lab runs hundreds of agents on one loop, and every link beats four times a second at each end.
A timer for each end would cost as much as the heartbeat itself.
"""

import asyncio
from collections.abc import Callable
from weakref import WeakValueDictionary

Beat = Callable[[float], None]


class Heartbeats:
    """Calls each `Beat` with the interval, at that interval. Beats missed in a pause are gone."""

    def __init__(self, loop: asyncio.AbstractEventLoop, interval_s: float) -> None:
        self._loop, self._interval_s = loop, interval_s
        self._beats: set[Beat] = set()
        self._timer: asyncio.TimerHandle | None = None

    def add(self, beat: Beat) -> None:
        self._beats.add(beat)
        if self._timer is None:
            self._timer = self._loop.call_later(self._interval_s, self._tick)

    def remove(self, beat: Beat) -> None:
        self._beats.discard(beat)
        if self._timer is not None and not self._beats:
            self._timer.cancel()
            self._timer = None

    def _tick(self) -> None:
        self._timer = self._loop.call_later(self._interval_s, self._tick)
        for beat in list(self._beats):
            if beat in self._beats:  # An earlier one may have closed its link.
                beat(self._interval_s)


_in_use = WeakValueDictionary[tuple[asyncio.AbstractEventLoop, float], Heartbeats]()


def heartbeats_every(interval_s: float) -> Heartbeats:
    """Those of the running loop."""
    key = asyncio.get_running_loop(), interval_s
    return _in_use.setdefault(key, Heartbeats(*key))
