"""`slotwheel pinwheel`: the table solver on its own."""

import re
import sys
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import click

from slotwheel.cli.options import json_option
from slotwheel.cli.terminal import counted, print_json, say
from slotwheel.model import InputError, Problem, limits
from slotwheel.pinwheel import METHODS, Method, Verdict, schedule

_MOST_DIGITS = 1000
_LONGEST_LINE = 1 << 20
_SEPARATORS = re.compile(r"[\s,;]+")
# `1,500` may be one gap or two. With further commas, as in `3,4,5,100`, it is plainly a list.
_GROUPED_DIGITS = re.compile(r"(?<!\S)[1-9][0-9]{0,2}(,[0-9]{3})+(?!\S)")


@click.command("pinwheel", context_settings={"ignore_unknown_options": True})
@click.argument("words", metavar="[GAP]...", nargs=-1)
@click.option(
    "--method",
    type=click.Choice(METHODS),
    default="auto",
    show_default=True,
    help="sxy and is are the paper's; auto adds a search; exact searches far longer.",
)
@click.option(
    "--max-slots",
    type=click.IntRange(1, limits.MAX_TABLE_SLOTS),
    default=4096,
    show_default=True,
    help="The longest table to accept.",
)
@json_option
def command(words: tuple[str, ...], method: Method, max_slots: int, as_json: bool) -> None:
    """Find a cyclic table that serves each task at least once in every GAP slots.

    The table's entries are positions in the list of gaps, from 0. With no gaps, vectors are read
    from standard input, one a line, and each is answered as it comes.

    \b
    Examples:
      slotwheel pinwheel 3 5 5 9 9
      slotwheel pinwheel 3 4 5 8 --method is
      slotwheel pinwheel --json < vectors.txt
    """
    for word in words:
        # Unknown options pass through click so that `-3` is refused as a gap.
        if re.match(r"--?[a-zA-Z]", word):
            known = ["--method", "--max-slots", "--json"]
            raise click.NoSuchOption(word, possibilities=known)
    vectors = [_parse(" ".join(words))] if words else _from_standard_input()
    for gaps in vectors:
        verdict = schedule(gaps, method, max_slots=max_slots)
        if as_json:
            print_json({"gaps": gaps, "schedulable": verdict.schedulable, "table": verdict.table})
        else:
            _print_verdict(gaps, verdict, method, max_slots)


def _from_standard_input() -> Iterator[list[int]]:
    if sys.stdin is None:
        raise InputError("no gaps were given, and standard input is closed")
    if sys.stdin.isatty():
        say("Type one vector a line, such as 3 5 5 9 9. Ctrl-D ends.", "quiet", err=True)
    empty = True
    for gaps in _vectors(_lines(sys.stdin.buffer)):
        empty = False
        yield gaps
    if empty:
        raise InputError("no gaps were given, as arguments or on standard input")


def _lines(stream: BinaryIO) -> Iterator[bytes]:
    line = stream.readline(_LONGEST_LINE + 1)
    if line.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):  # as PowerShell's `>` writes files
        text = (line + stream.read()).decode("utf-16", errors="replace")
        yield from text.encode().splitlines()
        return
    while line:
        yield line
        line = stream.readline(_LONGEST_LINE + 1)


def _vectors(lines: Iterable[bytes]) -> Iterator[list[int]]:
    for number, line in enumerate(lines, 1):
        try:
            if len(line) > _LONGEST_LINE:
                raise InputError(f"the line is longer than the limit of {_LONGEST_LINE:,} bytes")
            if b"\0" in line:
                raise InputError("this is not UTF-8 text, nor UTF-16 with a byte-order mark")
            # Old Macs end lines with a lone carriage return.
            for part in line.decode("utf-8-sig", errors="replace").split("\r"):
                if text := part.partition("#")[0].strip():
                    yield _parse(text)
        except InputError as error:
            raise InputError([Problem(str(error), file="standard input", line=number)]) from None


def _parse(text: str) -> list[int]:
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1]
    grouped = _GROUPED_DIGITS.search(text)
    if grouped and (grouped[0] != text.strip() or ",0" in text):
        raise InputError(f"{grouped[0]!r} may be one gap or several; separate gaps with spaces")
    words = [word for word in _SEPARATORS.split(text) if word]
    if not words:
        raise InputError("a vector needs at least one gap")
    for word in words:
        if len(word) > _MOST_DIGITS:
            raise InputError(f"a gap is longer than the limit of {_MOST_DIGITS:,} digits")
        if not (word.isascii() and word.isdigit() and int(word) >= 1):
            raise InputError(f"a gap is a whole number of slots, at least 1, but {word!r} is not")
    return [int(word) for word in words]


def _print_verdict(gaps: list[int], verdict: Verdict, method: Method, max_slots: int) -> None:
    subject = f"{' '.join(map(str, gaps))} (density {sum(1 / gap for gap in gaps):.4f})"
    if verdict.table is not None:
        say(f"{subject}: schedulable in {counted(len(verdict.table), 'slot')}", "good")
        say(f"  {' '.join(map(str, verdict.table))}")
    elif verdict.schedulable is False:
        say(f"{subject}: proven unschedulable", "bad")
    else:
        say(f"{subject}: undecided", "notice")
        stronger = {"auto": "--method exact or ", "exact": ""}.get(method, "--method auto or ")
        limit = counted(max_slots, "slot")
        say(f"  {method} found no table of at most {limit}; try {stronger}a larger --max-slots")
