"""What every command prints with. Users' text passes through `safe`, so it stays text."""

import json
import os
import sys
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Literal, TextIO, TypeVar

import click

from slotwheel.files.streams import STANDARD_OUTPUT

Style = Literal["good", "bad", "notice", "strong", "quiet"]
T = TypeVar("T")

MOST_ROWS = 50
_SEE_ALL = "--all lists them"
_COLOURS: dict[Style | None, str] = {"good": "green", "bad": "red", "notice": "yellow"}
# One very long id must not push every other row's columns off the screen.
_WIDEST_PADDING = 48


def safe(text: object) -> str:
    """One line with no escape sequence, control character or change of writing direction."""
    text = str(text)
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def say(text: object = "", style: Style | None = None, *, err: bool = False) -> None:
    """Print one line."""
    _write(_styled(safe(text), style, _stream(err)), err=err)


def warn(text: object) -> None:
    say(f"warning: {text}", "notice", err=True)


def heading(text: str) -> None:
    say()
    say(text, "strong")


def print_table(
    headings: Sequence[str],
    rows: Sequence[Sequence[object]],
    *,
    right: Collection[str] = (),
    show_all: bool = True,
    hint: str = _SEE_ALL,
) -> None:
    """Aligned columns, one line a row and never cut, so that `grep` finds whole ids.

    `right` names the columns to align right. Without `show_all`, a long table is cut short.
    """
    shown = first_rows(rows, show_all)
    lines = [list(headings), *([safe(cell) for cell in row] for row in shown)]
    widths = [min(max(map(_width, column)), _WIDEST_PADDING) for column in zip(*lines, strict=True)]

    def aligned(line: Sequence[str]) -> str:
        cells = []
        for title, width, cell in zip(headings, widths, line, strict=True):
            padding = " " * (width - _width(cell))
            cells.append(padding + cell if title in right else cell + padding)
        return f"  {'  '.join(cells)}".rstrip()

    say(aligned(lines[0]), "quiet")
    if len(lines) > 1:
        _write("\n".join(map(aligned, lines[1:])))
    say_hidden(len(rows) - len(shown), hint)


def print_columns(columns: Mapping[str, Sequence[object]], *, right: Collection[str] = ()) -> None:
    """A table given as headings with their cells. A column that is all empty is left out."""
    filled = {title: cells for title, cells in columns.items() if any(cells)}
    print_table(list(filled), list(zip(*filled.values(), strict=True)), right=right)


def first_rows(rows: Sequence[T], show_all: bool) -> Sequence[T]:
    return rows if show_all else rows[:MOST_ROWS]


def say_hidden(count: int, hint: str = _SEE_ALL) -> None:
    if count:
        say(f"  ... and {count:,} more; {hint}", "quiet")


def json_text(data: object) -> str:
    """One line of ASCII, which any terminal and any locale can carry."""
    return json.dumps(data, allow_nan=False) + "\n"


def print_json(data: object) -> None:
    _write(json_text(data)[:-1])


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, if that is a terminal. Yields `report(done, total)`."""
    if not _is_terminal(sys.stderr):
        yield lambda done, total: None
        return
    from rich import progress as bars  # Slow to load, and most runs never need it.
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(safe(description), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _stream(err: bool) -> TextIO:
    """Under `-o -`, standard output holds the file alone."""
    context = click.get_current_context(silent=True)
    is_taken = context is not None and STANDARD_OUTPUT.name in context.meta
    return sys.stderr if err or is_taken else sys.stdout


def _write(text: str, *, err: bool = False) -> None:
    click.echo(text, err=_stream(err) is sys.stderr, color=True)


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"


def _styled(text: str, style: Style | None, stream: TextIO) -> str:
    if style is None or os.environ.get("NO_COLOR") or not _is_terminal(stream):
        return text
    bold = style in ("strong", "good", "bad")
    return click.style(
        text, fg=_COLOURS.get(style), bold=bold or None, dim=style == "quiet" or None
    )


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(each) else 1 + (unicodedata.east_asian_width(each) in "WF")
        for each in text
    )
