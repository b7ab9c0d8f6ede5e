"""`slotwheel pinwheel`: the table solver on its own."""

import re
import sys
from collections.abc import Iterator

import click

from slotwheel.cli.options import json_option
from slotwheel.cli.output.terminal import print_json, say
from slotwheel.files.gap_vectors import parse_vector, read_vectors
from slotwheel.model import InputError, limits
from slotwheel.model.wording import counted
from slotwheel.pinwheel import METHODS, Method, Verdict, schedule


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
    vectors = [parse_vector(" ".join(words))] if words else _from_standard_input()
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
    for gaps in read_vectors(sys.stdin.buffer, "standard input"):
        empty = False
        yield gaps
    if empty:
        raise InputError("no gaps were given, as arguments or on standard input")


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
