"""Prometheus metrics. Labels come from fixed sets or the network's nodes, never from an SLA."""

import asyncio
from collections import Counter as Tally
from collections.abc import Iterator, Mapping
from typing import get_args

from prometheus_client import (
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from slotwheel.calculus.load import cell_loads
from slotwheel.service.monitoring.counters import EventMetrics
from slotwheel.service.monitoring.traffic import TrafficTotals
from slotwheel.service.security.guard import Guard
from slotwheel.service.service import Service
from slotwheel.service.views import SlaState, Snapshot

# An SLA can start, end and be forgotten by its agents between two scrapes.
_SAMPLE_SECONDS = 1


class Exporter:
    """Call it on the service's event loop."""

    def __init__(self, service: Service, events: EventMetrics, guard: Guard | None) -> None:
        self._service = service
        self._events = events
        self._guard = guard
        self._traffic = TrafficTotals()
        self._turn = asyncio.Lock()

    async def keep_sampling(self) -> None:
        while True:
            self._sample()
            await asyncio.sleep(_SAMPLE_SECONDS)

    def _sample(self) -> None:
        links = self._service.engine.context.fleet.sessions
        self._traffic.take({node: link.report for node, link in links.items()})

    async def scrape(self) -> bytes:
        """In Prometheus's text format."""
        async with self._turn:
            self._sample()
            now, ready = self._service.snapshot(), list(self._counted())
            return await asyncio.to_thread(
                lambda: generate_latest(_Families([*ready, *_state(now)]))
            )

    def _counted(self) -> Iterator[Metric]:
        for family in self._events.registry.collect():
            family.samples = [s for s in family.samples if not s.name.endswith("_created")]
            yield family
        for fate, bits in self._traffic.bits.items():
            text = f"Data that agents report as {fate}."
            yield CounterMetricFamily(f"slotwheel_{fate}_bytes", text, bits / 8)
        if (guard := self._guard) is not None:
            yield CounterMetricFamily("slotwheel_denials", "Calls denied.", guard.denials)
            yield _gauge("tls_files_ok", "0 while a TLS file is bad.", guard.files_are_good())
            yield _gauges(
                "certificate_expiry_timestamp_seconds",
                "When the first certificate of this role expires.",
                "role",
                guard.first_expiries(self._service.network.by_id),
            )
            yield GaugeMetricFamily(
                "slotwheel_revocation_list_next_update_timestamp_seconds",
                "When the first revocation list is due to be replaced.",
                guard.next_list_update(),
            )


def _state(now: Snapshot) -> Iterator[Metric]:
    network, agents = now.network, now.status.agents
    states = Tally(sla.state for sla in now.status.slas)
    yield _gauges("slas", "SLAs in force.", "state", {s: states[s] for s in get_args(SlaState)})
    yield _gauge("agents", "Nodes in the network.", len(agents))
    yield _gauge("agents_connected", "Agents with a stream.", sum(a.connected for a in agents))
    yield _gauge("agents_in_sync", "Agents that run their config.", sum(a.in_sync for a in agents))
    yield _gauge(
        "agents_faulty",
        "Connected agents that report a fault or cannot switch.",
        sum(a.connected and bool(a.faults or a.problem) for a in agents),
    )
    loads = cell_loads(network, [flow for flow in now.flows if flow.node in network.by_id])
    yield _gauges(
        "cell_load_ratio",
        "The share of a cell's slots that its SLAs' rates fill.",
        "cell",
        {
            node.id: loads[node.id]
            for node in network.nodes
            if node.access_capacity_bps or network.children[node.id]
        },
    )


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"slotwheel_{name}", text, value)


def _gauges(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"slotwheel_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


class _Families(list[Metric]):
    def collect(self) -> list[Metric]:
        return self
