"""Looks at the controller every second, for what a snapshot cannot show: sums and rates."""

import asyncio
import time
from contextlib import suppress

from slotwheel.service.monitoring.problems import utility_by_state
from slotwheel.service.monitoring.traffic import News, TrafficTotals
from slotwheel.service.monitoring.trend import Trend
from slotwheel.service.runtime.leadership import NotLeading
from slotwheel.service.service import Service
from slotwheel.service.views import Snapshot

# An SLA can start, end and be forgotten by its agents between two scrapes.
_SAMPLE_SECONDS = 1
# A large network is looked at less often, so that this takes little of the controller's time.
_REST_FACTOR = 20


class Sampler:
    """Call it on the service's event loop."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._news = News()
        self._utility: dict[str, float] = {}
        self._utility_due = float("-inf")
        self.traffic = TrafficTotals()
        self.trend = Trend(time.monotonic())

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_SAMPLE_SECONDS)
            with suppress(NotLeading):
                self._sample(time.monotonic())

    def snapshot(self) -> Snapshot | str:
        """The controller now, or why it does not lead."""
        try:
            self._count_traffic()
            return self._service.snapshot()
        except NotLeading as error:
            return str(error)

    def _sample(self, now: float) -> None:
        self._count_traffic()
        if now >= self._utility_due:
            began = time.thread_time()
            self._utility = utility_by_state(self._service.status())
            self._utility_due = now + _REST_FACTOR * (time.thread_time() - began)
        news, self._news = self._news, News()
        self.trend.add(now, news, self._utility["active"], sum(self._utility.values()))

    def _count_traffic(self) -> None:
        sessions = self._service.engine.context.fleet.sessions
        news = self.traffic.take({node: session.report for node, session in sessions.items()})
        self._news.bits += news.bits
        self._news.late_slas |= news.late_slas
