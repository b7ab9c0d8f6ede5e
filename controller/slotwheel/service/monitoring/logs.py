"""Events as structured log lines. Every value is JSON, so no caller's text can forge a line."""

import json
import logging
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime

from slotwheel.service.views import Event, Outcome

# journald cuts longer lines, so a long list of ids goes on in further ones.
_IDS_IN_A_LINE = 100

_log = logging.getLogger("slotwheel.events")
# Kinds that are not listed are information, unless they say that something failed.
_WARNINGS = (
    *("agent_lost", "refusal", "degrade", "lost", "link", "failover", "displace"),
    *("foreign_store", "stale_store", "duplicate_agent", "take_over", "outage"),
    *("clock_doubted", "clock_stepped"),
)
_LEVELS = {**dict.fromkeys(_WARNINGS, logging.WARNING), "database_away": logging.ERROR}


def log_event(event: Event) -> None:
    has_failed = event.kind.endswith("failed") or event.facts.get("failed")
    level = _LEVELS.get(event.kind, logging.WARNING if has_failed else logging.INFO)
    facts = dict(event.facts)
    if isinstance(outcome := facts.pop("outcome", None), Outcome):
        facts["admitted"] = tuple(admission.id for admission in outcome.admitted)
        facts["rejected"] = tuple(rejection.id for rejection in outcome.rejected)
    for part in _parts(facts):
        _log.log(level, event.kind, extra={"facts": part})


def _parts(facts: Mapping[str, object]) -> Iterator[Mapping[str, object]]:
    lists = {key: value for key, value in facts.items() if isinstance(value, tuple)}
    starts = range(0, max([1, *map(len, lists.values())]), _IDS_IN_A_LINE)
    for number, start in enumerate(starts, 1):
        shares = {key: ids[start : start + _IDS_IN_A_LINE] for key, ids in lists.items()}
        yield {**facts, **shares, **({"part": f"{number}/{len(starts)}"} if starts[1:] else {})}


def log_to_stderr(*, as_json: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(LineFormatter(as_json))
    logging.basicConfig(level=logging.INFO, handlers=[handler])


class LineFormatter(logging.Formatter):
    """One line for any record, ours or a library's."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        event, facts = record.msg, getattr(record, "facts", None)
        if facts is None:
            event, facts = "message", {"logger": record.name, "text": record.getMessage()}
        facts = {k: round(v, 3) if isinstance(v, float) else v for k, v in facts.items()}
        if record.exc_info:
            facts["traceback"] = self.formatException(record.exc_info)
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level = record.levelname.lower()
        if self._as_json:
            return _json({"time": when, "level": level, "event": event, **facts})
        return " ".join((when, level, event, *(f"{k}={_json(v)}" for k, v in facts.items())))


def _json(value: object) -> str:
    """Letters of any script stay readable; whatever could steer a terminal is escaped."""
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=str)
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else json.dumps(each)[1:-1] for each in text)
