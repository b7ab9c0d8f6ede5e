"""CSV files and workbooks as records, however a spreadsheet or a person saved them.

This finds the table: its separator or sheet, and its header. `table_rows` reads what is below.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from slotwheel.files import limits
from slotwheel.files.headers import Column, HeaderRules, Likeness, looks_like_a_value
from slotwheel.files.source import BLANKS, Record, Row, SourceFile
from slotwheel.files.table_rows import read_rows, with_units_row
from slotwheel.model.wording import listed, quoted

_DELIMITERS = ",;\t|"
_FILLER = _DELIMITERS + BLANKS
_HEADER_WITHIN_ROWS = 50
_HEADER_WITHIN_CHARACTERS = 65_536


class TableRecords(NamedTuple):
    """One record a row, without its empty cells."""

    headings: list[str]
    records: list[Record]


class _Split(NamedTuple):
    likeness: Likeness
    above: list[Row]
    header: Row
    below: Iterator[Row]


def read_table(
    source: SourceFile,
    text: str | None,
    rules: HeaderRules,
    most_names: limits.ListLimit | None = None,
) -> TableRecords:
    """`text` is None for a workbook. `most_names` limits the different names in one column."""
    delimiter = None
    if text is None:
        split = _best_sheet(source, rules)
    else:
        delimiter = _best_delimiter(text, rules)[1]
        split = _find_header(csv_rows(source, text, delimiter), rules)
    if split is None:
        source.fail(f"found no header row; {rules.advice}", 1)
    line, headings = split.header
    if len(headings) > limits.MAX_COLUMNS:
        source.fail(f"there are more than the limit of {limits.MAX_COLUMNS:,} columns", line)
    first = list(islice(split.below, 2))
    full_headings = with_units_row(headings, first[0][1], rules) if first else None
    if full_headings:
        del first[0]
    columns = rules.match(source, line, full_headings or headings)
    rows: Iterable[Row] = chain(first, split.below)
    if most_names:
        rows = _counting_names(source, rows, columns, most_names)
    records = read_rows(source, headings, rows, columns, delimiter)
    if not records:
        source.finish()
        source.fail("the table is empty: it has a header but no rows", line)
    _check_titles(source, split.above, columns, records)
    return TableRecords(full_headings or headings, records)


def _counting_names(
    source: SourceFile, rows: Iterable[Row], columns: Sequence[Column], limit: limits.ListLimit
) -> Iterator[Row]:
    seen = {column.position: set[str]() for column in columns if column.role == "name"}
    for row in rows:
        for position, names in seen.items():
            names.update(row[1][position : position + 1])
            if len(names) > limit.most + _HEADER_WITHIN_ROWS:  # Some rows may be totals.
                source.fail(limit.refusal, row[0])
        yield row


def has_header(text: str, rules: HeaderRules) -> bool:
    return _best_delimiter(text, rules)[0][0] > Likeness.NONE


def _best_delimiter(text: str, rules: HeaderRules) -> tuple[tuple[int, int], str]:
    def score(delimiter: str) -> tuple[int, int]:
        head = io.StringIO(text[:_HEADER_WITHIN_CHARACTERS])
        reader = csv.reader(head, delimiter=delimiter, skipinitialspace=True)
        rows = ((0, [cell.strip(BLANKS) for cell in cells]) for cells in reader)
        split = _find_header(rows, rules)
        return (split.likeness, len(rules.columns(split.header[1]))) if split else (0, 0)

    return max(((score(each), each) for each in _DELIMITERS), key=lambda pair: pair[0])


def csv_rows(source: SourceFile, text: str, delimiter: str) -> Iterator[Row]:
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


def _find_header(rows: Iterable[Row], rules: HeaderRules) -> _Split | None:
    """The header is the first of the top rows to look most like one."""
    filled = (row for row in rows if any(row[1]))
    top = list(islice(filled, _HEADER_WITHIN_ROWS))
    sample = [cells[: limits.MAX_COLUMNS] for _, cells in top]
    best, index = Likeness.NONE, 0
    for place, cells in enumerate(sample):
        if best < Likeness.COMPLETE and (likeness := rules.likeness(cells, sample)) > best:
            best, index = likeness, place
    return _Split(best, top[:index], top[index], chain(top[index + 1 :], filled)) if best else None


def _best_sheet(source: SourceFile, rules: HeaderRules) -> _Split | None:
    from slotwheel.files.workbooks import read_sheets  # openpyxl is slow to load.

    sheets, hidden = read_sheets(source)
    found = [(split, *sheet) for sheet in sheets if (split := _find_header(sheet[1], rules))]
    if not found:
        return None
    split, title, rows = max(found, key=lambda each: each[0].likeness)
    # A sheet has no separators to go wrong, so a cell past the header is just a note.
    split.header[1].extend([""] * (max(len(cells) for _, cells in rows) - len(split.header[1])))
    others = [quoted(other) for other, filled in sheets if filled and other != title]
    if others := others + [f"the hidden {quoted(other)}" for other in hidden]:
        source.warn(f"only the sheet {quoted(title)} is read, not {listed(others, 20)}")
    return split


def _check_titles(
    source: SourceFile, above: list[Row], columns: Sequence[Column], records: Sequence[Record]
) -> None:
    """Name the rows above the header, and refuse those that are data, as after a careless sort."""
    titles = [row for row in above if not row[1][0].lower().startswith(("#", "sep="))]
    if not titles:
        return
    names = [column for column in columns if column.role == "name"]
    known = {record.get(column.field) for record in records for column in names}
    for line, cells in titles:
        filled = {c: cell for c in columns if (cell := "".join(cells[c.position :][:1]))}
        has_value = any(c.role == "quantity" and looks_like_a_value(filled[c]) for c in filled)
        named = [filled[column] for column in names if column in filled]
        if len(named) == len(names) and (has_value or not known.isdisjoint(named)):
            source.complain_at(line, None, "this row looks like data, but is above the header")
    source.finish()
    what = listed(quoted(" ".join(filter(None, cells))) for _, cells in titles)
    source.warn(f"what is above the header is taken for a title: {what}", titles[0][0])
