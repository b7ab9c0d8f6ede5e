"""A plan or a timeline as CSV that a spreadsheet opens safely.

`downlink_bits` is the last column, and only where something goes down. So a script that was written
for the uplink alone finds its columns where they were.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence

from slotwheel.model import CellEntry, Plan, Timeline

_FORMAT = 1
# Where a spreadsheet would see a formula start; some split rows at semicolons whatever the
# quotes. An apostrophe is escaped too, so that a script can undo this.
_FORMULA_START = re.compile(r"(?:^|(?<=;))(?=[\s\"]*[=+\-@'\uff1d\uff0b\uff0d\uff20])")

_Row = Sequence[str | int]


def slots_csv(plan: Plan | Timeline) -> str:
    """A row for each slot of each table, with the bits that may move each way."""
    header = ("cell", "from_slot", "slot_ns", "table_slots", "slot", "sender", "bits")
    return _text(plan, header, _slot_rows(plan))


def slices_csv(plan: Plan | Timeline) -> str:
    """A row for each SLA on each link."""
    return _text(plan, ("cell", "from_slot", "sender", "sla", "bits"), _slice_rows(plan))


def _entries(plan: Plan | Timeline) -> Iterable[CellEntry]:
    return plan.cells if isinstance(plan, Timeline) else (CellEntry(0, c) for c in plan.cells)


def _slot_rows(plan: Plan | Timeline) -> Iterator[_Row]:
    for entry in _entries(plan):
        cell = entry.cell
        start = (as_text(cell.parent), entry.from_slot, plan.slot_ns, len(cell.table))
        ends: dict[str | None, _Row] = {
            sender: (
                as_text(sender),
                sum(cell.slices.get(sender, {}).values()),
                sum(cell.downlink_slices.get(sender, {}).values()),
            )
            for sender in set(cell.table)
            if sender is not None
        }
        for slot, sender in enumerate(cell.table):
            yield (*start, slot, *ends.get(sender, ("", 0, 0)))


def _slice_rows(plan: Plan | Timeline) -> Iterator[_Row]:
    for entry in _entries(plan):
        cell = entry.cell
        for sender in {**cell.slices, **cell.downlink_slices}:
            up, down = cell.slices.get(sender, {}), cell.downlink_slices.get(sender, {})
            start = (as_text(cell.parent), entry.from_slot, as_text(sender))
            for sla in {**up, **down}:
                yield (*start, as_text(sla), up.get(sla, 0), down.get(sla, 0))


def as_text(name: str) -> str:
    return _FORMULA_START.sub("'", name)


def with_mark(text: str) -> str:
    """Without a byte-order mark, Excel reads UTF-8 as the local code page."""
    return text if text.isascii() else f"\ufeff{text}"


def _text(plan: Plan | Timeline, header: _Row, rows: Iterable[_Row]) -> str:
    """Each row has the cells of `header`, and then its downlink bits."""
    goes_down = any(any(entry.cell.downlink_slices.values()) for entry in _entries(plan))
    width = len(header) + 1 + goes_down
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow((*header, "format", "downlink_bits")[:width])
    writer.writerows((*row[:-1], _FORMAT, row[-1])[:width] for row in rows)
    return with_mark(out.getvalue())
