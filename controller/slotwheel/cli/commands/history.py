"""`slotwheel history`: what was on the air, and when."""

from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import pairwise
from typing import TYPE_CHECKING

import click

from slotwheel import files
from slotwheel.cli import options, remote
from slotwheel.cli.output import terminal
from slotwheel.model import Cell, FlowSpan, NetworkEntry, Timeline
from slotwheel.model.sla import is_management
from slotwheel.model.units import format_rate
from slotwheel.model.wording import counted, listed

if TYPE_CHECKING:
    from slotwheel.service.api.client import Client


@click.command("history")
@remote.with_client
@options.json_option
@options.all_option
def command(client: "Client", as_json: bool, show_all: bool) -> None:
    """Show every table that was on the air and every SLA that ran, as far back as they are kept.

    The JSON is a timeline. It holds the networks and the SLAs' terms too, so that `slotwheel
    verify` can prove it alone.

    \b
    Examples:
      slotwheel history --controller 127.0.0.1:7700
      slotwheel history --controller 127.0.0.1:7700 --json | slotwheel verify -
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
        spans = [
            (span.id, _node_of(span), when(span.from_slot), when(span.until_slot), _remark(span))
            for span in reversed(timeline.flows)
        ]
        terminal.print_table(("SLA", "node", "from", "until", ""), spans, show_all=show_all)
    if len(timeline.networks) > 1:
        terminal.heading("Network changes")
        changes = [
            (when(new.from_slot), listed(_changes(old, new)) or "its settings changed")
            for old, new in pairwise(timeline.networks)
        ]
        terminal.print_table(("from", ""), changes[::-1], show_all=show_all)
    if timeline.cells:
        terminal.heading("Tables")
        rows = [
            (
                when(entry.from_slot),
                entry.cell.parent,
                len(entry.cell.table),
                len(set(entry.cell.table) - {None}),
                len(_slas_in(entry.cell)),
            )
            for entry in reversed(timeline.cells)
        ]
        numbers = ("slots", "senders", "SLAs")
        terminal.print_table(("from", "cell", *numbers), rows, right=numbers, show_all=show_all)


def _node_of(span: FlowSpan) -> str:
    """Release 0.1.0 kept no terms for an SLA that had ended."""
    if span.sla is None:
        return "-"
    # A management channel attaches at the parent of the node that it serves.
    return span.sla.device if span.sla.device and is_management(span.sla) else span.sla.node


def _remark(span: FlowSpan) -> str:
    remarks = {"moved with no pause": span.held_until_slot, "a link failed": span.is_cut_off}
    return "; ".join(remark for remark, applies in remarks.items() if applies)


def _slas_in(cell: Cell) -> set[str]:
    peers = (*cell.slices.values(), *cell.downlink_slices.values())
    return {sla for slices in peers for sla in slices}


def _changes(old: NetworkEntry, new: NetworkEntry) -> Iterator[str]:
    was_down, is_down = set(old.down), set(new.down)
    for node in new.network.nodes:
        before = old.network.by_id.get(node.id)
        if before is None:
            yield f"{node.id} was added"
        elif node.id in is_down and node.id not in was_down:
            yield f"the link of {node.id} went down"
        elif node.parent != before.parent:
            yield f"{node.id} moved to {node.parent or 'the top'}"
        elif node.id in was_down and node.id not in is_down:
            yield f"the link of {node.id} came up"
        elif node.capacity_bps and node.capacity_bps != before.capacity_bps:
            yield f"the uplink of {node.id} went to {format_rate(node.capacity_bps)}"
        elif node != before:
            yield f"{node.id} changed"
    yield from (
        f"{gone} was removed" for gone in old.network.by_id if gone not in new.network.by_id
    )
