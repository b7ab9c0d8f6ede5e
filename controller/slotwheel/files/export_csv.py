"""A plan or a timeline as CSV that a spreadsheet opens safely."""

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
    """A row for each slot of each table, with the bits that its sender may move."""
    header = ("cell", "from_slot", "slot_ns", "table_slots", "slot", "sender", "bits")
    return _text(header, _slot_rows(plan))


def slices_csv(plan: Plan | Timeline) -> str:
    """A row for each SLA on each link."""
    rows = (
        (_as_text(entry.cell.parent), entry.from_slot, _as_text(sender), _as_text(sla), bits)
        for entry in _entries(plan)
        for sender, slices in entry.cell.slices.items()
        for sla, bits in slices.items()
    )
    return _text(("cell", "from_slot", "sender", "sla", "bits"), rows)


def _entries(plan: Plan | Timeline) -> Iterable[CellEntry]:
    return plan.cells if isinstance(plan, Timeline) else (CellEntry(0, c) for c in plan.cells)


def _slot_rows(plan: Plan | Timeline) -> Iterator[_Row]:
    for entry in _entries(plan):
        cell = entry.cell
        start = (_as_text(cell.parent), entry.from_slot, plan.slot_ns, len(cell.table))
        ends: dict[str | None, _Row] = {
            sender: (_as_text(sender), sum(cell.slices.get(sender, {}).values()))
            for sender in set(cell.table)
            if sender is not None
        }
        for slot, sender in enumerate(cell.table):
            yield (*start, slot, *ends.get(sender, ("", 0)))


def _as_text(name: str) -> str:
    return _FORMULA_START.sub("'", name)


def _text(header: _Row, rows: Iterable[_Row]) -> str:
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow((*header, "format"))
    writer.writerows((*row, _FORMAT) for row in rows)
    text = out.getvalue()
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    return text if text.isascii() else f"\ufeff{text}"
