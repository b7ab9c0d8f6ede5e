"""The rows below a table's header: which are data, and which are units, totals or comments."""

import re
from collections.abc import Iterable, Iterator, Sequence

from slotwheel.files.headers import Column, HeaderRules, with_unit
from slotwheel.files.source import Formatted, Record, Row, SourceFile, Unreadable
from slotwheel.model.wording import listed, quoted

_NOUNS = "links?|rows?|slas?|sites?|nodes?|customers?|capacity|rate|[kmg]bps"
# As in `Total`, `Hill subtotal`, `Sum:` and `Total (12 links)`.
_TOTAL = re.compile(
    r"(?:.* )?(?:sub-?|grand)?(?:tota(?:ls?|le|al|ux)|sum(?:me|a)?|somme|gesamt|average|avg)"
    rf"(?: (?:{_NOUNS}))? ?(?:[:(=].*)?",
    re.IGNORECASE,
)
_COUNT = re.compile(rf"([0-9]+)( (?:{_NOUNS}))?", re.IGNORECASE)
_DASHES = ("", "-", "--", "\u2013", "\u2014")
_NO_UNIT = ("unit", "units", "unit:", "units:", "text", "name", "id")
_DECIMAL_COMMA = re.compile(r"[0-9]*,[0-9]+(?![0-9.,])")
_POINT_AND_THREE = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}(?![0-9.,])")
_TOO_WIDE = (
    "this row has more cells than the header;"
    " if a value holds the separator, as 2,5 does, put it in quotes"
)


def with_units_row(
    headings: Sequence[str], cells: Sequence[str], rules: HeaderRules
) -> list[str] | None:
    """The headings with their units, if `cells` is a row that holds nothing but those."""
    roles = {column.position: column.role for column in rules.columns(headings)}
    merged, any_unit = list(headings), False
    for position, (heading, cell) in enumerate(zip(headings, cells, strict=False)):
        unit = cell.strip("()[] ")
        role = roles.get(position)
        # A heading that spans both rows shows in both.
        if unit in _DASHES or cell == heading or (role == "name" and unit.lower() in _NO_UNIT):
            continue
        if role in ("name", "text") or (role and any(map(str.isdigit, unit))):
            return None
        any_unit |= role is not None
        if not heading.rstrip(")] ").endswith(unit):
            merged[position] = f"{heading} ({unit})"
    return merged if any_unit or all(cell in _DASHES for cell in cells) else None


def read_rows(
    source: SourceFile,
    headings: list[str],
    rows: Iterable[Row],
    columns: Sequence[Column],
    delimiter: str | None,
) -> list[Record]:
    """`headings` is empty for a table that has none."""
    if headings:
        rows = _fitting(source, headings, _without_headers(source, headings, rows), columns)
    names = [column for column in columns if column.role == "name"]
    records = [_record(source, line, _labelled(cells, names), columns) for line, cells in rows]
    records = _without_totals(source, records, [column.field for column in names])
    numeric = [column.field for column in columns if column.role in ("quantity", "number")]
    _check_decimal_marks(source, records, numeric, delimiter)
    return records


def _without_headers(source: SourceFile, headings: list[str], rows: Iterable[Row]) -> Iterator[Row]:
    """Pass over comments, and the header where joined files repeat it."""
    header = [heading.casefold() for heading in headings]
    words = {"", *header}
    doubtful = []
    for line, cells in rows:
        if cells[0].casefold() in words and words.issuperset(map(str.casefold, cells)):
            if all(c.casefold() == h for c, h in zip(cells, header, strict=False) if c or h):
                continue
            if len(set(cells) - {""}) == len(words) - 1:
                source.fail("this is a second header, with the columns in another order", line)
        if cells[0].startswith("#"):
            if not any(cells[1:]):
                continue
            if cells[0].startswith("# "):
                source.warn("this row is taken for a comment, and is not used", line)
                continue
            doubtful.append(line)
        yield line, cells
    if doubtful:
        advice = "to leave a row out, put a space after the #"
        lines = listed(map(str, doubtful))
        source.warn(f"rows that start with # are read as data (lines {lines}); {advice}")


