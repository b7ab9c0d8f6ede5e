"""Events as log lines."""

import logging

from slotwheel.service.views import Event, Outcome

_log = logging.getLogger("slotwheel.events")
_TROUBLE = (
    "agent_lost",
    "refusal",
    "degrade",
    "reload_failed",
    "chore_failed",
    "store_failed",
    "failed",
)
_ROUTINE = ("solve", "rollout")


def log_event(event: Event) -> None:
    """Values are quoted as Python would, so no caller's text can forge a line."""
    level = (
        logging.WARNING
        if event.kind in _TROUBLE
        else logging.DEBUG
        if event.kind in _ROUTINE
        else logging.INFO
    )
    facts = dict(event.facts)
    if isinstance(outcome := facts.pop("outcome", None), Outcome):
        facts |= {"admitted": len(outcome.admitted), "rejected": len(outcome.rejected)}
    shown = (
        f"{key}={round(value, 3) if isinstance(value, float) else value!r}"[:2000]
        for key, value in facts.items()
    )
    _log.log(level, "%s %s", event.kind, " ".join(shown))
