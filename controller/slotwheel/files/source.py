"""One input file: its bytes, its text, and the problems found in it."""

import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NoReturn

from slotwheel.files import limits
from slotwheel.files.archives import WORKBOOK, why_not_text
from slotwheel.files.decoding import decode
from slotwheel.files.streams import FilePath as FilePath
from slotwheel.files.streams import read_chunks
from slotwheel.model import InputError, Problem
from slotwheel.model.wording import listed, quoted

Row = tuple[int, list[str]]  # a table's line and its cells

BLANKS = " \t\n\xa0\u2007\u202f\u3000\u200b\ufeff"


class InputWarning(UserWarning):
    """A file was read, but part of it was left out or rests on an assumption."""


class Record(dict[str, object]):
    """A mapping or a row, and where it stands. Numbers are held as text, as typed."""

    __slots__ = ("key_lines", "line")
    line: int
    key_lines: dict[str, int]


class Null(str):
    """YAML's unquoted `null` or `~`: no value, unless the place calls for an id."""


class Unreadable(str):
    """Stands in for a cell whose value is lost, and says why."""


class Formatted(str):
    """A cell as shown, such as `AP-007` or `50%`, with the plain number that it stands for."""

    number: str

    def __new__(cls, shown: str, number: str) -> "Formatted":
        cell = super().__new__(cls, shown)
        cell.number = number
        return cell


class SourceFile:
    """Collects a file's problems, so that the operator sees them all at once."""

    def __init__(self, name: str, data: bytes) -> None:
        self.name = name
        self.data = data
        # Set by a parser that knows lines only after a second, slower pass.
        self.find_lines: Callable[[], None] | None = None
        self.warnings: list[str] = []
        # Keys that a lenient form passed over. `finish` names them.
        self.unused_keys: dict[str, None] = {}
        self._problems: list[Problem] = []
        self._faulted: set[tuple[int, str | None]] = set()
        self._kept: list[Record] = []

    @classmethod
    def open(cls, path: FilePath, most_bytes: int = limits.MAX_FILE_BYTES) -> "SourceFile":
        data = bytearray()
        for chunk in read_chunks(path, most_bytes):
            data += chunk
        return cls(os.fspath(path), bytes(data))

    def afresh(self) -> "SourceFile":
        """The same bytes with no problems noted, since a pipe cannot be opened twice."""
        return SourceFile(self.name, self.data)

    @property
    def suffix(self) -> str:
        return Path(self.name.lower().removesuffix(".gz")).suffix

    @property
    def is_workbook(self) -> bool:
        return why_not_text(self.data, self.suffix) == WORKBOOK

    def check_size(self, size: int, most_bytes: int, what: str = "the file") -> None:
        if size > most_bytes:
            self.fail(limits.too_large(what, most_bytes))

    def text(self, encoding: str | None = None, names: Iterable[str] = ()) -> str:
        """The file decoded, with every kind of line end as a newline.

        `encoding` is what the file itself declares, and `names` are ids that it may well hold.
        """
        if container := why_not_text(self.data, self.suffix):
            self.fail(container)
        text, remark, line = decode(self.data, encoding, names)
        if text is None:
            self.fail(str(remark), line)
        if remark:
            self.warn(remark, line)
        text = text.lstrip("\ufeff").rstrip("\x1a")
        if not text or text.isspace():
            self.fail("the file is empty")
        if "\0" in text:
            self.fail("this is not a text file: it holds NUL bytes")
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        return text

    def line_of(self, record: Record, key: str | None = None) -> int | None:
        if self.find_lines is not None:
            find_lines, self.find_lines = self.find_lines, None
            find_lines()
        lines: dict[str | None, int] = getattr(record, "key_lines", {})
        return lines.get(key, getattr(record, "line", None))

    def complain(self, record: Record, field: str | None, message: str) -> None:
        """Note a problem. A field gets only its first, as later ones follow from that."""
        if self.excuse(record, field):
            self.complain_at(self.line_of(record, field), field, message)

    def is_faulted(self, record: Record, field: str | None) -> bool:
        return (id(record), field) in self._faulted

    def excuse(self, record: Record, field: str | None) -> bool:
        """Take no more complaints about this field. False if that was so already."""
        if self.is_faulted(record, field):
            return False
        self._faulted.add((id(record), field))
        self._kept.append(record)  # or another record could take over its id()
        return True

    def complain_at(self, line: int | None, field: str | None, message: str) -> None:
        if len(self._problems) == limits.MAX_PROBLEMS:
            self.fail(f"there are more problems; only the first {limits.MAX_PROBLEMS} are shown")
        self._problems.append(Problem(message, field and field[:80], file=self.name, line=line))

    def fail(self, message: str, line: int | None = None, field: str | None = None) -> NoReturn:
        """Stop at a problem that leaves the rest unreadable."""
        last = Problem(message, field, file=self.name, line=line)
        raise InputError([*self._in_order(), last]) from None

    def finish(self) -> None:
        if self._problems:
            raise InputError(self._in_order()) from None
        self.warn_unused("keys", self.unused_keys)
        self.unused_keys.clear()

    def warn(self, message: str, line: int | None = None) -> None:
        self.warnings.append(str(Problem(message, file=self.name, line=line)))
        warnings.warn(self.warnings[-1], InputWarning, stacklevel=2)

    def warn_unused(self, what: str, names: Iterable[str], line: int | None = None) -> None:
        if shown := listed(map(quoted, names), limits.MAX_NAMED):
            self.warn(f"these {what} are not used: {shown}", line)

    def _in_order(self) -> list[Problem]:
        return sorted(self._problems, key=lambda problem: problem.line or 0)
