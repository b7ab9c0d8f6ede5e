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

from slotwheel.files import limits
from slotwheel.files.source import BLANKS, Row, Source, Unreadable
from slotwheel.model import InputError
from slotwheel.model.units import is_unit

_FORMULA_WITHOUT_VALUE = re.compile(
    rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)(?!\s*<(?:\w+:)?v>[^<])"
)
_BULK_PART = re.compile(r"xl/(?:worksheets/[^/]+|sharedStrings\.xml|calcChain\.xml)", re.IGNORECASE)
_DOCTYPES = tuple("<!DOCTYPE".encode(encoding) for encoding in ("ascii", "utf-16-le", "utf-16-be"))
_LITERALS = re.compile(r'"([^"]*)"|\\(.)')
_DIGITS_EXCEL_KEEPS = 15


def read_sheets(source: Source) -> list[tuple[str, list[Row]]]:
    """The title and the rows of each visible sheet."""
    try:
        has_bare_formulas = _check_archive(source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not needed
            return list(_read(source, has_bare_formulas))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part makes it raise.
        cause = str(error).partition("\n")[0][:200]
        source.fail(f"not a readable xlsx workbook; save it again as .xlsx or CSV ({cause})")


def _check_archive(source: Source) -> bool:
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


def _read(source: Source, has_bare_formulas: bool) -> Iterator[tuple[str, list[Row]]]:
    # openpyxl shows a cell's formula or its result, never both, so this may take two views.
    results = _visible_sheets(source, data_only=True)
    formulas = _visible_sheets(source, data_only=False) if has_bare_formulas else repeat(None)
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
            texts = ["" if cell.value is None else _text(cell) for cell in cells]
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
        yield sheet.title, rows


def _visible_sheets(source: Source, *, data_only: bool) -> list[Any]:
    book = openpyxl.load_workbook(
        io.BytesIO(source.data), read_only=True, data_only=data_only, keep_links=False
    )
    sheets: list[Any] = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state them wrongly, which would drop rows.
    return sheets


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
    return _number_text(value, cell.number_format or "")


def _clock_text(value: time | timedelta, style: str) -> str:
    """An id typed as 12:34 is saved as a time of day."""
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second)
    minutes, seconds = divmod(round(value.total_seconds()), 60)
    hours = f"{minutes // 60:0{2 if 'hh' in style else 1}}"
    return f"{hours}:{minutes % 60:02}" + (f":{seconds:02}" if seconds or "s" in style else "")


def _number_text(value: float, style: str) -> str:
    """As typed: without the noise of binary fractions, and with the zeros or unit of its format."""
    text = str(value) if isinstance(value, int) else f"{value:.{_DIGITS_EXCEL_KEEPS}g}"
    if style and not style.strip("0") and text.isdigit():
        return text.zfill(len(style))
    shown = "".join(quoted or escaped for quoted, escaped in _LITERALS.findall(style)).strip()
    if any(is_unit(shown, kind) for kind in ("time", "rate", "size")):
        return f"{text} {shown}"
    return text
