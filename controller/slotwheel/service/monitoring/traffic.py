"""The whole network's traffic, added up from its agents' reports."""

from collections.abc import Mapping

from slotwheel_api.v1.agent_pb2 import Report

_FATES = ("delivered", "late", "dropped")


class TrafficTotals:
    """Sums that only rise, from agents' counters that restart and are forgotten."""

    def __init__(self) -> None:
        self.bits = dict.fromkeys(_FATES, 0)
        self._last: dict[str, Report] = {}

    def take(self, reports: Mapping[str, Report]) -> None:
        for node, report in reports.items():
            last = self._last.get(node)
            # A new stream starts with an empty report, and then repeats the old counts.
            if report is last or not report.traffic:
                continue
            for sla, counted in report.traffic.items():
                now = _bits(counted)
                before = _bits(last.traffic[sla]) if last and sla in last.traffic else {}
                restarted = any(now[fate] < bits for fate, bits in before.items())
                for fate, bits in now.items():
                    self.bits[fate] += bits - (0 if restarted else before.get(fate, 0))
            self._last[node] = report
        for node in self._last.keys() - reports.keys():
            del self._last[node]


def _bits(counted: object) -> dict[str, int]:
    return {fate: max(0, getattr(counted, f"{fate}_bits")) for fate in _FATES}
