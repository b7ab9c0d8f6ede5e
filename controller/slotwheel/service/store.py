"""The controller's SQLite store: its state, and the history of what was on the air."""

import fcntl
import json
import os
import secrets
import sqlite3
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any

from slotwheel.model import Cell, CellEntry, FlowSpan, Network, SlotwheelError
from slotwheel.service.codec import decode, encode
from slotwheel.service.core.ledger import RECENT_NOTES, Ledger
from slotwheel.service.core.records import KINDS, Head, Writes
from slotwheel.service.views import Note

FILE_NAME = "controller.db"
_APPLICATION_ID = int.from_bytes(b"slwh")

# MIGRATIONS[n] takes a store from format n to n + 1. An empty file has format 0.
MIGRATIONS: Sequence[str] = (
    """
    CREATE TABLE record (kind TEXT, key TEXT, json TEXT NOT NULL, PRIMARY KEY (kind, key));
    CREATE TABLE aired (
        parent TEXT, from_slot INTEGER, until_slot INTEGER, json TEXT NOT NULL,
        PRIMARY KEY (parent, from_slot));
    CREATE INDEX aired_by_end ON aired (until_slot);
    CREATE TABLE span (id TEXT, from_slot INTEGER, until_slot INTEGER, PRIMARY KEY (id, from_slot));
    CREATE INDEX span_by_end ON span (until_slot);
    CREATE TABLE note (unix_ns INTEGER NOT NULL, kind TEXT, caller TEXT, text TEXT);
    CREATE INDEX note_by_time ON note (unix_ns);
    CREATE TABLE horizon (slot INTEGER NOT NULL);
    INSERT INTO horizon VALUES (0);
    """,
)


class StoreError(SlotwheelError):
    """The store cannot be read or written. What it held is as it was."""


class UnfitStore(StoreError):
    """The file itself is at fault. `fault` says how, without its path."""

    def __init__(self, path: Path, fault: str, advice: str = "") -> None:
        super().__init__(f"{path} {fault}. It was left as it is{advice}")
        self.fault = fault


