"""Copy the store while its controller runs, and make a store from such a copy.

A backup is always a SQLite file, so either database can be restored from a backup of the other.
"""

import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from slotwheel.model import InputError, SlotwheelError
from slotwheel.service.core.ledger import Ledger
from slotwheel.service.store import FILE_NAME, Store, UnfitStore
from slotwheel.service.store.database import TABLES, Sql, insert_into, select_from
from slotwheel.service.store.places import Place, PostgresUrl, need_psycopg, open_database
from slotwheel.service.store.sqlite import SqliteFile
from slotwheel.service.views import Note


@dataclass(frozen=True)
class Contents:
    nodes: int
    slas: int
    last_change_unix_ns: int | None


def back_up(state: Place, output: Path) -> Contents:
    """`output` is replaced only by a copy that has been opened and read."""
    source = state / FILE_NAME if isinstance(state, Path) else state
    if isinstance(source, Path) and not source.is_file():
        raise InputError(f"{state}: has no controller's store")
    output = output.resolve()
    if isinstance(state, Path) and output.parent == state.resolve():
        raise InputError(f"{output}: a backup must go outside the state directory")
    if output.exists() and not output.is_file():
        raise InputError(f"{output}: cannot be written: it is not a regular file")
    with _scratch(output.parent) as scratch:
        copy = scratch / "copy"
        if isinstance(source, Path):
            _copy(source, copy)
        else:
            _download(source, scratch / "download")
            _copy(scratch / "download" / FILE_NAME, copy, at_rest=True)
        # Opening a store migrates it, and a backup must stay readable by the release that wrote it.
        shutil.copyfile(copy, scratch / FILE_NAME)
        with _opened(scratch, source) as store:
            contents = _contents(store.load())
        _move_durably(copy, output)
    return contents


def restore(backup: Path, state: Place) -> Contents:
    """Nothing is overwritten: `state` must have no store."""
    if not backup.is_file():
        raise InputError(f"{backup}: there is no such file")
    if isinstance(state, PostgresUrl):
        with _scratch(None) as scratch:
            contents = _prepare(backup, scratch)
            _upload(scratch, state)
        return contents
    if any(state.glob(f"{FILE_NAME}*")):
        raise InputError(
            f"{state}: already has a store; stop its controller and move the directory away"
        )
    try:
        state.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot keep state in {state}: {error.strerror}") from None
    with _scratch(state) as scratch:
        contents = _prepare(backup, scratch)
        _move_durably(scratch / FILE_NAME, state / FILE_NAME)
    return contents


def _prepare(backup: Path, directory: Path) -> Contents:
    """Make the restored store in `directory`: migrated, read whole, and marked."""
    _copy(backup, directory / FILE_NAME, at_rest=True)
    with _opened(directory, backup) as store:
        ledger = store.load()
        contents = _contents(ledger)
        _mark_restored(ledger, time.time_ns())
        store.commit(ledger.take_writes())
    return contents


def _download(url: PostgresUrl, directory: Path) -> None:
    need_psycopg()
    from slotwheel.service.store.postgres import has_store
    from slotwheel.service.store.postgres_session import snapshot

    with snapshot(url) as source:
        if not has_store(source, url) or not source.execute("SELECT 1 FROM record").fetchone():
            raise InputError(f"{url}: has no controller's store")
        with closing(SqliteFile(directory)) as file, file.transaction() as target:
            _copy_tables(source, target)


def _upload(directory: Path, url: PostgresUrl) -> None:
    with closing(open_database(url)) as database:
        if not database.try_to_hold() or not Store(database).is_empty():
            raise InputError(
                f"{url}: already has a store; stop its controllers, and then use a new database "
                "or rename the schema slotwheel"
            )
        with (
            closing(SqliteFile(directory)) as file,
            file.reading() as source,
            database.transaction() as target,
        ):
            _copy_tables(source, target)


def _copy_tables(source: Sql, target: Sql) -> None:
    for table in TABLES:
        target.execute(f"DELETE FROM {table}")
        in_order = " ORDER BY rowid" if table == "note" else ""
        target.executemany(insert_into(table), source.execute(select_from(table) + in_order))


def _mark_restored(ledger: Ledger, now_ns: int) -> None:
    """Skip every version that the lost store may have used, so that agents on one stand out."""
    version = ledger.head.version
    beyond = max(version + 1, now_ns // 10**6)
    # And every term, so that agents refuse that store's controller should it come back.
    term = max(ledger.head.term + 1, now_ns // 10**9)
    ledger.set_head(forgotten=(version, beyond), version=beyond, term=term)
    ledger.note(Note(now_ns, "restore", "", f"restored from a backup of version {version}"))


def _contents(ledger: Ledger) -> Contents:
    slot = time.time_ns() // ledger.network.slot_ns
    return Contents(
        len(ledger.network.nodes),
        sum(contract.in_force(slot) for contract in ledger.contracts.values()),
        ledger.notes[-1].unix_ns if ledger.notes else None,
    )


def _copy(source: Path, target: Path, *, at_rest: bool = False) -> None:
    """One moment's content, in one file. The controller's commits go on meanwhile."""
    # A store copied by hand may have its last commits in a log beside it.
    immutable = at_rest and not source.with_name(f"{source.name}-wal").exists()
    address = f"{source.absolute().as_uri()}?mode=ro&immutable={int(immutable)}"
    target.touch(0o600)  # It holds the secret behind the link keys.
    try:
        with (
            closing(sqlite3.connect(address, uri=True)) as original,
            closing(sqlite3.connect(target)) as copy,
        ):
            original.backup(copy)
            copy.execute("PRAGMA journal_mode=DELETE")
    except sqlite3.OperationalError as error:
        raise SlotwheelError(f"cannot copy {source}: {error}") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{source}: is damaged, or is not a slotwheel store ({error})") from None


@contextmanager
def _opened(scratch: Path, source: Place) -> Iterator[Store]:
    """The copy in `scratch`, whose faults are those of `source`."""
    try:
        with closing(Store(scratch)) as store:
            yield store
    except UnfitStore as error:
        raise InputError(f"{source} {error.fault}") from None


@contextmanager
def _scratch(parent: Path | None) -> Iterator[Path]:
    try:
        scratch = tempfile.TemporaryDirectory(prefix=".slotwheel-", dir=parent)
    except OSError as error:
        raise InputError(
            f"{parent or tempfile.gettempdir()}: cannot be written to: {error.strerror}"
        ) from None
    with scratch as name:
        yield Path(name)


def _move_durably(source: Path, target: Path) -> None:
    """SQLite has flushed the file itself."""
    source.replace(target)
    descriptor = os.open(target.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
