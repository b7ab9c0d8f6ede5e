"""The controller's records and history, in SQL tables.

Each controller that leads raises the term in the table `leader`, and every transaction begins by
checking that the term is still its own. So one that has lost the lead can write nothing, even if
the lock that chose it has failed.
"""

import secrets
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

from slotwheel.model import CellEntry, FlowSpan, Network, NetworkEntry
from slotwheel.service.core.ledger import RECENT_NOTES, Ledger
from slotwheel.service.core.records import Contract, Head, Proposal, Schedule, Writes
from slotwheel.service.store import cells, formats, history
from slotwheel.service.store.database import Database, Sql, insert_into, select_from
from slotwheel.service.store.errors import LeadLost, damaged
from slotwheel.service.store.formats import as_type, decode, encode
from slotwheel.service.store.identity import identity_of
from slotwheel.service.store.networks import NetworkHistory
from slotwheel.service.store.sqlite import SqliteFile
from slotwheel.service.views import Note

_MOST_PARAMETERS = 500


class Store:
    """One controller's hold on a state directory or a database. Any thread may call it."""

    def __init__(self, place: Path | Database) -> None:
        self.database: Database = SqliteFile(place) if isinstance(place, Path) else place
        self._turn = threading.Lock()
        self._aired, self._networks = history.CellHistory(), NetworkHistory()
        # None until it is first read.
        self._term: int | None = None

    def close(self) -> None:
        self.database.close()

    def check_held(self) -> None:
        """Raises if another controller may lead by now. It never blocks."""
        self.database.check_held()

    def take_lead(self, network: Network | None = None) -> Ledger:
        """As `load`, under a term that is higher than any before, and already stored."""
        ledger = self.load(network)
        ledger.head = replace(ledger.head, term=ledger.head.term + 1)
        writes = ledger.take_writes()
        writes.records["head", ""] = ledger.head
        self.commit(writes)
        return ledger

    def is_empty(self) -> bool:
        with self._turn, self.database.reading() as db:
            return db.execute("SELECT 1 FROM record LIMIT 1").fetchone() is None

    def load(self, network: Network | None = None) -> Ledger:
        """The stored state. A store that has never put a table on the air takes `network`."""
        with self._turn, self.database.reading() as db:
            self._check_term(db)
            try:
                records = self._records(db)
            except (ValueError, KeyError) as error:
                raise damaged(self.database, f"a record cannot be read: {error}") from None
            newest = f"{select_from('note')} ORDER BY rowid DESC LIMIT {RECENT_NOTES}"
            notes = [Note(*row) for row in db.execute(newest)][::-1]
        if not records and network is not None:
            secret = secrets.token_hex(32)
            records["head"][""] = Head(secret, identity=identity_of(secret))
            records["network"][""] = network
            first = {(kind, ""): values[""] for kind, values in records.items()}
            self.commit(Writes(first, networks=[NetworkEntry(0, network)]))
        is_whole = records["head"] and records["network"]
        if not is_whole or records["promise"].keys() - records["contract"].keys():
            raise damaged(self.database, "records are missing")
        ledger = Ledger(records, notes)
        if network is not None and not ledger.head.settled_slot and ledger.configured != network:
            ledger.set_network(network, 0)
        return ledger

    def _records(self, db: Sql) -> dict[str, dict[str, Any]]:
        records: dict[str, dict[str, Any]] = defaultdict(dict)
        self._aired, self._networks, proposals = history.CellHistory(), NetworkHistory(), {}
        for kind, key, text in list(db.execute(f"{select_from('record')} ORDER BY kind, key")):
            if kind == "schedule":
                first_slot = decode(formats.StoredSchedule, text).first_slot
                records[kind][key] = Schedule(tuple(self._aired.entries(db, key, first_slot)))
            elif kind == "offer":
                proposals[key] = decode(formats.StoredProposal, text)
            else:
                records[kind][key] = formats.decode_plain(kind, text)
        for node, stored in proposals.items():
            entries = tuple(cells.as_entries(self._aired.last_cell(node), stored.entries))
            contracts = tuple(as_type(contract, Contract) for contract in stored.contracts)
            records["offer"][node] = Proposal(entries, contracts, stored.digest, stored.end_slot)
        return records

    def commit(self, writes: Writes) -> None:
        """Store all of `writes` durably, or none of it. After a failure, `load` it again."""
        head = writes.records.get(("head", ""))
        with self._transaction(head.term if isinstance(head, Head) else None) as db:
            for entry in writes.aired:
                self._aired.add(db, entry)
            for network in writes.networks:
                self._networks.add(db, network)
            gone = [key for key, value in writes.records.items() if value is None]
            for parent in (key for kind, key in gone if kind == "schedule"):
                self._aired.forget(parent)
            kept = (
                (kind, key, self._encoded(kind, key, value))
                for (kind, key), value in writes.records.items()
                if value is not None
            )
            replacing = "ON CONFLICT (kind, key) DO UPDATE SET json = excluded.json"
            db.executemany(f"{insert_into('record')} {replacing}", kept)
            db.executemany("DELETE FROM record WHERE kind = ? AND key = ?", gone)
            history.add_spans(db, writes.spans)
            db.executemany(insert_into("note"), map(astuple, writes.notes))

    def _encoded(self, kind: str, key: str, value: object) -> str:
        if isinstance(value, Schedule):
            return encode(formats.StoredSchedule(first_slot=value.entries[0].from_slot))
        if isinstance(value, Proposal):
            stored = formats.StoredProposal(
                entries=tuple(cells.as_differences(self._aired.last_cell(key), value.entries)),
                contracts=tuple(as_type(each, formats.StoredContract) for each in value.contracts),
                digest=value.digest,
                end_slot=value.end_slot,
            )
            return encode(stored)
        return formats.encode_plain(kind, value)

    def prune(self, slot: int, slot_ns: int) -> None:
        """Forget the history before `slot`. What remains is still a whole timeline."""
        reached = 0
        while reached < slot:
            with self._transaction() as db:
                reached = history.prune_some(db, slot, slot_ns, reached)

    def history(self) -> Iterator[NetworkEntry | CellEntry | FlowSpan]:
        """One moment's history. Commits go on meanwhile."""
        with self.database.snapshot() as db:
            yield from history.read(db)

    def in_history(self, names: Iterable[str]) -> frozenset[str]:
        wanted, found = list(names), set[str]()
        for first in range(0, len(wanted), _MOST_PARAMETERS):
            some = wanted[first : first + _MOST_PARAMETERS]
            query = f"SELECT DISTINCT id FROM span WHERE id IN ({', '.join('?' * len(some))})"
            with self._turn, self.database.reading() as db:
                found.update(name for (name,) in db.execute(query, some))
        return frozenset(found)

    @contextmanager
    def _transaction(self, new_term: int | None = None) -> Iterator[Sql]:
        with self._turn:
            with self.database.transaction() as db:
                if self._term is None:
                    self._check_term(db)
                term = self._term if new_term is None else new_term
                # An update, so that the row stays locked against a new leader until the commit.
                fence = "UPDATE leader SET term = ? WHERE term = ?"
                if db.execute(fence, (term, self._term)).rowcount != 1:
                    raise LeadLost(self.database)
                yield db
            self._term = term

    def _check_term(self, db: Sql) -> None:
        row = db.execute("SELECT term FROM leader").fetchone()
        if row is None:
            raise damaged(self.database, "its term is missing")
        if self._term not in (None, row[0]):
            raise LeadLost(self.database)
        self._term = row[0]
