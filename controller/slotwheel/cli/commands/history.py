"""`slotwheel history`: what was on the air, and when."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING

import click

from slotwheel import files
from slotwheel.cli import options, remote, terminal
from slotwheel.model import Timeline
from slotwheel.model.wording import counted

if TYPE_CHECKING:
    from slotwheel.service.client import Client


@click.command("history")
@remote.with_client
@options.json_option
@options.all_option
def command(client: "Client", as_json: bool, show_all: bool) -> None:
    """Show every table that was on the air and every SLA that ran, as far back as they are kept.

    The JSON is a timeline, which `slotwheel verify` can prove.

    \b
    Examples:
      slotwheel history --controller 127.0.0.1:7700
      slotwheel history --controller 127.0.0.1:7700 --json > timeline.json
      slotwheel verify network.yaml slas.csv timeline.json
    """
    timeline = client.history()
    if as_json:
        terminal.print_json(files.timeline_json(timeline))
    else:
        _print(timeline, show_all)


def _print(timeline: Timeline, show_all: bool) -> None:
    def when(slot: int | None) -> str:
        if slot is None:
            return "no end"
        moment = datetime.fromtimestamp(slot * timeline.slot_ns / 10**9, UTC)
        return f"{moment:%Y-%m-%d %H:%M:%S.%f}"[:-3]

    slas = counted(len({span.id for span in timeline.flows}), "SLA")
    tables = counted(len(timeline.cells), "table")
    terminal.say(f"{slas} and {tables}, the newest first. Times are UTC.", "strong")
    if timeline.flows:
        terminal.heading("SLAs")
        spans = [(s.id, when(s.from_slot), when(s.until_slot)) for s in reversed(timeline.flows)]
        terminal.print_table(("SLA", "from", "until"), spans, show_all=show_all)
    if timeline.cells:
        terminal.heading("Tables")
        rows = [
            (
                when(entry.from_slot),
                entry.cell.parent,
                len(entry.cell.table),
                len(set(entry.cell.table) - {None}),
                sum(map(len, entry.cell.slices.values())),
            )
            for entry in reversed(timeline.cells)
        ]
        numbers = ("slots", "senders", "SLAs")
        terminal.print_table(("from", "cell", *numbers), rows, right=numbers, show_all=show_all)
