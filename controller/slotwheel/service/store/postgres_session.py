"""A connection to PostgreSQL that takes the store's statements as they are written for SQLite.

PostgreSQL's text cannot hold the character 0, and an id may. So 0 is stored as 1 1, and 1 as 1 2,
which keeps the order of names.
"""

import itertools
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from slotwheel.model import InputError
from slotwheel.service.store.database import Sql
from slotwheel.service.store.errors import StoreError
from slotwheel.service.store.places import PostgresUrl

Connection = psycopg.Connection[tuple[Any, ...]]
# Each with the variable that also sets it. The URL overrides them too.
_DEFAULTS = {
    "connect_timeout": ("5", "PGCONNECT_TIMEOUT"),
    "application_name": ("slotwheel", "PGAPPNAME"),
    "target_session_attrs": ("read-write", "PGTARGETSESSIONATTRS"),
}
_ROWS_AT_ONCE = 500


def connect(url: PostgresUrl) -> Connection:
    try:
        given = conninfo_to_dict(url.text)
    except (psycopg.Error, UnicodeError):  # Its message may quote the password.
        raise InputError(
            f"the URL of {url} has an unknown parameter, or a space or % that is not escaped"
        ) from None
    defaults = {key: value for key, (value, name) in _DEFAULTS.items() if name not in os.environ}
    settings: dict[str, Any] = {**defaults, **given, "client_encoding": "utf8"}
    try:
        connection = psycopg.connect(autocommit=True, row_factory=_rows, **settings)
        try:
            connection.execute("SET search_path = slotwheel")
        except BaseException:
            connection.close()
            raise
    except (psycopg.Error, UnicodeError) as error:
        raise StoreError(f"cannot reach the database {url}: {explained(error)}") from None
    return connection


def explained(error: Exception) -> str:
    """One line, without libpq's repeat of the address."""
    first = str(error).strip().partition("\n")[0]
    return " ".join(first.rpartition(" failed: ")[2].removeprefix("FATAL:").split())


class PostgresSession:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        # When the last statement that was answered was sent, by the monotonic clock.
        self.answered = time.monotonic()

    def execute(self, statement: str, parameters: Sequence[Any] = (), /) -> psycopg.Cursor[Any]:
        sent = time.monotonic()
        cursor = self._cursor().execute(_numbered(statement), _escaped(parameters))
        self.answered = max(self.answered, sent)
        return cursor

    def executemany(self, statement: str, rows: Iterable[Sequence[Any]], /) -> None:
        left = map(_escaped, rows)
        while some := list(itertools.islice(left, _ROWS_AT_ONCE)):
            sent = time.monotonic()
            self._cursor().executemany(_numbered(statement), some)
            self.answered = max(self.answered, sent)

    def _cursor(self) -> psycopg.Cursor[Any]:
        return psycopg.RawCursor(self.connection)


class _Streaming(PostgresSession):
    """Its rows come a few at a time, as they are read."""

    def __init__(self, connection: Connection, cursors: ExitStack) -> None:
        super().__init__(connection)
        self._cursors, self._numbers = cursors, itertools.count()

    def _cursor(self) -> psycopg.Cursor[Any]:
        cursor = psycopg.RawServerCursor(self.connection, f"rows_{next(self._numbers)}")
        cursor.itersize = _ROWS_AT_ONCE
        return self._cursors.enter_context(cursor)


@contextmanager
def snapshot(url: PostgresUrl) -> Iterator[Sql]:
    """One moment's content. It takes no lock."""
    try:
        with ExitStack() as cursors, closing(connect(url)) as connection:
            connection.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
            yield _Streaming(connection, cursors)
    except psycopg.Error as error:
        raise StoreError(f"cannot read the store {url}: {explained(error)}") from None


@lru_cache(maxsize=256)
def _numbered(statement: str) -> bytes:
    numbers = itertools.count(1)
    return re.sub(r"\?(\d*)", lambda mark: f"${mark[1] or next(numbers)}", statement).encode()


def _escaped(values: Sequence[Any]) -> list[Any]:
    return [
        value.replace("\1", "\1\2").replace("\0", "\1\1") if isinstance(value, str) else value
        for value in values
    ]


def _rows(_cursor: object) -> Callable[[Sequence[Any]], tuple[Any, ...]]:
    return lambda values: tuple(map(_unescaped, values))


def _unescaped(value: Any) -> Any:
    if isinstance(value, str) and "\1" in value:
        return re.sub("\1([\1\2])", lambda pair: chr(ord(pair[1]) - 1), value)
    return value
