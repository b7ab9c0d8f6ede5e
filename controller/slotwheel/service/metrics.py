"""Prometheus metrics. Labels come from fixed sets or the network's nodes, never from an SLA."""

import asyncio
from collections import Counter as Tally
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from slotwheel.model.plan import RejectionKind
from slotwheel.planner.load import cell_loads
from slotwheel.service.security.guard import Guard
from slotwheel.service.service import Service
from slotwheel.service.views import Event, SlaState, Snapshot
from slotwheel_api.v1.agent_pb2 import Report

_BUCKETS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300)
_ENDINGS = {"release": "released", "expire": "expired", "lost": "lost"}
_FAILURES = {
    "store_failed": "store",
    "chore_failed": "chore",
    "reload_failed": "reload",
    "failed": "internal",
    "refusal": "refusal",
    "agent_lost": "agent_lost",
}
_FATES = ("delivered", "late", "dropped")
# An SLA can start, end and be forgotten by its agents between two scrapes.
_SAMPLE_SECONDS = 1


class EventMetrics:
    """An observer that counts and times what the controller does."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ours: dict[str, Any] = {"namespace": "slotwheel", "registry": self.registry}
        self._admitted = Counter("slas_admitted", "SLAs that submits admitted.", **ours)
        self._rejected = Counter("slas_rejected", "SLAs that submits rejected.", ["kind"], **ours)
        self._ended = Counter("slas_ended", "SLAs that ended.", ["cause"], **ours)
        self._failures = Counter("failures", "Things that went wrong.", ["kind"], **ours)
        self._reloaded = Gauge("last_reload_ok", "0 if the last reload was refused.", **ours)
        self._reloaded.set(1)
        self._times = {
            kind: Histogram(f"{kind}_seconds", text, buckets=_BUCKETS, **ours)
            for kind, text in (
                ("submit", "From a batch's turn until its SLAs are active."),
                ("solve", "Planning and proving one change."),
                ("rollout", "Staging and committing one change."),
            )
        }
        # A series that first appears at 1 shows no increase, so each starts at 0.
        for counter, values in (
            (self._rejected, get_args(RejectionKind)),
            (self._ended, _ENDINGS.values()),
            (self._failures, (*_FAILURES.values(), "solve")),
        ):
            for value in values:
                counter.labels(value)
        ProcessCollector(registry=self.registry)

    def __call__(self, event: Event) -> None:
        kind = event.kind
        facts: Mapping[str, Any] = event.facts
        if kind in self._times:
            self._times[kind].observe(max(0, facts["seconds"]))
        if kind in _ENDINGS:
            self._ended.labels(_ENDINGS[kind]).inc(len(facts["ids"]))
        if kind in _FAILURES or (kind == "solve" and facts["failed"]):
            self._failures.labels(_FAILURES.get(kind, kind)).inc()
        if kind in ("reload", "reload_failed"):
            self._reloaded.set(kind == "reload")
        if kind == "submit":
            self._admitted.inc(len(facts["outcome"].admitted))
            for cause, count in Tally(each.kind for each in facts["outcome"].rejected).items():
                self._rejected.labels(cause).inc(count)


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
        links = self._service.engine.context.fleet.links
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
            expiries = guard.first_expiries(self._service.network.by_id)
            yield _gauges(
                "certificate_expiry_timestamp_seconds",
                "When the first certificate of this role expires.",
                "role",
                {role: when.timestamp() for role, when in expiries.items()},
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
