"""Throughput and active utility over time, for the live page's plots. It is kept in memory."""

from collections import Counter, deque
from dataclasses import dataclass, field

from slotwheel.report.facts import Facts
from slotwheel.service.monitoring.traffic import BEST_EFFORT, News

_POINTS = 120
# The seconds that one point covers: the plots span ten minutes, two hours and a day.
_STEPS = (5, 60, 720)
# Late data counts as wrong now for this long.
LATE_SECONDS = 60


@dataclass
class _Point:
    number: int
    seconds: float = 0
    bits: Counter[str] = field(default_factory=Counter)
    # The least and the most, so that a short outage shows in a long span too.
    active_utility: float = float("inf")
    sold_utility: float = 0

    def describe(self) -> list[float]:
        bits, down = self.bits, self.bits["downlink_delivered"]
        ways = max(0, bits["delivered"] - down), down, bits[BEST_EFFORT + "delivered"]
        rates = (round(each / self.seconds) for each in ways)
        return [self.number, *rates, self.active_utility, self.sold_utility]


class Trend:
    """Times are seconds on the monotonic clock, so that setting the wall clock bends no plot."""

    def __init__(self, now: float) -> None:
        self._began = self._now = now
        self._points = {step: deque[_Point](maxlen=_POINTS) for step in _STEPS}
        self._late_at: dict[str, float] = {}

    def add(self, now: float, news: News, active_utility: float, sold_utility: float) -> None:
        seconds, self._now = now - self._now, now
        for step, points in self._points.items():
            number = int((now - self._began) // step)
            if not points or points[-1].number != number:
                points.append(_Point(number))
            point = points[-1]
            point.seconds += seconds
            point.bits += news.bits
            point.active_utility = min(point.active_utility, active_utility)
            point.sold_utility = max(point.sold_utility, sold_utility)
        self._late_at |= dict.fromkeys(news.late_slas, now)
        self._late_at = {sla: at for sla, at in self._late_at.items() if now - at < LATE_SECONDS}

    def late_slas(self) -> frozenset[str]:
        return frozenset(self._late_at)

    def describe(self) -> list[Facts]:
        """A point is its number, bit/s up, down and of best effort, and active and sold utility."""
        return [
            {
                "stepSeconds": step,
                "length": _POINTS,
                "points": [point.describe() for point in points if point.seconds > 0],
            }
            for step, points in self._points.items()
        ]
