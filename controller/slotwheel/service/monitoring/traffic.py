"""The whole network's traffic, added up from its agents' reports."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from slotwheel_api.v1.agent_pb2 import Report
from slotwheel_api.v1.schedule_pb2 import Traffic

# What is counted of SLAs' traffic. The same after `BEST_EFFORT` is counted of all other traffic.
FATES = tuple(
    name.removesuffix("_bits") for name in Traffic.DESCRIPTOR.fields_by_name if "_bits" in name
)
BEST_EFFORT = "best_effort_"


@dataclass
class News:
    """What has happened since the last look."""

    bits: Counter[str] = field(default_factory=Counter)
    late_slas: set[str] = field(default_factory=set)


class TrafficTotals:
    """Sums that only rise, from agents' counters that restart and are forgotten."""

    def __init__(self) -> None:
        self.bits = Counter[str]()
        self._last: dict[str, Report] = {}

    def take(self, reports: Mapping[str, Report]) -> News:
        """An agent's first counts go into the sums, but are no news: they may be days old."""
        news = News()
        for node, report in reports.items():
            last = self._last.get(node)
            # A new stream starts with an empty report, and then repeats the old counts.
            if report is last or not (report.traffic or report.best_effort.ByteSize()):
                continue
            risen = _rise(last or Report(), report)
            self.bits += risen.bits
            if last is not None:
                news.bits += risen.bits
                news.late_slas |= risen.late_slas
            self._last[node] = report
        for node in self._last.keys() - reports.keys():
            del self._last[node]
        return news


def _rise(last: Report, report: Report) -> News:
    news = News()
    for sla, counted in report.traffic.items():
        bits = _more_bits(last.traffic.get(sla), counted)
        news.bits.update(bits)
        if bits.get("late"):
            news.late_slas.add(sla)
    for fate, more in _more_bits(last.best_effort, report.best_effort).items():
        news.bits[BEST_EFFORT + fate] = more
    return news


def _more_bits(before: Traffic | None, now: Traffic) -> dict[str, int]:
    if before == now:
        return {}
    old, new = ({f: max(0, getattr(each, f"{f}_bits", 0)) for f in FATES} for each in (before, now))
    has_restarted = any(new[fate] < old[fate] for fate in FATES)
    return new if has_restarted else {fate: new[fate] - old[fate] for fate in FATES}
