"""Match the headings of a table to the fields that are wanted from it."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

from slotwheel.files.source import SourceFile
from slotwheel.model import InputError, units
from slotwheel.model.numbers import tidy

# A heading and its unit or remark, as in `Rate (in Mbps)`.
BRACKETED = re.compile(r"([^(\[]*)[(\[]\s*(?:in\s)?([^)\]]*)[)\]][\s:*]*", re.IGNORECASE)
_SUFFIXED = re.compile(r"(.*?)(?:\sin\s|[\s_/,-])+([^\s_,-]+)", re.IGNORECASE | re.DOTALL)
_LONGEST_HEADING = 100
_WORDS_IN_THEIR_OWN_RIGHT = ("county", "states", "stats")


# A `measure` is a number that may carry a unit, but on which no promise rests.
Role = Literal["name", "quantity", "number", "measure", "text"]


class Column(NamedTuple):
    """`unit` is added to cells that have none. The `name` columns say what a row is about."""

    position: int
    field: str
    unit: str | None
    role: Role


class Likeness(IntEnum):
    """How much a row looks like the header."""

    NONE = 0
    PARTIAL = 1  # It names some fields, but not all that a table needs.
    DOUBTFUL = 2  # It names those, but holds values too, as `From,1 May,To,31 May` does.
    COMPLETE = 3


class HeaderRules(Protocol):
    """What one kind of table calls its columns."""

    @property
    def advice(self) -> str:
        """What a header should say."""

    def columns(self, headings: Sequence[str]) -> list[Column]:
        """Those that mean something here."""

    def likeness(self, cells: Sequence[str], rows: Sequence[Sequence[str]]) -> Likeness:
        """`rows` are the top rows of the table, `cells` among them."""

    def match(self, source: SourceFile, line: int, headings: Sequence[str]) -> list[Column]:
        """As `columns`, but it refuses a faulty header and names the columns that are not used."""


@dataclass(frozen=True)
class Columns:
    """Rules with fixed fields, each with its kind of quantity if it carries a unit.

    `numbers` are the fields that hold plain numbers, and `shares` those of them that may be in
    percent. `synonyms` maps other headings to fields.
    A heading that nearly spells one of the `guarded` fields is refused rather than left out.
    """

    kinds: Mapping[str, units.Kind | None]
    required: Collection[str]
    numbers: Collection[str] = ()
    shares: Collection[str] = ()
    guarded: Collection[str] = ()
    synonyms: Mapping[str, str] = field(default_factory=dict)

    @property
    def advice(self) -> str:
        return f"it names the columns, out of: {', '.join(self.kinds)}"

    @cached_property
    def _fields(self) -> dict[str, str]:
        return {**{squeeze(key): key for key in self.kinds}, **self.synonyms}

    def field_named(self, heading: str) -> str | None:
        return self._fields.get(squeeze(heading))

    def columns(self, headings: Sequence[str]) -> list[Column]:
        found = (split_heading(heading, self) for heading in headings)
        return [
            Column(position, key, unit, self._role(key))
            for position, (key, unit) in enumerate(found)
            if key
        ]

    def _role(self, key: str) -> Role:
        if key in self.required:
            return "name"
        return "quantity" if self.kinds[key] else "number" if key in self.numbers else "text"

    def likeness(self, cells: Sequence[str], rows: Sequence[Sequence[str]]) -> Likeness:
        named = {column.field for column in self.columns(cells)}
        if named > set(self.required):
            return Likeness.COMPLETE
        return Likeness.PARTIAL if len(named) >= 2 else Likeness.NONE

    def match(self, source: SourceFile, line: int, headings: Sequence[str]) -> list[Column]:
        columns = self.columns(headings)
        check_repeats(source, line, [(column.position, column.field) for column in columns])
        extra = other_headings(headings, columns)
        absent = [key for key in self.kinds if all(key != each.field for each in columns)]
        guessed = check_spelling(source, line, extra, [k for k in absent if k in self.guarded])
        for key in absent:
            if key in self.required and key not in guessed:
                source.complain_at(line, key, "this column is missing")
        columns = [each._replace(unit=self._unit(source, line, each)) for each in columns]
        source.finish()
        source.warn_unused("columns", extra, line)
        return columns

    def _unit(self, source: SourceFile, line: int, column: Column) -> str | None:
        if column.field not in self.shares:
            return checked_unit(source, line, column.field, column.unit, self.kinds[column.field])
        if column.unit and column.unit != "%":
            message = f"in the header, {column.unit!r} is not a unit of a share; use % or none"
            source.complain_at(line, column.field, message)
        return column.unit


def squeeze(heading: str) -> str:
    return "".join(filter(str.isalnum, heading.casefold()))


def looks_like_a_value(cell: str) -> bool:
    return cell[:1].isdigit()


def with_unit(cell: str, unit: str | None) -> str:
    """A heading's unit holds for the cells that have none of their own."""
    return f"{cell} {unit}" if unit and (cell[-1].isdigit() or cell[-1] == ".") else cell


