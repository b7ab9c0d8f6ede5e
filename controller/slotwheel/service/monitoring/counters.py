"""The metrics that come from events."""

from collections import Counter as Tally
from collections.abc import Mapping
from typing import Any, get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
)

from slotwheel.model.plan import RejectionKind
from slotwheel.service.views import Event

_BUCKETS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300)
_ENDINGS = {"release": "released", "expire": "expired", "lost": "lost"}
_FAILURES = {
    "store_failed": "store",
    "database_away": "store",
    "chore_failed": "chore",
    "reload_failed": "reload",
    "failed": "internal",
    "refusal": "refusal",
    "agent_lost": "agent_lost",
}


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
