"""Checks on single values."""

from collections.abc import Iterator
from math import inf

from slotwheel.model.errors import InputError, Problem
from slotwheel.model.limits import MAX_ID_CHARACTERS


def check_id(value: object, field: str, subject: str | None) -> Iterator[Problem]:
    if not isinstance(value, str) or not value:
        yield Problem(f"must be text and not empty, but is {value!r}", field, subject)
    elif len(value) > MAX_ID_CHARACTERS:
        yield Problem(f"is longer than the limit of {MAX_ID_CHARACTERS} characters", field, subject)
    elif not value.isascii() and any("\ud800" <= character <= "\udfff" for character in value):
        yield Problem(f"{value!r} is not valid Unicode", field, subject)


def check_amount(
    value: object, field: str, subject: str | None, *, least: int, most: int, unit: str
) -> Iterator[Problem]:
    owner = "" if subject is None else f" (in {subject!r})"
    if not isinstance(value, int) or isinstance(value, bool):
        yield Problem(f"must be a whole number of {unit}, not {value!r}{owner}", field, subject)
    elif value < least:
        rule = "must be more than zero" if least else "must not be negative"
        yield Problem(f"{rule}, but is {value} {unit}{owner}", field, subject)
    elif value > most:
        yield Problem(f"is above the limit of {most:,} {unit}{owner}", field, subject)


def check_share(
    value: object, field: str, subject: str | None, *, least: float, most: float
) -> Iterator[Problem]:
    if not isinstance(value, (int, float)) or isinstance(value, bool) or not least <= value <= most:
        owner = "" if subject is None else f" (in {subject!r})"
        message = f"must be a number from {least:g} to {most:g}, not {value!r}{owner}"
        yield Problem(message, field, subject)


def check_time_limit(seconds: float | None) -> None:
    if seconds is not None and not 0 < seconds < inf:
        message = f"must be more than zero seconds, but is {seconds!r}"
        raise InputError([Problem(message, "time_limit")])
