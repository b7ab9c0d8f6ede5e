"""The store's SQLite file: held by one controller, checked before use, and migrated."""

import fcntl
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from slotwheel.service.store import migrations
from slotwheel.service.store.errors import StoreError, UnfitStore, damaged

FILE_NAME = "controller.db"
_APPLICATION_ID = int.from_bytes(b"slwh")


class SqliteFile:
    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME
        self._in_use = threading.Lock()
        self._hold = _hold(directory)
        try:
            with self.errors("open"):
                self.db = self._open()
        except BaseException:
            os.close(self._hold)
            raise

    def __str__(self) -> str:
        return str(self.path)

    def try_to_hold(self) -> bool:
        """There is no standby on a directory: a second controller is refused as it opens it."""
        return True

    def check_held(self) -> None:
        """The lock lasts as long as the process."""

    def close(self) -> None:
        with self._in_use:
            self.db.close()
            os.close(self._hold)

    def _open(self) -> sqlite3.Connection:
        # The store holds the secret behind the link keys.
        os.close(os.open(self.path, os.O_RDWR | os.O_CREAT, 0o600))
        found = self._inspect()
        db = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
        try:
            # Before the switch to WAL, so that a file with a header always has our mark.
            for number, migrate in enumerate(migrations.MIGRATIONS[found:], found + 1):
                with db:
                    db.execute("BEGIN")
                    migrate(db)
                    db.execute(f"PRAGMA application_id={_APPLICATION_ID}")
                    db.execute(f"PRAGMA user_version={number}")
            db.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL;")
        except (ValueError, LookupError, TypeError) as error:
            db.close()
            raise damaged(self.path, f"a record cannot be migrated: {error!r}") from None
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
                raise damaged(self.path, "it is empty, but its log is not")
            return 0
        with closing(self._reader(immutable=not logged)) as db:
            (mark,) = db.execute("PRAGMA application_id").fetchone()
            (found,) = db.execute("PRAGMA user_version").fetchone()
            if mark != _APPLICATION_ID:
                raise UnfitStore(self.path, "is not a slotwheel store")
            if found > len(migrations.MIGRATIONS):
                newer = (
                    f"has format {found}, and this slotwheel reads "
                    f"up to {len(migrations.MIGRATIONS)}"
                )
                raise UnfitStore(self.path, f"{newer}; upgrade it")
            (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise damaged(self.path, " ".join(verdict.split()))
        return int(found)

    def _reader(self, *, immutable: bool = False) -> sqlite3.Connection:
        address = f"{self.path.absolute().as_uri()}?mode=ro&immutable={int(immutable)}"
        return sqlite3.connect(address, uri=True, isolation_level=None, check_same_thread=False)

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with self._in_use, self.errors("read"):
            yield self.db

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._in_use, self.errors("write to"), self.db:
            self.db.execute("BEGIN IMMEDIATE")
            yield self.db

    @contextmanager
    def snapshot(self) -> Iterator[sqlite3.Connection]:
        with self.errors("read"), closing(self._reader()) as db:
            db.execute("BEGIN")
            yield db

    @contextmanager
    def errors(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(f"cannot {verb} the store {self.path}: {error.strerror}") from None
        except sqlite3.OperationalError as error:
            hint = "; is the disk full?" if "I/O" in str(error) else ""
            raise StoreError(f"cannot {verb} the store {self.path}: {error}{hint}") from None
        except sqlite3.DatabaseError as error:
            raise damaged(self.path, str(error)) from None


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