class Store:
    """One controller's hold on a state directory. Any thread may call it."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME
        self._turn = threading.Lock()
        self._hold = _hold(directory)
        try:
            with self._errors("open"):
                self._db = self._open()
        except BaseException:
            os.close(self._hold)
            raise

    def close(self) -> None:
        with self._turn:
            self._db.close()
            os.close(self._hold)

    def _open(self) -> sqlite3.Connection:
        # The store holds the secret behind the link keys.
        os.close(os.open(self.path, os.O_RDWR | os.O_CREAT, 0o600))
        found = self._inspect()
        db = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
        try:
            # Before the switch to WAL, so that a file with a header always has our mark.
            for number, script in enumerate(MIGRATIONS[found:], found + 1):
                marks = f"PRAGMA application_id={_APPLICATION_ID}; PRAGMA user_version={number};"
                db.executescript(f"BEGIN; {script}; {marks} COMMIT;")
            db.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL;")
        except BaseException:
            db.close()
            raise
        return db

    def _inspect(self) -> int:
        """The store's format. It is read without a write, so that a refusal changes nothing."""
        log = self.path.with_name(f"{FILE_NAME}-wal")
        logged = log.exists() and log.stat().st_size > 0
        if self.path.stat().st_size == 0:
            if logged:
                raise self._damaged("it is empty, but its log is not")
            return 0
        with closing(self._reader(immutable=not logged)) as db:
            (mark,) = db.execute("PRAGMA application_id").fetchone()
            (found,) = db.execute("PRAGMA user_version").fetchone()
            if mark != _APPLICATION_ID:
                raise UnfitStore(self.path, "is not a slotwheel store")
            if found > len(MIGRATIONS):
                newer = f"has format {found}, and this slotwheel reads up to {len(MIGRATIONS)}"
                raise UnfitStore(self.path, f"{newer}; upgrade it")
            (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise self._damaged(" ".join(verdict.split()))
        return int(found)

    def _reader(self, *, immutable: bool = False) -> sqlite3.Connection:
        address = f"{self.path.absolute().as_uri()}?mode=ro&immutable={int(immutable)}"
        return sqlite3.connect(address, uri=True, isolation_level=None, check_same_thread=False)

    def load(self, network: Network | None = None) -> Ledger:
        """The stored state. A store that has never put a table on the air takes `network`."""
        records: dict[str, dict[str, Any]] = defaultdict(dict)
        with self._turn, self._errors("read"):
            try:
                for kind, key, text in self._db.execute("SELECT * FROM record ORDER BY kind, key"):
                    records[kind][key] = decode(KINDS[kind], text)
            except (ValueError, KeyError) as error:
                raise self._damaged(f"a record cannot be read: {error}") from None
            newest = f"SELECT * FROM note ORDER BY rowid DESC LIMIT {RECENT_NOTES}"
            notes = [Note(*row) for row in self._db.execute(newest)][::-1]
        if not records and network is not None:
            records["head"][""], records["network"][""] = Head(secrets.token_hex(32)), network
            self.commit(Writes({(kind, ""): values[""] for kind, values in records.items()}))
        if (
            not (records["head"] and records["network"])
            or records["promise"].keys() - records["contract"].keys()
        ):
            raise self._damaged("records are missing")
        ledger = Ledger(records, notes)
        if network is not None and not ledger.head.settled_slot and ledger.network != network:
            ledger.set_network(network, 0)
        return ledger

    def commit(self, writes: Writes) -> None:
        """Store all of `writes` durably, or none of it."""
        kept = [(*key, encode(value)) for key, value in writes.records.items() if value is not None]
        gone = [key for key, value in writes.records.items() if value is None]
        aired = [(e.cell.parent, e.from_slot, encode(e.cell)) for e in writes.aired]
        with self._transaction() as db:
            db.executemany("INSERT OR REPLACE INTO record VALUES (?, ?, ?)", kept)
            db.executemany("DELETE FROM record WHERE kind = ? AND key = ?", gone)
            for parent, slot, text in aired:
                db.execute(
                    "UPDATE aired SET until_slot = ?2 WHERE parent = ?1 AND from_slot = "
                    "(SELECT max(from_slot) FROM aired WHERE parent = ?1 AND from_slot < ?2)",
                    (parent, slot),
                )
                db.execute(
                    "INSERT OR REPLACE INTO aired VALUES (?, ?, NULL, ?)", (parent, slot, text)
                )
            spans = ((span.id, span.from_slot, span.until_slot) for span in writes.spans)
            db.executemany("INSERT OR REPLACE INTO span VALUES (?, ?, ?)", spans)
            db.executemany("INSERT INTO note VALUES (?, ?, ?, ?)", map(astuple, writes.notes))

    def prune(self, slot: int, slot_ns: int) -> None:
        """Forget the history before `slot`. What remains is still a whole timeline."""
        if slot <= 0:
            return
        with self._transaction() as db:
            if db.execute("DELETE FROM aired WHERE until_slot <= ?", (slot,)).rowcount:
                db.execute("UPDATE horizon SET slot = max(slot, ?)", (slot,))
            db.execute("DELETE FROM span WHERE until_slot <= ?", (slot,))
            db.execute("DELETE FROM note WHERE unix_ns < ?", (slot * slot_ns,))

    def history(self) -> Iterator[CellEntry | FlowSpan]:
        """One moment's history, on a connection of its own so that commits go on meanwhile."""
        with self._errors("read"), closing(self._reader()) as db:
            db.execute("BEGIN")
            for slot, text in db.execute(
                "SELECT from_slot, json FROM aired ORDER BY from_slot, parent"
            ):
                yield CellEntry(slot, decode(Cell, text))
            spans = """
                SELECT id, max(from_slot, slot) AS start, until_slot FROM span, horizon
                WHERE until_slot IS NULL OR until_slot > start ORDER BY start, id"""
            yield from (FlowSpan(*row) for row in db.execute(spans))

    def in_history(self, names: Iterable[str]) -> frozenset[str]:
        query = "SELECT DISTINCT id FROM span WHERE id IN (SELECT value FROM json_each(?))"
        with self._turn, self._errors("read"):
            return frozenset(
                name for (name,) in self._db.execute(query, (json.dumps(list(names)),))
            )

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._turn, self._errors("write to"), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield self._db

    @contextmanager
    def _errors(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(f"cannot {verb} the store {self.path}: {error.strerror}") from None
        except sqlite3.OperationalError as error:
            hint = "; is the disk full?" if "I/O" in str(error) else ""
            raise StoreError(f"cannot {verb} the store {self.path}: {error}{hint}") from None
        except sqlite3.DatabaseError as error:
            raise self._damaged(str(error)) from None

    def _damaged(self, how: str) -> StoreError:
        advice = ": restore a backup, or move it away to start with no SLAs"
        return UnfitStore(self.path, f"is damaged ({how})", advice)


def _hold(directory: Path) -> int:
    """Lock the directory. The kernel lets go when the process ends, however it ends."""
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise StoreError(f"cannot keep state in {directory}: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise StoreError(f"another controller is using the store in {directory}") from None
    return descriptor
