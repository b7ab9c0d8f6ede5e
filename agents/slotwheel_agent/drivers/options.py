"""Reads the values of `--option KEY=VALUE`, and refuses what makes no sense."""

import re
from collections.abc import Collection, Mapping

from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.durations import parse_duration_ns


class Options:
    def __init__(self, given: Mapping[str, str], known: Collection[str]) -> None:
        if unknown := sorted(set(given) - set(known)):
            raise Refusal(f"unknown option {unknown[0]!r}; this driver takes {', '.join(known)}")
        self._given = {key: value.strip() for key, value in given.items()}

    def text(self, key: str) -> str:
        return self._given.get(key, "")

    def count(self, key: str, least: int = 1) -> int | None:
        if key not in self._given:
            return None
        if not re.fullmatch(r"[0-9]{1,9}", self._given[key]) or int(self._given[key]) < least:
            raise self._refusal(key, "a whole number above 0" if least else "a whole number")
        return int(self._given[key])

    def time_ns(self, key: str, default: int) -> int:
        if key not in self._given:
            return default
        if (duration := parse_duration_ns(self._given[key])) is None:
            raise self._refusal(key, "a time with its unit, such as 125us, 50ms or 2s")
        return duration

    def flag(self, key: str, default: bool) -> bool:
        if key not in self._given:
            return default
        word = self._given[key].lower()
        if word not in ("true", "yes", "false", "no"):
            raise self._refusal(key, "true or false")
        return word in ("true", "yes")

    def _refusal(self, key: str, wanted: str) -> Refusal:
        return Refusal(f"option {key} must be {wanted}, not {self._given[key]!r}")
