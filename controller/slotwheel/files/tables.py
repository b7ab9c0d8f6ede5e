"""CSV files and workbooks as records, however a spreadsheet or a person saved them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from slotwheel.files import limits
from slotwheel.files.headers import (
    Column,
    Columns,
    count_known,
    match_header,
    squeeze,
    with_unit,
    with_units_row,
)
from slotwheel.files.source import BLANKS, Record, Row, Source, Unreadable
from slotwheel.model.wording import quoted

_DELIMITERS = ",;\t|"
_FILLER = _DELIMITERS + BLANKS
_TOTALS = ("total", "totals", "grandtotal", "sum")
_HEADER_WITHIN_ROWS = 50
_HEADER_WITHIN_CHARACTERS = 65_536
_DECIMAL_COMMA = re.compile(r"[0-9]*,[0-9]+(?![0-9.,])")
_POINT_AND_THREE = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}(?![0-9.,])")


def read_table(source: Source, text: str | None, wanted: Columns) -> list[Record]:
    """One record a row, without its empty cells. `text` is None for a workbook."""
    delimiter = None
    if text is None:
        from slotwheel.files.workbooks import read_sheets  # openpyxl is slow to load.

        header, rest = _best_sheet(source, read_sheets(source), wanted)
    else:
        delimiter = _best_delimiter(text, wanted)
        header, rest = _find_header(_csv_rows(source, text, delimiter), wanted)
    records = _records(source, header, rest, wanted)
    present = set().union(*records)
    numeric = [key for key in wanted.kinds if wanted.kinds[key] or key in wanted.numbers]
    _check_decimal_marks(source, records, [key for key in numeric if key in present], delimiter)
    return records


def has_header(text: str, wanted: Columns) -> bool:
    return _best_score(text, _best_delimiter(text, wanted), wanted) >= 2


def _best_delimiter(text: str, wanted: Columns) -> str:
    return max(_DELIMITERS, key=lambda delimiter: _best_score(text, delimiter, wanted))


def _best_score(text: str, delimiter: str, wanted: Columns) -> int:
    reader = csv.reader(io.StringIO(text[:_HEADER_WITHIN_CHARACTERS]), delimiter=delimiter)
    rows = islice(filter(any, reader), _HEADER_WITHIN_ROWS)
    return max(
        (count_known([cell.strip(BLANKS) for cell in row], wanted) for row in rows), default=0
    )


def _csv_rows(source: Source, text: str, delimiter: str) -> Iterator[Row]:
    if text.count(delimiter) + text.count("\n") > limits.MAX_VALUES:
        source.fail(f"the file holds more than the limit of {limits.MAX_VALUES:,} values")
    lines = text.split("\n")
    if sum(1 for line in lines if line.strip(_FILLER)) > limits.MAX_ROWS + 1:
        source.fail(f"the file has more than the limit of {limits.MAX_ROWS:,} rows")
    # The csv module takes an unclosed quote to run to the end, and would swallow rows silently.
    lines.append("\0")
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells and "\0" in cells[-1]:
                if cells != ["\0"]:
                    source.fail("a quote opens in this row and never closes", line)
                return
            yield line, [cell.strip(BLANKS) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        source.fail(f"not valid CSV, perhaps for an unclosed quote: {error}", line)


def _find_header(rows: Iterable[Row], wanted: Columns) -> tuple[Row | None, Iterator[Row]]:
    """The header is the first of the top rows to name the most fields; above it is a title."""
    filled = (row for row in rows if any(row[1]))
    top = list(islice(filled, _HEADER_WITHIN_ROWS))
    scores = [count_known(cells[: limits.MAX_COLUMNS], wanted) for _, cells in top]
    if max(scores, default=0) < 2:
        return None, filled
    # A later, wider header must not turn the rows above it into a title.
    index = next(i for i, score in enumerate(scores) if score >= min(max(scores), 3))
    return top[index], chain(top[index + 1 :], filled)


def _best_sheet(
    source: Source, sheets: Iterable[tuple[str, Sequence[Row]]], wanted: Columns
) -> tuple[Row | None, Iterator[Row]]:
    found = []
    for title, rows in sheets:
        header, rest = _find_header(rows, wanted)
        if header is not None:
            # A sheet has no separators to go wrong, so a cell past the header is just a note.
            header[1].extend([""] * (max(len(cells) for _, cells in rows) - len(header[1])))
            found.append((title, header, rest))
    if len(found) > 1:
        others = ", ".join(quoted(title) for title, _, _ in found[1:])
        source.warn(f"only the sheet {quoted(found[0][0])} is read, not {others}")
    return found[0][1:] if found else (None, iter(()))


def _records(
    source: Source, header: Row | None, rows: Iterable[Row], wanted: Columns
) -> list[Record]:
    if header is None:
        names = ", ".join(wanted.kinds)
        source.fail(f"found no header row; it names the columns, out of: {names}", 1)
    header_line, headings = header
    if len(headings) > limits.MAX_COLUMNS:
        source.fail(f"there are more than the limit of {limits.MAX_COLUMNS:,} columns", header_line)
    rows = iter(rows)
    first = list(islice(rows, 1))
    with_units = with_units_row(headings, first[0][1], wanted) if first else None
    columns = match_header(source, header_line, with_units or headings, wanted)
    body = _body(source, headings, rows if with_units else chain(first, rows), columns)
    records = [_record(source, line, cells, columns) for line, cells in body]
    if records and _is_total(records[-1], wanted):
        source.warn("this row of totals is not used", records.pop().line)
    if not records:
        source.finish()
        source.fail("the table is empty: it has a header but no rows", header_line)
    return records


def _body(
    source: Source, headings: list[str], rows: Iterable[Row], columns: Sequence[Column]
) -> Iterator[Row]:
    """The rows that hold data, each at least as wide as the header."""
    width = len(headings)
    unheaded = [index for index, heading in enumerate(headings) if not heading]
    too_wide = (
        "this row has more cells than the header;"
        " if a value holds the separator, as 2,5 does, put it in quotes"
    )
    suspects, some_fit = [], False
    for line, cells in rows:
        cells += [""] * (width - len(cells))
        if cells == headings or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if len(cells) == width:
            some_fit = True
        elif any(cells[width:]):
            source.complain_at(line, None, too_wide)
            continue
        elif any(
            c.unit and cells[c.position].isdigit() and cells[c.position + 1].isdigit()
            for c in columns
        ):
            suspects.append(line)
        if unheaded and (used := [index for index in unheaded if cells[index]]):
            source.warn(f"column {used[0] + 1} has no heading, so it is not used", line)
            unheaded = []
        yield line, cells
    # A split number pushes an empty last cell out. So does a trailing separator, but in every row.
    for line in suspects if some_fit else ():
        source.complain_at(line, None, too_wide)


def _record(source: Source, line: int, cells: Sequence[str], columns: Iterable[Column]) -> Record:
    record = Record()
    record.line = line
    for position, field, unit in columns:
        if cell := cells[position]:
            if type(cell) is Unreadable:
                source.complain(record, field, cell)
            else:
                record[field] = with_unit(cell, unit) if unit else cell
    return record


def _is_total(record: Record, wanted: Columns) -> bool:
    """It has one name, where a real row has at least two."""
    names = [value for key, value in record.items() if key in wanted.required]
    return len(names) == 1 and squeeze(str(names[0])) in _TOTALS


def _check_decimal_marks(
    source: Source, records: list[Record], keys: list[str], delimiter: str | None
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