def _fitting(
    source: SourceFile, headings: list[str], rows: Iterable[Row], columns: Sequence[Column]
) -> Iterator[Row]:
    """The rows that fit the header, each at least as wide as it."""
    width = len(headings)
    unheaded = [index for index, heading in enumerate(headings) if not heading]
    numeric = [column.position for column in columns if column.role == "quantity"]
    suspects, some_fit = [], False
    for line, cells in rows:
        cells += [""] * (width - len(cells))
        if len(cells) == width:
            some_fit = True
        elif any(cells[width:]):
            source.complain_at(line, None, _TOO_WIDE)
            continue
        elif any(cells[place].isdigit() and cells[place + 1].isdigit() for place in numeric):
            suspects.append(line)
        for index in [index for index in unheaded if cells[index]] if unheaded else ():
            source.warn(f"column {index + 1} has no heading, so it is not used", line)
            unheaded.remove(index)
        yield line, cells
    # A split number pushes an empty last cell out. So does a trailing separator, but in every row.
    for line in suspects if some_fit else ():
        source.complain_at(line, None, _TOO_WIDE)


def _labelled(cells: list[str], names: Sequence[Column]) -> list[str]:
    """`Total` stands in the first column, which may be one that is not read."""
    first = names[0].position
    if not cells[first] and not any(cells[column.position] for column in names):
        cells[first] = next((cell for cell in cells if _TOTAL.fullmatch(cell[:100])), "")
    return cells


def _record(
    source: SourceFile, line: int, cells: Sequence[str], columns: Iterable[Column]
) -> Record:
    record = Record()
    record.line = line
    for position, field, unit, role in columns:
        if not (cell := cells[position]):
            continue
        if type(cell) is Unreadable:
            source.complain(record, field, cell)
            continue
        if type(cell) is Formatted:
            if role == "number" and "%" in cell:
                unit = None  # Its number is a share already, whatever the heading says.
            cell = cell.number if role == "number" else str(cell)
        record[field] = with_unit(cell, unit) if unit else cell
    return record


def _total_label(record: Record, index: int, names: Sequence[str], *, is_last: bool) -> str | None:
    if not is_last and not any(record.get(key, "") in _DASHES for key in names):
        return None
    filled = [str(record[key]) for key in names if record.get(key, "") not in _DASHES]
    if len(filled) == 2 and _counts_rows(filled[1], index):
        del filled[1]
    return filled[0] if len(filled) == 1 and _TOTAL.fullmatch(filled[0][:100]) else None


def _without_totals(
    source: SourceFile, records: list[Record], names: Sequence[str]
) -> list[Record]:
    """A row of totals has a label such as `Total` where a real row has two names.

    A gateway's row has one name too, so a label that another row refers to is a node.
    """
    labels = {
        index: label
        for index, record in enumerate(records)
        if (label := _total_label(record, index, names, is_last=index == len(records) - 1))
    }
    if not labels:
        return records
    rest = (record for index, record in enumerate(records) if index not in labels)
    in_use = {record.get(key) for record in rest for key in names}
    totals = {index for index, label in labels.items() if label not in in_use}
    if lines := [records[index].line for index in sorted(totals)]:
        others = f", nor those on lines {listed(map(str, lines[1:]), 20)}" if lines[1:] else ""
        source.warn(f"this row of totals is not used{others}", lines[0])
    return [record for index, record in enumerate(records) if index not in totals]


def _counts_rows(cell: str, rows: int) -> bool:
    found = _COUNT.fullmatch(cell)
    return bool(found and (found[2] or found[1] == str(rows)))


def _check_decimal_marks(
    source: SourceFile, records: list[Record], keys: list[str], delimiter: str | None
) -> None:
    """Where commas mark decimals, `1.500` is likely to mean fifteen hundred."""
    values = {str(record.get(key, "")) for record in records for key in keys}
    if commas := [value for value in values if "," in value and _DECIMAL_COMMA.match(value)]:
        reason = f"this file also has decimal commas, as in {quoted(min(commas))}"
    elif delimiter == ";" and all("." not in v or _POINT_AND_THREE.match(v) for v in values):
        reason = "files with semicolons often mark thousands with a point"
    else:
        return
    for record in records:
        for key in keys:
            if found := _POINT_AND_THREE.match(str(record.get(key))):
                number = found[0]
                decimal = number.rstrip("0").rstrip(".") if number[-1] == "0" else f"{number}0"
                advice = f"write {number.replace('.', '')} or {decimal.replace('.', ',')}"
                source.complain(record, key, f"{number!r} is ambiguous, as {reason}; {advice}")
