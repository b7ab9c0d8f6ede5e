"""The controller's records and history, in SQL tables.

A row of `aired` is a cell from one slot on. It is whole, or else holds what differs from the row
before. A whole one is written once the differences since the last add up to its size, so neither
writing nor reading back ever costs much more than the changes did.
"""

import json
import secrets
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path
from sqlite3 import Connection
from typing import Any, NamedTuple

from slotwheel.model import Cell, CellEntry, FlowSpan, Network
from slotwheel.service.core.ledger import RECENT_NOTES, Ledger
from slotwheel.service.core.records import Contract, Head, Proposal, Schedule, Writes
from slotwheel.service.store import cells, formats
from slotwheel.service.store.errors import damaged
from slotwheel.service.store.formats import as_type, decode, encode
from slotwheel.service.store.sqlite import SqliteFile
from slotwheel.service.views import Note


class _Latest(NamedTuple):
    """A parent's last row of `aired`, and the size of the differences since the last whole one."""

    entry: CellEntry
    differences: int


class Store:
    """One controller's hold on a state directory. Any thread may call it."""

    def __init__(self, directory: Path) -> None:
        self._file = SqliteFile(directory)
        self._turn = threading.Lock()
        self._latest: dict[str, _Latest] = {}
        self.path = self._file.path

    def close(self) -> None:
        with self._turn:
            self._file.close()

    def load(self, network: Network | None = None) -> Ledger:
        """The stored state. A store that has never put a table on the air takes `network`."""
        with self._turn, self._file.errors("read"):
            db = self._file.db
            try:
                records = self._records(db)
            except (ValueError, KeyError) as error:
                raise damaged(self.path, f"a record cannot be read: {error}") from None
            newest = f"SELECT * FROM note ORDER BY rowid DESC LIMIT {RECENT_NOTES}"
            notes = [Note(*row) for row in db.execute(newest)][::-1]
        if not records and network is not None:
            records["head"][""], records["network"][""] = Head(secrets.token_hex(32)), network
            self.commit(Writes({(kind, ""): values[""] for kind, values in records.items()}))
        is_whole = records["head"] and records["network"]
        if not is_whole or records["promise"].keys() - records["contract"].keys():
            raise damaged(self.path, "records are missing")
        ledger = Ledger(records, notes)
        if network is not None and not ledger.head.settled_slot and ledger.network != network:
            ledger.set_network(network, 0)
        return ledger

    def _records(self, db: Connection) -> dict[str, dict[str, Any]]:
        records: dict[str, dict[str, Any]] = defaultdict(dict)
        self._latest, proposals = {}, {}
        for kind, key, text in db.execute("SELECT * FROM record ORDER BY kind, key").fetchall():
            if kind == "schedule":
                first_slot = decode(formats.Schedule, text).first_slot
                records[kind][key] = Schedule(tuple(self._entries(db, key, first_slot)))
            elif kind == "offer":
                proposals[key] = decode(formats.Proposal, text)
            else:
                records[kind][key] = formats.decode_plain(kind, text)
        for node, stored in proposals.items():
            entries = tuple(cells.as_entries(self._last_cell(node), stored.entries))
            contracts = tuple(as_type(contract, Contract) for contract in stored.contracts)
            records["offer"][node] = Proposal(entries, contracts, stored.digest, stored.end_slot)
        return records

    def _entries(self, db: Connection, parent: str, first_slot: int) -> list[CellEntry]:
        rows = db.execute(
            "SELECT from_slot, is_whole, json FROM aired WHERE "
            "parent = ?1 AND from_slot >= coalesce("
            "(SELECT max(from_slot) FROM aired WHERE parent = "
            "?1 AND from_slot <= ?2 AND is_whole), ?2)"
            " ORDER BY from_slot",
            (parent, first_slot),
        )
        cell, differences, entries = Cell(parent), 0, list[CellEntry]()
        for slot, is_whole, text in rows:
            change = decode(formats.Cell, text)
            cell = cells.applied(Cell(parent) if is_whole else cell, change)
            differences = 0 if is_whole else differences + cells.size(change)
            entries = [*(entries if slot > first_slot else ()), CellEntry(slot, cell)]
        if not entries:
            raise ValueError(f"the cell of {parent!r} has no tables")
        self._latest[parent] = _Latest(entries[-1], differences)
        return entries

    def _last_cell(self, parent: str) -> Cell:
        return self._latest[parent].entry.cell if parent in self._latest else Cell(parent)

    def commit(self, writes: Writes) -> None:
        """Store all of `writes` durably, or none of it. After a failure, `load` it again."""
        with self._transaction() as db:
            for entry in writes.aired:
                self._air(db, entry)
            gone = [key for key, value in writes.records.items() if value is None]
            for parent in (key for kind, key in gone if kind == "schedule"):
                self._latest.pop(parent, None)
            kept = (
                (kind, key, self._encoded(kind, key, value))
                for (kind, key), value in writes.records.items()
                if value is not None
            )
            db.executemany("INSERT OR REPLACE INTO record VALUES (?, ?, ?)", kept)
            db.executemany("DELETE FROM record WHERE kind = ? AND key = ?", gone)
            spans = ((span.id, span.from_slot, span.until_slot) for span in writes.spans)
            db.executemany("INSERT OR REPLACE INTO span VALUES (?, ?, ?)", spans)
            db.executemany("INSERT INTO note VALUES (?, ?, ?, ?)", map(astuple, writes.notes))

    def _encoded(self, kind: str, key: str, value: object) -> str:
        if isinstance(value, Schedule):
            return encode(formats.Schedule(first_slot=value.entries[0].from_slot))
        if isinstance(value, Proposal):
            stored = formats.Proposal(
                entries=tuple(cells.as_differences(self._last_cell(key), value.entries)),
                contracts=tuple(as_type(each, formats.Contract) for each in value.contracts),
                digest=value.digest,
                end_slot=value.end_slot,
            )
            return encode(stored)
        return formats.encode_plain(kind, value)

    def _air(self, db: Connection, entry: CellEntry) -> None:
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
            "UPDATE aired SET until_slot = ?2 WHERE parent = ?1 AND from_slot = "
            "(SELECT max(from_slot) FROM aired WHERE parent = ?1)",
            (parent, slot),
        )
        row = parent, slot, encode(change), not differences
        db.execute("INSERT INTO aired VALUES (?, ?, NULL, ?, ?)", row)
        self._latest[parent] = _Latest(entry, differences)

    def prune(self, slot: int, slot_ns: int) -> None:
        """Forget the history before `slot`. What remains is still a whole timeline."""
        if slot <= 0:
            return
        with self._transaction() as db:
            if db.execute("SELECT 1 FROM aired WHERE until_slot <= ? LIMIT 1", (slot,)).fetchone():
                db.execute("UPDATE horizon SET slot = max(slot, ?)", (slot,))
            # Rows that later differences build on are kept, and `history` leaves them out.
            db.execute(
                "DELETE FROM aired WHERE until_slot <= ?1 AND "
                "from_slot < (SELECT max(from_slot) FROM aired"
                " AS later WHERE later.parent = aired.parent AND "
                "later.is_whole AND later.from_slot <= ?1)",
                (slot,),
            )
            db.execute("DELETE FROM span WHERE until_slot <= ?", (slot,))
            db.execute("DELETE FROM note WHERE unix_ns < ?", (slot * slot_ns,))

    def history(self) -> Iterator[CellEntry | FlowSpan]:
        """One moment's history, on a connection of its own so that commits go on meanwhile."""
        with self._file.snapshot() as db:
            (horizon,) = db.execute("SELECT slot FROM horizon").fetchone()
            last: dict[str, Cell] = {}
            rows = (
                "SELECT parent, from_slot, until_slot, is_whole, "
                "json FROM aired ORDER BY from_slot, parent"
            )
            for parent, slot, until_slot, is_whole, text in db.execute(rows):
                base = Cell(parent) if is_whole else last[parent]
                last[parent] = cells.applied(base, decode(formats.Cell, text))
                if until_slot is None or until_slot > horizon:
                    yield CellEntry(slot, last[parent])
            spans = """
                SELECT id, max(from_slot, slot) AS start, until_slot FROM span, horizon
                WHERE until_slot IS NULL OR until_slot > start ORDER BY start, id"""
            yield from (FlowSpan(*row) for row in db.execute(spans))

    def in_history(self, names: Iterable[str]) -> frozenset[str]:
        query = "SELECT DISTINCT id FROM span WHERE id IN (SELECT value FROM json_each(?))"
        with self._turn, self._file.errors("read"):
            rows = self._file.db.execute(query, (json.dumps(list(names)),))
            return frozenset(name for (name,) in rows)

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        with self._turn, self._file.transaction() as db:
            yield db
