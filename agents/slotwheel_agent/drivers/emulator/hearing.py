"""Which neighbours a node hears. A dead agent is a dead radio.

A neighbour is silent once a link that should be open has been closed, or mute, for the driver's
patience. One that was never heard may still be starting, or be of release 0.1.0, so there is no
word on it. The exception is a parent whose port takes no connection for ten times as long.
"""

import asyncio
from collections.abc import Callable, Collection

from slotwheel_agent.drivers.base import LinkReport
from slotwheel_agent.drivers.emulator.peer import BEATS_OF_PATIENCE

STARTING_PATIENCES = 10


class Hearing:
    def __init__(self, patience_s: float, notify: Callable[[], None]) -> None:
        self.reports: dict[str, LinkReport] = {}
        self._step_s = patience_s / BEATS_OF_PATIENCE
        self._notify = notify
        self._neighbours: Collection[str] = ()
        self._countdowns: dict[str, asyncio.TimerHandle] = {}

    def watch(self, neighbours: Collection[str]) -> None:
        """Forget all others."""
        self._neighbours = neighbours
        for node in self._countdowns.keys() - neighbours:
            self._countdowns.pop(node).cancel()
        for node in self.reports.keys() - neighbours:
            del self.reports[node]

    def heard(self, node: str) -> None:
        if countdown := self._countdowns.pop(node, None):
            countdown.cancel()
        self._report(node, is_silent=False)

    def missed(self, node: str, patiences: int) -> None:
        """It is silent unless it is heard within that many times the patience."""
        if node in self._neighbours and node not in self._countdowns:
            self._count_down(node, patiences * BEATS_OF_PATIENCE)

    def _count_down(self, node: str, steps: int) -> None:
        # In steps, so that a pause of this host uses up only one.
        if steps:
            loop = asyncio.get_running_loop()
            self._countdowns[node] = loop.call_later(
                self._step_s, self._count_down, node, steps - 1
            )
        else:
            self._countdowns.pop(node, None)
            self._report(node, is_silent=True)

    def _report(self, node: str, *, is_silent: bool) -> None:
        report = LinkReport(is_silent=is_silent)
        if node in self._neighbours and self.reports.get(node) != report:
            self.reports[node] = report
            self._notify()
