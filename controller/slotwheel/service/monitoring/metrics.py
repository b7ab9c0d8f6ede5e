"""Prometheus metrics. Labels come from fixed sets or the network's nodes, never from an SLA."""

import asyncio
from collections.abc import Collection, Iterator

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, Metric

from slotwheel.service.monitoring.counters import EventMetrics
from slotwheel.service.monitoring.gauges import gauge, gauges, state_gauges
from slotwheel.service.monitoring.sampler import Sampler
from slotwheel.service.monitoring.traffic import BEST_EFFORT
from slotwheel.service.security.guard import Guard

_TRAFFIC = {
    "delivered": "SLAs' data that was delivered, both ways.",
    "late": "SLAs' data that missed its deadline, both ways.",
    "dropped": "SLAs' data that was dropped, both ways.",
    "downlink_delivered": "The part of the delivered data that was going down.",
    "downlink_late": "The part of the late data that was going down.",
    "downlink_dropped": "The part of the dropped data that was going down.",
    "sent": "SLAs' data on the air, at every hop whose driver counts it.",
    BEST_EFFORT + "delivered": "Best-effort data that was delivered, both ways.",
    BEST_EFFORT + "dropped": "Best-effort data that was dropped, both ways.",
    BEST_EFFORT + "downlink_delivered": "Best-effort data that was delivered going down.",
    BEST_EFFORT + "downlink_dropped": "Best-effort data that was dropped going down.",
}


class Exporter:
    """Call it on the service's event loop."""

    def __init__(self, sampler: Sampler, events: EventMetrics, guard: Guard | None) -> None:
        self._sampler = sampler
        self._events = events
        self._guard = guard
        self._turn = asyncio.Lock()

    async def scrape(self) -> bytes:
        """In Prometheus's text format. A standby says nothing of the network: the leader does."""
        async with self._turn:
            found = self._sampler.snapshot()
            now = None if isinstance(found, str) else found
            ready = [
                gauge("leader", "1 on the controller that leads, 0 on a standby.", now is not None),
                *self._counted(),
                *self._certificates(now.network.by_id if now else ()),
            ]
            return await asyncio.to_thread(
                lambda: generate_latest(_Families([*ready, *(state_gauges(now) if now else ())]))
            )

    def _counted(self) -> Iterator[Metric]:
        for family in self._events.registry.collect():
            family.samples = [s for s in family.samples if not s.name.endswith("_created")]
            yield family
        bits = self._sampler.traffic.bits
        for fate, text in _TRAFFIC.items():
            yield CounterMetricFamily(f"slotwheel_{fate}_bytes", text, bits[fate] / 8)

    def _certificates(self, nodes: Collection[str]) -> Iterator[Metric]:
        if (guard := self._guard) is None:
            return
        yield CounterMetricFamily("slotwheel_denials", "Calls denied.", guard.denials)
        yield gauge("tls_files_ok", "0 while a TLS file is bad.", guard.files_are_good())
        yield gauges(
            "certificate_expiry_timestamp_seconds",
            "When the first certificate of this role expires.",
            "role",
            guard.first_expiries(nodes),
        )
        yield gauge(
            "revocation_list_next_update_timestamp_seconds",
            "When the first revocation list is due to be replaced.",
            guard.next_list_update(),
        )


class _Families(list[Metric]):
    def collect(self) -> list[Metric]:
        return self
