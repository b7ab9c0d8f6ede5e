"""What was on the air: every cell, every SLA's spans with their terms, and the network.

A row of `aired` is a cell from one slot on. It is whole, or else holds what differs from the row
before. A whole one is written once the differences since the last add up to its size, so neither
writing nor reading back ever costs much more than the changes did.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from slotwheel.model import Cell, CellEntry, FlowSpan, NetworkEntry, Sla
from slotwheel.service.store import cells, formats, networks
from slotwheel.service.store.database import Sql, insert_into
from slotwheel.service.store.formats import as_type, decode, encode

# Of each table, in one transaction. More would keep commits waiting.
_MOST_ROWS_PRUNED = 5_000


class _LatestCell(NamedTuple):
    """A parent's last row of `aired`, and the size of the differences since the last whole one."""

    entry: CellEntry
    differences: int


class CellHistory:
    """Writes the cells. It remembers the last, so make a new one after a failed transaction."""

    def __init__(self) -> None:
        self._latest: dict[str, _LatestCell] = {}

    def entries(self, db: Sql, parent: str, first_slot: int) -> list[CellEntry]:
        """The entry in force at `first_slot`, and all later ones."""
        rows = db.execute(
            """SELECT from_slot, is_whole, json FROM aired
            WHERE parent = ?1 AND from_slot >= coalesce((
                SELECT max(from_slot) FROM aired
                WHERE parent = ?1 AND from_slot <= ?2 AND is_whole = 1), ?2)
            ORDER BY from_slot""",
            (parent, first_slot),
        )
        cell, differences, entries = Cell(parent), 0, list[CellEntry]()
        for slot, is_whole, text in rows:
            change = decode(formats.StoredCell, text)
            cell = cells.applied(Cell(parent) if is_whole else cell, change)
            differences = 0 if is_whole else differences + cells.size(change)
            entries = [*(entries if slot > first_slot else ()), CellEntry(slot, cell)]
        if not entries:
            raise ValueError(f"the cell of {parent!r} has no tables")
        self._latest[parent] = _LatestCell(entries[-1], differences)
        return entries

    def last_cell(self, parent: str) -> Cell:
        return self._latest[parent].entry.cell if parent in self._latest else Cell(parent)

    def forget(self, parent: str) -> None:
        self._latest.pop(parent, None)

    def add(self, db: Sql, entry: CellEntry) -> None:
        """It replaces the cell's entries from its slot on."""
        parent, slot = entry.cell.parent, entry.from_slot
        latest, differences = self._latest.get(parent), 0
        if latest is not None and latest.entry.from_slot < slot:
            change = cells.as_difference(latest.entry.cell, entry.cell)
            differences = latest.differences + 1 + cells.size(change)
        else:
            db.execute("DELETE FROM aired WHERE parent = ? AND from_slot >= ?", (parent, slot))
        if not 0 < differences <= cells.size(entry.cell):
            change, differences = cells.as_difference(Cell(parent), entry.cell), 0
        db.execute(
            """UPDATE aired SET until_slot = ?2 WHERE parent = ?1
            AND from_slot = (SELECT max(from_slot) FROM aired WHERE parent = ?1)""",
            (parent, slot),
        )
        db.execute(insert_into("aired"), (parent, slot, None, encode(change), int(not differences)))
        self._latest[parent] = _LatestCell(entry, differences)


def add_spans(db: Sql, spans: Iterable[FlowSpan]) -> None:
    """A span that comes again with no terms keeps those that it had."""
    db.executemany(
        f"""{insert_into("span")} ON CONFLICT (id, from_slot) DO UPDATE SET
        until_slot = excluded.until_slot, is_cut_off = excluded.is_cut_off,
        held_until_slot = excluded.held_until_slot, terms = coalesce(excluded.terms, span.terms)""",
        (
            (
                span.id,
                span.from_slot,
                span.until_slot,
                span.sla and encode(as_type(span.sla, formats.StoredSla)),
                int(span.is_cut_off),
                span.held_until_slot,
            )
            for span in spans
        ),
    )


def read(db: Sql) -> Iterator[NetworkEntry | CellEntry | FlowSpan]:
    (horizon,) = db.execute("SELECT slot FROM horizon").fetchone()
    yield from networks.read(db, horizon)
    last: dict[str, Cell] = {}
    rows = "SELECT parent, from_slot, until_slot, is_whole, json FROM aired ORDER BY 2, 1"
    for parent, slot, until_slot, is_whole, text in db.execute(rows):
        base = Cell(parent) if is_whole else last[parent]
        last[parent] = cells.applied(base, decode(formats.StoredCell, text))
        if until_slot is None or until_slot > horizon:
            yield CellEntry(slot, last[parent])
    spans = """
        SELECT id, CASE WHEN from_slot > slot THEN from_slot ELSE slot END,
            until_slot, terms, is_cut_off, held_until_slot FROM span, horizon
        WHERE until_slot IS NULL OR (until_slot > from_slot AND until_slot > slot) ORDER BY 2, 1"""
    for name, from_slot, until_slot, terms, is_cut_off, held_until_slot in db.execute(spans):
        sla = terms and as_type(decode(formats.StoredSla, terms), Sla)
        yield FlowSpan(name, from_slot, until_slot, sla, bool(is_cut_off), held_until_slot)


def prune_some(db: Sql, slot: int, slot_ns: int, after: int) -> int:
    """Forget the history from slot `after` toward `slot`, and return how far that got."""
    for table in ("aired", "span"):
        ends = f"SELECT until_slot FROM {table} WHERE until_slot > ? AND until_slot <= ?"
        query = f"{ends} ORDER BY 1 LIMIT 1 OFFSET {_MOST_ROWS_PRUNED}"
        (slot,) = db.execute(query, (after, slot)).fetchone() or (slot,)
    # Spans are cut at the horizon, so it moves only when something that they ran on is dropped.
    db.execute(
        """UPDATE horizon SET slot = ?1 WHERE slot < ?1 AND (
            EXISTS (SELECT 1 FROM aired WHERE until_slot <= ?1)
            OR EXISTS (SELECT 1 FROM network WHERE from_slot <= ?1
                AND from_slot > (SELECT min(from_slot) FROM network)))""",
        (slot,),
    )
    # Rows that later differences build on are kept, and `read` leaves them out.
    db.execute(
        """DELETE FROM aired WHERE until_slot <= ?1 AND from_slot < (
            SELECT max(from_slot) FROM aired AS later
            WHERE later.parent = aired.parent AND later.is_whole = 1 AND later.from_slot <= ?1)""",
        (slot,),
    )
    networks.prune(db, slot)
    db.execute("DELETE FROM span WHERE until_slot <= ?", (slot,))
    db.execute("DELETE FROM note WHERE unix_ns < ?", (slot * slot_ns,))
    return slot