def other_headings(headings: Sequence[str], columns: Iterable[Column]) -> list[str]:
    used = {column.position for column in columns}
    return [each for position, each in enumerate(headings) if each and position not in used]


def check_repeats(source: SourceFile, line: int, fields: Iterable[tuple[int, str]]) -> None:
    firsts: dict[str, int] = {}
    for position, key in fields:
        if (first := firsts.setdefault(key, position)) != position:
            message = f"this column is repeated: {first + 1} and {position + 1}"
            source.complain_at(line, key, message)


def check_spelling(
    source: SourceFile, line: int | None, unused: Iterable[str], absent: Collection[str]
) -> list[str]:
    """Refuse each heading that nearly spells an absent field, and return those fields."""
    guessed: list[str] = []
    for heading in unused:
        if close := misspelt(heading, [key for key in absent if key not in guessed]):
            advice = f"did you mean {close!r}? If not, rename it"
            source.complain_at(line, heading, f"unknown column; {advice}")
            guessed.append(close)
    return guessed


def split_heading(heading: str, columns: Columns) -> tuple[str | None, str | None]:
    """The field and the unit in `Rate (Mbit/s)`, `deadline_ms` or `ID`."""
    if len(heading) > _LONGEST_HEADING:
        return None, None
    heading = tidy(heading)
    if key := columns.field_named(heading):
        return key, "%" if key in columns.shares and "%" in heading else None
    if (found := BRACKETED.fullmatch(heading)) and (key := columns.field_named(found[1])):
        return key, found[2].strip()
    if (found := _SUFFIXED.fullmatch(heading)) and (key := columns.field_named(found[1])):
        kind = columns.kinds[key]
        if kind and units.is_unit(found[2].lower(), kind):
            return key, found[2]
    return None, None


def misspelt(heading: str, absent: Collection[str]) -> str | None:
    """A field such as `burst`, dropped for a slip, would silently weaken a promise."""
    bare = re.split(r"[(\[]", heading[:_LONGEST_HEADING])[0]
    whole, first = squeeze(bare), squeeze(re.split(r"[\s_]", bare)[0])
    if whole in _WORDS_IN_THEIR_OWN_RIGHT:
        return None
    for key in absent:
        slips = 1 if len(key) < 7 else 2
        if is_within(whole, squeeze(key), slips) or (first != key and is_within(first, key, slips)):
            return key
    return None


def is_within(word: str, key: str, slips: int) -> bool:
    """Whether that many added, dropped, changed or swapped letters turn `word` into `key`."""
    while word and key and word[0] == key[0]:
        word, key = word[1:], key[1:]
    if word == key or not slips:
        return word == key
    rests = [(word[1:], key), (word, key[1:]), (word[1:], key[1:])]
    if word[:2] == key[1::-1]:
        rests.append((word[2:], key[2:]))
    return any(is_within(*rest, slips - 1) for rest in rests)


def checked_unit(
    source: SourceFile, line: int, key: str, unit: str | None, kind: units.Kind | None
) -> str | None:
    if not unit or kind is None:
        return None
    if unit.upper().endswith("BPS") and unit.isupper():
        unit = unit.lower()
    try:
        units.unit_scale(unit, kind)
    except InputError as error:
        source.complain_at(line, key, f"in the header, {error}")
    # Headers are often put in lower case wholesale, which turns bytes into bits.
    if kind == "size" and unit.islower() and unit.endswith("b"):
        advice = f"write {unit[:-1]}B for bytes or {unit}it for bits"
        source.complain_at(line, key, f"in the header, {unit!r} is ambiguous; {advice}")
    return unit
