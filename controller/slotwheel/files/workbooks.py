"""The rows of an xlsx workbook, as the text that its cells stand for."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time, timedelta
from itertools import repeat
from typing import Any

import openpyxl
from openpyxl.utils import column_index_from_string

from slotwheel.files import limits
from slotwheel.files.number_formats import changes_meaning, shown_number
from slotwheel.files.source import BLANKS, Row, SourceFile, Unreadable
from slotwheel.model import InputError
from slotwheel.model.wording import quoted

_FORMULA_WITHOUT_VALUE = re.compile(
    rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)(?!\s*<(?:\w+:)?v>[^<])"
)
_BULK_PART = re.compile(r"xl/(?:worksheets/[^/]+|sharedStrings\.xml|calcChain\.xml)", re.IGNORECASE)
_DOCTYPES = tuple("<!DOCTYPE".encode(encoding) for encoding in ("ascii", "utf-16-le", "utf-16-be"))
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})""")
_CONDITIONAL_STYLE = re.compile(rb"""cfRule\s[^<>]{0,300}?dxfId=["']([0-9]{1,7})""")

Sheet = tuple[str, list[Row]]


def read_sheets(source: SourceFile) -> tuple[list[Sheet], list[str]]:
    """The title and the rows of each visible sheet, and the titles of the hidden ones."""
    try:
        has_bare_formulas = _check_archive(source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not needed
            book = _open(source, data_only=True)
            hidden = [each.title for each in book.worksheets if each.sheet_state != "visible"]
            return list(_read(source, book, has_bare_formulas)), hidden
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part makes it raise.
        cause = str(error).partition("\n")[0][:200]
        source.fail(f"not a readable xlsx workbook; save it again as .xlsx or CSV ({cause})")


def _check_archive(source: SourceFile) -> bool:
    """Refuse what would swell in memory. True if a formula may have no saved result."""
    has_bare_formulas = False
    tags = {True: 0, False: 0}
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        parts = archive.infolist()
        unpacked = sum(part.file_size for part in parts)
        source.check_size(unpacked, limits.MAX_UNPACKED_BYTES, "unpacked, the workbook")
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                source.fail("not an xlsx workbook: its parts are packed in another way")
            # Asking for a size bounds the work even where the stated size is false.
            with archive.open(part) as file:
                content = file.read(part.file_size)
            if part.filename.startswith("xl/media/"):
                continue
            if any(doctype in content for doctype in _DOCTYPES):
                source.fail("the workbook declares XML entities, of which the limit is none")
            in_bulk = bool(_BULK_PART.fullmatch(part.filename))
            tags[in_bulk] += content.count(b"<")
            most = limits.MAX_SHEET_TAGS if in_bulk else limits.MAX_STYLE_TAGS
            if tags[in_bulk] > most:
                what = "cells" if in_bulk else "styles and settings"
                source.fail(f"the workbook's {what} pass the limit of {most:,} XML tags; use CSV")
            has_bare_formulas |= bool(_FORMULA_WITHOUT_VALUE.search(content))
    return has_bare_formulas


def _read(source: SourceFile, book: Any, has_bare_formulas: bool) -> Iterator[Sheet]:
    # openpyxl shows a cell's formula or its result, never both, so this may take two views.
    results = _visible_sheets(book)
    formulas = (
        _visible_sheets(_open(source, data_only=False)) if has_bare_formulas else repeat(None)
    )
    read = _text_unless_struck if any(font.strike for font in book._fonts) else _text
    values = 0
    for sheet, twin in zip(results, formulas, strict=False):
        rows = []
        twin_rows = repeat(None) if twin is None else twin.iter_rows()
        for line, (cells, twins) in enumerate(zip(sheet.iter_rows(), twin_rows, strict=False), 1):
            values += len(cells) + 1
            if line > limits.MAX_SHEET_ROWS:
                source.fail(f"the sheet has more than the limit of {limits.MAX_SHEET_ROWS:,} rows")
            if values > limits.MAX_VALUES:
                source.fail(f"the file holds more than the limit of {limits.MAX_VALUES:,} values")
            texts = ["" if cell.value is None else read(cell) for cell in cells]
            for index, cell in enumerate(twins or ()):
                # A result of empty text is saved with the type "str", which reads as no value.
                if cell.data_type == "f" and not texts[index] and cells[index].data_type != "str":
                    texts[index] = Unreadable(
                        "is a formula with no saved result; open the workbook and save it again"
                    )
            while texts and not texts[-1]:
                texts.pop()
            if texts:
                rows.append((line, texts))
        # openpyxl's streaming reader gives cells alone, so the rest is taken from the markup.
        with sheet._get_source() as part:
            markup = part.read()
        _check_conditional_formats(source, book, sheet, markup)
        _spread_merged(source, rows, markup)
        yield sheet.title, rows


def _open(source: SourceFile, *, data_only: bool) -> Any:
    return openpyxl.load_workbook(
        io.BytesIO(source.data), read_only=True, data_only=data_only, keep_links=False
    )


def _visible_sheets(book: Any) -> list[Any]:
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state them wrongly, which would drop rows.
    return sheets


def _text_unless_struck(cell: Any) -> str:
    if cell.font.strike:
        return Unreadable(
            "is struck through, so it may no longer hold; delete it, or clear that format"
        )
    return _text(cell)


def _text(cell: Any) -> str:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable(f"holds the spreadsheet error {value}")
    if isinstance(value, str):
        return value.strip(BLANKS)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, time | timedelta):
        return _clock_text(value, cell.number_format)
    if isinstance(value, date):
        return Unreadable("the spreadsheet has turned this into a date; format it as text")
    return shown_number(value, cell.number_format or "General")


def _clock_text(value: time | timedelta, style: str) -> str:
    """An id typed as 12:34 is saved as a time of day."""
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second)
    minutes, seconds = divmod(round(value.total_seconds()), 60)
    hours = f"{minutes // 60:0{2 if 'hh' in style else 1}}"
    return f"{hours}:{minutes % 60:02}" + (f":{seconds:02}" if seconds or "s" in style else "")


def _check_conditional_formats(source: SourceFile, book: Any, sheet: Any, markup: bytes) -> None:
    """Which format such a rule gives a cell depends on a formula, which only a spreadsheet runs."""
    styles = book._differential_styles.styles
    for index in {int(index) for index in _CONDITIONAL_STYLE.findall(markup)}:
        style = styles[index].numFmt if index < len(styles) else None
        if style is not None and changes_meaning(style.formatCode):
            source.fail(
                f"conditional formatting on the sheet {quoted(sheet.title)} may show numbers as"
                f" {quoted(style.formatCode)}, unlike what the cells hold; save it as CSV"
            )


def _spread_merged(source: SourceFile, rows: list[Row], markup: bytes) -> None:
    """A cell merged down several rows shows for each of them, but is stored only in the first."""
    by_line = dict(rows)
    work = 0
    for letters, first, last in _MERGED.findall(markup):
        column = column_index_from_string(letters.decode()) - 1
        lines = range(int(first), int(last) + 1)
        work += len(lines) * (column + 1)
        if work > limits.MAX_VALUES:
            source.fail(f"merged cells span more than the limit of {limits.MAX_VALUES:,} values")
        for value in by_line.get(lines.start, [])[column : column + 1]:
            for cells in filter(None, map(by_line.get, lines)):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = value
