"""The words with which people and tools say whether a link works, and what it is made of."""

import re
from functools import lru_cache

from slotwheel.files.importing.mesh import Standing
from slotwheel.model.numbers import tidy

_FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "1", "1.0", "on", "x", "\u2713"), True),
    **dict.fromkeys(("false", "no", "n", "0", "0.0", "off"), False),
}
_WIRES = frozenset(("ethernet", "wired", "wire", "cable", "fiber", "fibre", "pon", "gpon"))
_OUT_OF_SERVICE = frozenset((
    "planned", "potential", "proposed", "future", "pending", "down", "dead", "inactive", "offline",
    "disabled", "broken", "failed", "removed", "retired", "abandoned", "decommissioned",
    "disconnected", "unavailable", "unreachable", "candidate", "cancelled", "canceled", "faulty",
    "outage", "maintenance", "suspended", "blocked", "obstructed", "planning", "decommissioning",
    "deleted", "shutdown", "notconnected", "outofservice", "lowerlayerdown", "notpresent", "off",
    "cut",
))  # fmt: skip
_NEGATIONS = frozenset(("not", "no", "non", "out", "never"))
_IN_RESERVE = frozenset(("vpn", "tunnel", "backup", "standby", "degraded", "unstable"))
_IN_SERVICE = frozenset((
    "active", "up", "online", "ok", "alive", "enabled", "connected", "live", "existing",
    "installed", "operational", "running", "working", "deployed", "production", "service",
    "inservice", "available", "primary", "good", "ghz", "wireless", "wifi",
))  # fmt: skip
# These change no status's meaning. Any other word may, as in `to be installed` or `was active`.
_NEUTRAL = frozenset(("link", "radio", "is", "in", "and", "use", "g", "mhz", "ptp", "ptmp"))
_HARMLESS = _IN_SERVICE | _WIRES | _NEUTRAL
_WORD = re.compile(r"[^\W\d_]+")
_LONGEST = 100


def as_flag(value: object) -> bool | None:
    return _FLAGS.get(str(value).strip().lower())


@lru_cache(maxsize=1024)
def words_of(text: str) -> tuple[str, ...]:
    return tuple(_WORD.findall(tidy(text[:_LONGEST]).casefold()))


def is_wire(text: str) -> bool:
    return not _WIRES.isdisjoint(words_of(text))


@lru_cache(maxsize=1024)
def standing_of(text: str) -> tuple[Standing, str] | None:
    """What a status such as `Link down` or `not connected` means, or None if it is unknown."""
    words = words_of(text)
    for vocabulary, standing in (
        (_OUT_OF_SERVICE, Standing.UNUSABLE),
        (_IN_RESERVE, Standing.RESERVE),
    ):
        if word := next((word for word in words if word in vocabulary), None):
            return standing, f"marked {word}"
    is_in_service = not _IN_SERVICE.isdisjoint(words)
    if as_flag(text) is False or (is_in_service and not _NEGATIONS.isdisjoint(words)):
        return Standing.UNUSABLE, "marked as not in service"
    is_clear = (is_in_service or is_wire(text)) and _HARMLESS.issuperset(words)
    return (Standing.SOUND, "") if is_clear or as_flag(text) else None
