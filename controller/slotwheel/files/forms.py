"""Turn a record's text into values, and say exactly what is wrong where that fails."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from functools import lru_cache
from itertools import islice
from typing import Any

from slotwheel.files.source import Null, Record, SourceFile
from slotwheel.model import InputError, Problem, units
from slotwheel.model.checks import check_id
from slotwheel.model.limits import MAX_ID_CHARACTERS
from slotwheel.model.names import difference, lookalikes
from slotwheel.model.numbers import parse_number, parse_whole, tidy
from slotwheel.model.wording import quoted

FORMAT = 1

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_FORMATTERS = {"time": units.format_time, "rate": units.format_rate, "size": units.format_size}
_ROUNDED_NUMBER = re.compile(r"[1-9](?:[.,][0-9]{1,5})?E\+[0-9]{2}")
_MOST_REMEMBERED = 20_000
_MOST_LOOKALIKES = 10

Reader = Callable[[str], Any]


@dataclass(frozen=True)
class QuantityReader:
    """Reads a time, rate or size, and rounds it the way that is safe for its field."""

    kind: units.Kind
    most: int
    round_up: bool = False
    may_be_zero: bool = False

    def __call__(self, text: str) -> int:
        amount = units.parse(text, self.kind, round_up=self.round_up)
        if amount == 0 and not self.may_be_zero:
            if units.parse(text, self.kind, round_up=True):
                raise InputError(f"{text!r} is so small that it rounds to zero")
            raise InputError(f"must be more than zero, but is {text!r}")
        if amount > self.most:
            raise InputError(f"{text!r} is above the limit of {_FORMATTERS[self.kind](self.most)}")
        return amount


@dataclass(frozen=True)
class ShareReader:
    """Reads `0.5%` or `0.005`."""

    least: float
    most: float

    def __call__(self, text: str) -> float:
        digits = tidy(text).removesuffix("%")
        is_percent = digits != tidy(text)
        exact = parse_number(digits) / (100 if is_percent else 1)
        if exact <= 1 and self.least <= float(exact) <= self.most:
            return float(exact)
        hint = f"; did you mean {digits}%?" if not is_percent and 1 <= exact <= 100 else ""
        bounds = f"from {format_share(self.least)} to {format_share(self.most)}"
        raise InputError(f"must be {bounds}, but is {text!r}{hint}")


def format_share(share: float) -> str:
    """Exact, so that reading it gives the same share."""
    if 0 < share < 1e-6:
        return repr(share)
    return f"{Decimal(repr(share)).scaleb(2).normalize():f}%"


@dataclass(frozen=True)
class ListReader:
    """Reads a list of words, or one text in which spaces, commas or semicolons part them."""

    each: Reader
    most: int

    def __call__(self, text: str) -> tuple[Any, ...]:
        words = text.replace(",", " ").replace(";", " ").split(maxsplit=self.most)
        if len(words) > self.most:
            raise InputError(f"has more than the limit of {self.most} entries")
        return tuple(map(self.each, words))


def whole(least: int, most: int) -> Reader:
    @lru_cache(maxsize=4096)  # A large plan has the same few slices over and over.
    def read(text: str) -> int:
        value = parse_whole(text)
        if value < least:
            raise InputError(f"must be at least {least}, but is {text!r}")
        if value > most:
            raise InputError(f"{text!r} is above the limit of {most:,}")
        return value

    return read


def number(most: int) -> Reader:
    """A whole number stays an int."""

    def read(text: str) -> int | float:
        if (exact := parse_number(text)) > most:
            raise InputError(f"{text!r} is above the limit of {most:,}")
        return int(exact) if exact.denominator == 1 else float(exact)

    return read


def one_of(*choices: str) -> Reader:
    def read(text: str) -> str:
        if (choice := text.strip().lower()) in choices:
            return choice
        listed = " or ".join(map(repr, choices))
        raise InputError(f"must be {listed}, not {quoted(text)}{did_you_mean(choice, choices)}")

    return read


def truth(text: str) -> bool:
    if (value := _TRUTHS.get(text.strip().lower())) is None:
        raise InputError(f"must be true or false, not {quoted(text)}")
    return value


def name(text: str) -> str:
    if 0 < len(text) <= MAX_ID_CHARACTERS and text.isascii():
        return text
    for problem in check_id(text, "id", None):
        raise InputError(problem.message)
    return text


def whole_name(text: str) -> str:
    """For tables in which rows with one name are one thing, so that a rounded name joins two."""
    if "E+" in text and _ROUNDED_NUMBER.fullmatch(text):
        raise InputError(
            f"a spreadsheet has rounded this id to {quoted(text)}, so several may look alike;"
            " format the column as text, and fill it again"
        )
    return name(text)


def closest(word: str, known: Iterable[str], cutoff: float = 0.7) -> str | None:
    close = get_close_matches(word[:80].lower(), list(known), n=1, cutoff=cutoff)
    return close[0] if close else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    close = closest(word, known)
    return f"; did you mean {close!r}?" if close else ""


def is_absent(value: object) -> bool:
    return value is None or type(value) is Null


class Form:
    """The keys that one kind of record has, and how each is read.

    `others` are keys that the caller reads itself. Any further key is refused, or, if the form is
    `lenient`, named in a warning. `ids` are the keys whose value is an id even where it is spelt
    `null`.
    """

    def __init__(
        self,
        source: SourceFile,
        readers: Mapping[str, Reader],
        *,
        required: Collection[str] = (),
        ids: Collection[str] = (),
        others: Collection[str] = (),
        lenient: bool = False,
    ) -> None:
        self._source = source
        self._readers = readers
        self._required = required
        self._ids = ids
        self._others = others
        self._lenient = lenient
        # A large batch repeats a few rates and deadlines, so each is parsed once.
        self._seen: dict[str, dict[str, Any]] = {key: {} for key in readers}

    def read(self, record: Record) -> dict[str, Any]:
        """The sound values. Whatever is left out for a fault has been complained of."""
        values: dict[str, Any] = {}
        for key, raw in record.items():
            seen = self._seen.get(key)
            if seen is None:
                self._check_other(record, key)
            elif type(raw) is str and raw in seen:
                values[key] = seen[raw]
            elif (text := raw if type(raw) is str else self._as_text(record, key)) is not None:
                try:
                    values[key] = self._readers[key](text)
                except InputError as error:
                    self._source.complain(record, key, str(error))
                    continue
                if len(seen) < _MOST_REMEMBERED:
                    seen[text] = values[key]
        for key in self._required:
            if key not in values:
                self._source.complain(record, key, "is missing")
        return values

    def _as_text(self, record: Record, key: str) -> str | None:
        raw = record[key]
        if isinstance(raw, bool):
            return str(raw).lower()
        takes_list = isinstance(self._readers[key], ListReader)
        if takes_list and isinstance(raw, list) and all(type(each) is str for each in raw):
            return " ".join(raw)
        if isinstance(raw, Null) and raw and key in self._ids:
            return str(raw)
        if not is_absent(raw):
            wanted = "a list of plain values" if takes_list else f"one value, not {describe(raw)}"
            self._source.complain(record, key, f"must be {wanted}")
        return None

    def _check_other(self, record: Record, key: str) -> None:
        if key in self._others or key.startswith("x-"):
            return
        if self._lenient:
            self._source.unused_keys[key] = None
            return
        known = [*self._readers, *(other for other in self._others if other != "$schema")]
        if key[:1].isdigit() and is_absent(record[key]):
            advice = "a comma inside {...} ends the value, so write decimals with a point"
        elif ":" in key:
            advice = "put a space after the colon"
        elif close := closest(key, known):
            advice = f"did you mean {close!r}?"
            if close not in record:
                self._source.excuse(record, close)
        else:
            advice = f"the keys here are {', '.join(known)}"
        self._source.complain(record, key or "''", f"unknown key; {advice}")


def describe(value: object) -> str:
    if isinstance(value, Record | list):
        return "a list" if isinstance(value, list) else "a mapping"
    return "nothing" if is_absent(value) else quoted(str(value))


def warn_of_lookalikes(source: SourceFile, what: str, names: Iterable[str]) -> None:
    for later, first in islice(lookalikes(names), _MOST_LOOKALIKES):
        pair = f"{quoted(first)} and {quoted(later)}"
        source.warn(f"{pair} are two {what}, though they differ only in {difference(first, later)}")


def as_document(source: SourceFile, tree: object, expected: str) -> Record:
    """The top of a file, once it is known to be of a format that this version reads."""
    if not isinstance(tree, Record):
        source.fail(f"expected {expected}, but found {describe(tree)}", 1)
    version = tree.get("format")
    if not is_absent(version) and version not in (str(FORMAT), f"{FORMAT}.0"):
        message = f"this slotwheel reads format {FORMAT}, not {describe(version)}"
        if isinstance(version, str) and version.isdigit() and version.strip("0"):
            message += "; the file comes from a newer version, so upgrade slotwheel"
        source.fail(message, source.line_of(tree, "format"), "format")
    return tree


def items_under(source: SourceFile, record: Record, key: str) -> list[object]:
    items = record.get(key)
    if isinstance(items, list):
        return items
    problem = f"must be a list, not {describe(items)}" if key in record else "is missing"
    source.complain(record, key, problem)
    return []


def records_under(source: SourceFile, record: Record, key: str) -> Iterator[Record]:
    for number, item in enumerate(items_under(source, record, key), 1):
        if isinstance(item, Record):
            yield item
        else:
            message = f"entry {number} must be a mapping of keys to values, not {describe(item)}"
            source.complain_at(source.line_of(record, key), key, message)


def place_problems(
    source: SourceFile, problems: Iterable[Problem], origins: Mapping[str, Record], top: Record
) -> None:
    """Give the model's problems the line of the record that each subject came from."""
    for problem in problems:
        record = top if problem.subject is None else origins.get(problem.subject, top)
        source.complain(record, problem.field, problem.message)
