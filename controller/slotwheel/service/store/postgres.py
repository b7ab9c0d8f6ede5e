"""A store in PostgreSQL, which several controllers share. The one that holds its lock leads.

The lock is a session's advisory lock, and the leader writes through that same session, so it can
never write without the lock. When a leader is killed, its session ends and the lock is free at
once. When it is frozen or cut off, the server ends the session after `LEASE_SECONDS` of silence.
The leader counts the same time from the last statement that was answered, so it stops acting as
the leader no later than another can start.
"""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psycopg

from slotwheel.service.store import migrations
from slotwheel.service.store.database import Sql
from slotwheel.service.store.errors import StoreError, UnfitStore
from slotwheel.service.store.places import PostgresUrl
from slotwheel.service.store.postgres_session import PostgresSession, connect, explained, snapshot

LEASE_SECONDS = 6.0
# The oldest that has idle_session_timeout.
_LEAST_VERSION = 14
LOCK_KEY = int.from_bytes(b"slwh")

# The server's timeouts do not run while it has half of a batch of statements, so a standby also
# ends the session of a holder that it has been waiting on for that long.
_END_SILENT_HOLDER = f"""
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND (classid, objid, objsubid) = (0, {LOCK_KEY}, 1)
    AND datname = current_database() AND wait_event_type = 'Client'
    AND state_change < clock_timestamp() - make_interval(secs => ?)"""

# Names sort by their bytes, as in SQLite, and `rowid` is SQLite's own name for a row's number.
_TABLES = """
    CREATE TABLE format (number INTEGER NOT NULL);
    CREATE TABLE leader (term BIGINT NOT NULL);
    CREATE TABLE horizon (slot BIGINT NOT NULL);
    CREATE TABLE record (
        kind TEXT COLLATE "C", key TEXT COLLATE "C", json TEXT NOT NULL, PRIMARY KEY (kind, key));
    CREATE TABLE aired (
        parent TEXT COLLATE "C", from_slot BIGINT, until_slot BIGINT, json TEXT NOT NULL,
        is_whole INTEGER NOT NULL, PRIMARY KEY (parent, from_slot));
    CREATE INDEX aired_by_end ON aired (until_slot);
    CREATE TABLE span (
        id TEXT COLLATE "C", from_slot BIGINT, until_slot BIGINT, terms TEXT,
        is_cut_off INTEGER NOT NULL, held_until_slot BIGINT NOT NULL, PRIMARY KEY (id, from_slot));
    CREATE INDEX span_by_end ON span (until_slot);
    CREATE TABLE network (
        from_slot BIGINT PRIMARY KEY, is_whole INTEGER NOT NULL, json TEXT NOT NULL);
    CREATE TABLE note (
        rowid BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
        unix_ns BIGINT NOT NULL, kind TEXT, caller TEXT, text TEXT);
    CREATE INDEX note_by_time ON note (unix_ns);
    INSERT INTO leader VALUES (0);
    INSERT INTO horizon VALUES (0)"""


