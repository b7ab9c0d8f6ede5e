"""Cells as differences, since a root's lists every SLA and a change touches few."""

from collections.abc import Iterable, Iterator, Mapping

from slotwheel.model import Cell, CellEntry, Slices
from slotwheel.model.differences import difference, patched
from slotwheel.service.store import formats


def as_difference(old: Cell, new: Cell) -> formats.StoredCell:
    return formats.StoredCell(
        table=None if new.table == old.table else new.table,
        slices=_difference(old.slices, new.slices),
        downlink_slices=_difference(old.downlink_slices, new.downlink_slices),
    )


def applied(old: Cell, change: formats.StoredCell) -> Cell:
    ways = (
        _patched(old.slices, change.slices),
        _patched(old.downlink_slices, change.downlink_slices),
    )
    return Cell(old.parent, change.table or old.table, *ways)


def size(cell: Cell | formats.StoredCell) -> int:
    ways = cell.slices, cell.downlink_slices
    return len(cell.table or ()) + sum([len(own) for way in ways for own in way.values()])


def as_differences(
    old: Cell, entries: Iterable[CellEntry]
) -> Iterator[tuple[int, formats.StoredCell]]:
    for entry in entries:
        yield entry.from_slot, as_difference(old, entry.cell)
        old = entry.cell


def as_entries(old: Cell, changes: Iterable[tuple[int, formats.StoredCell]]) -> Iterator[CellEntry]:
    for slot, change in changes:
        old = applied(old, change)
        yield CellEntry(slot, old)


def _difference(old: Slices, new: Slices) -> dict[str, dict[str, int]]:
    senders = sorted(old.keys() | new.keys())
    return {s: changed for s in senders if (changed := difference(old.get(s, {}), new.get(s, {})))}


def _patched(old: Slices, changes: Mapping[str, Mapping[str, int]]) -> Slices:
    new = {**old, **{sender: patched(old.get(sender, {}), own) for sender, own in changes.items()}}
    return {sender: own for sender, own in new.items() if own}
