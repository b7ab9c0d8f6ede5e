"""Match the headings of a table to the fields that are wanted from it."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from slotwheel.files.source import Source
from slotwheel.model import InputError, units
from slotwheel.model.numbers import tidy
from slotwheel.model.wording import quoted

_BRACKETED = re.compile(r"([^(\[]*)[(\[]\s*(?:in\s)?([^)\]]*)[)\]][\s:*]*", re.IGNORECASE)
_SUFFIXED = re.compile(r"(.*?)(?:\sin\s|[\s_/,-])+([^\s_,-]+)", re.IGNORECASE | re.DOTALL)
_LONGEST_HEADING = 100
_WORDS_IN_THEIR_OWN_RIGHT = ("county", "states")


@dataclass(frozen=True)
class Columns:
    """The fields of one kind of table, each with its kind of quantity if it carries a unit.

    `numbers` are the fields that hold plain numbers. `synonyms` maps other headings to fields.
    A heading that nearly spells one of the `guarded` fields is refused rather than left out.
    """

    kinds: Mapping[str, units.Kind | None]
    required: Collection[str]
    numbers: Collection[str] = ()
    guarded: Collection[str] = ()
    synonyms: Mapping[str, str] = field(default_factory=dict)

    def field_named(self, heading: str) -> str | None:
        squeezed = squeeze(heading)
        return squeezed if squeezed in self.kinds else self.synonyms.get(squeezed)


class Column(NamedTuple):
    position: int
    field: str
    unit: str | None


def squeeze(heading: str) -> str:
    return "".join(filter(str.isalnum, heading.casefold()))


def with_unit(cell: str, unit: str | None) -> str:
    """A heading's unit holds for the cells that have none of their own."""
    return f"{cell} {unit}" if unit and (cell[-1].isdigit() or cell[-1] == ".") else cell


def count_known(cells: Sequence[str], columns: Columns) -> int:
    return len({split_heading(cell, columns)[0] for cell in cells} - {None})


def match_header(source: Source, line: int, cells: Sequence[str], wanted: Columns) -> list[Column]:
    """Refuse a header that repeats, misspells or lacks a field. Warn of columns left out."""
    found: dict[str, Column] = {}
    extra = []
    for index, cell in enumerate(cells):
        key, unit = split_heading(cell, wanted)
        if key is None:
            extra += [cell] if cell else []
        elif key in found:
            first = found[key].position + 1
            source.complain_at(line, key, f"this column is repeated: {first} and {index + 1}")
        else:
            found[key] = Column(index, key, _checked_unit(source, line, key, unit, wanted))
    absent = [key for key in wanted.kinds if key not in found]
    for cell in extra:
        if close := _misspelt(cell, [key for key in absent if key in wanted.guarded]):
            advice = f"did you mean {close!r}? If not, rename it"
            source.complain_at(line, cell, f"unknown column; {advice}")
            absent.remove(close)
    for key in absent:
        if key in wanted.required:
            source.complain_at(line, key, "this column is missing")
    source.finish()
    if extra:
        source.warn(f"these columns are not used: {', '.join(map(quoted, extra))}", line)
    return list(found.values())


def with_units_row(
    headings: Sequence[str], cells: Sequence[str], wanted: Columns
) -> list[str] | None:
    """The headings with their units, if `cells` is a row that holds nothing but those."""
    merged, any_unit = list(headings), False
    for index, (heading, cell) in enumerate(zip(headings, cells, strict=False)):
        key, stated = split_heading(heading, wanted)
        unit = cell.strip("()[] ")
        if key is None or unit in ("", "-"):
            continue
        kind = wanted.kinds[key]
        if kind is None or stated not in (None, unit) or not units.is_unit(unit.lower(), kind):
            return None
        merged[index], any_unit = f"{key} ({unit})", True
    return merged if any_unit else None


def split_heading(heading: str, columns: Columns) -> tuple[str | None, str | None]:
    """The field and the unit in `Rate (Mbit/s)`, `deadline_ms` or `ID`."""
    if len(heading) > _LONGEST_HEADING:
        return None, None
    heading = tidy(heading)
    if key := columns.field_named(heading):
        return key, None
    if (found := _BRACKETED.fullmatch(heading)) and (key := columns.field_named(found[1])):
        return key, found[2].strip()
    if (found := _SUFFIXED.fullmatch(heading)) and (key := columns.field_named(found[1])):
        kind = columns.kinds[key]
        if kind and units.is_unit(found[2].lower(), kind):
            return key, found[2]
    return None, None


def _misspelt(heading: str, absent: Collection[str]) -> str | None:
    """A field such as `burst`, dropped for a slip, would silently weaken a promise."""
    bare = re.split(r"[(\[]", heading[:_LONGEST_HEADING])[0]
    whole, first = squeeze(bare), squeeze(re.split(r"[\s_]", bare)[0])
    if whole in _WORDS_IN_THEIR_OWN_RIGHT:
        return None
    for key in absent:
        slips = 1 if len(key) < 7 else 2
        if _is_within(whole, key, slips) or (first != key and _is_within(first, key, slips)):
            return key
    return None


def _is_within(word: str, key: str, slips: int) -> bool:
    """Whether that many added, dropped, changed or swapped letters turn `word` into `key`."""
    while word and key and word[0] == key[0]:
        word, key = word[1:], key[1:]
    if word == key or not slips:
        return word == key
    rests = [(word[1:], key), (word, key[1:]), (word[1:], key[1:])]
    if word[:2] == key[1::-1]:
        rests.append((word[2:], key[2:]))
    return any(_is_within(*rest, slips - 1) for rest in rests)


def _checked_unit(
    source: Source, line: int, key: str, unit: str | None, columns: Columns
) -> str | None:
    kind = columns.kinds[key]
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