class Postgres:
    """One session. Once it has failed it stays so: close it, and make another."""

    def __init__(self, url: PostgresUrl) -> None:
        self._url = url
        self._lease = LEASE_SECONDS
        self._failure = ""
        self._ended, self._ending = threading.Event(), threading.Lock()
        self._session = PostgresSession(connect(url))
        # Its own descriptor, since libpq closes the other when the connection fails.
        self._socket = socket.socket(fileno=os.dup(self._session.connection.fileno()))
        self._looked_at_holder = time.monotonic()
        threading.Thread(target=self._watch, name="store-watch", daemon=True).start()
        try:
            with self._errors("open"):
                self._prepare()
        except BaseException:
            self.close()
            raise
        threading.Thread(target=self._keep_alive, name="store-alive", daemon=True).start()

    def __str__(self) -> str:
        return str(self._url)

    def _prepare(self) -> None:
        db, info = self._session, self._session.connection.info
        if (version := info.server_version // 10_000) < _LEAST_VERSION:
            raise UnfitStore(self, f"is PostgreSQL {version}, and {_LEAST_VERSION} is the oldest")
        if (encoding := info.parameter_status("server_encoding")) not in ("UTF8", "SQL_ASCII"):
            raise UnfitStore(self, f"has the encoding {encoding}, and needs UTF8")
        for timeout in ("idle_session_timeout", "idle_in_transaction_session_timeout"):
            db.execute(f"SET {timeout} = {round(self._lease * 1000)}")
        if db.execute("SHOW synchronous_commit").fetchone() == ("off",):
            db.execute("SET synchronous_commit = on")
        has_store(db, self)

    def try_to_hold(self) -> bool:
        db = self._session
        with self._errors("lock"):
            if db.execute("SELECT pg_try_advisory_lock(?)", (LOCK_KEY,)).fetchone() != (True,):
                if time.monotonic() - self._looked_at_holder > self._lease / 6:
                    self._looked_at_holder = time.monotonic()
                    db.execute(_END_SILENT_HOLDER, (self._lease,))
                return False
        with self.transaction():
            if not has_store(db, self):
                if db.execute("SELECT to_regnamespace('slotwheel')").fetchone() == (None,):
                    db.execute("CREATE SCHEMA slotwheel")
                for statement in _TABLES.split(";"):
                    db.execute(statement)
                db.execute("INSERT INTO format VALUES (?)", (len(migrations.MIGRATIONS),))
        return True

    def check_held(self) -> None:
        if time.monotonic() - self._session.answered > self._lease:
            self._end(f"nothing was answered for {self._lease:g} s")
        if self._ended.is_set():
            raise StoreError(f"lost the database {self}: {self._failure}")

    def close(self) -> None:
        self._end("the controller has let go of it")
        with self._session.connection.lock:
            self._session.connection.close()

    @contextmanager
    def reading(self) -> Iterator[Sql]:
        with self._errors("read"):
            yield self._session

    @contextmanager
    def transaction(self) -> Iterator[Sql]:
        with self._errors("write to"):
            self._session.execute("BEGIN")
            try:
                yield self._session
            except BaseException:
                with suppress(psycopg.Error):
                    self._session.execute("ROLLBACK")
                raise
            # A heartbeat that failed in between would have turned the commit into a rollback.
            if self._session.execute("COMMIT").statusmessage != "COMMIT":
                raise StoreError(f"cannot write to the store {self}: it rolled the change back")

    @contextmanager
    def snapshot(self) -> Iterator[Sql]:
        with snapshot(self._url) as db:
            yield db

    @contextmanager
    def _errors(self, verb: str) -> Iterator[None]:
        self.check_held()
        try:
            yield
        except psycopg.Error as error:
            self._note(error)
            self.check_held()
            raise StoreError(f"cannot {verb} the store {self}: {explained(error)}") from None

    def _note(self, error: psycopg.Error) -> None:
        if self._session.connection.closed:
            self._end(explained(error))

    def _end(self, failure: str) -> None:
        """Shutting the socket frees the lock, and wakes any thread that waits for an answer."""
        with self._ending:
            if not self._ended.is_set():
                self._failure = failure
                self._ended.set()
                with suppress(OSError), self._socket:
                    self._socket.shutdown(socket.SHUT_RDWR)

    def _keep_alive(self) -> None:
        while not self._ended.wait(self._lease / 12):
            try:
                self._session.execute("SELECT 1")
            except psycopg.Error as error:
                self._note(error)

    def _watch(self) -> None:
        """A thread apart from `_keep_alive`, which hangs when the database does."""
        with suppress(StoreError):
            while not self._ended.wait(self._lease / 12):
                self.check_held()


def has_store(db: Sql, place: object) -> bool:
    """Raises if the schema holds anything but a store that this release can use."""
    query = "SELECT tablename FROM pg_tables WHERE schemaname = 'slotwheel'"
    if not (tables := {name for (name,) in db.execute(query)}):
        return False
    if not tables >= {"format", "leader", "record"}:
        raise UnfitStore(place, "has a schema named slotwheel that is not a slotwheel store")
    (found,) = db.execute("SELECT max(number) FROM format").fetchone()
    if found != (known := len(migrations.MIGRATIONS)):
        raise UnfitStore(place, f"has format {found}, and this slotwheel reads {known}; upgrade it")
    return True
