"""What the store needs of a database. SQLite and PostgreSQL run the same statements.

Parameters are written as SQLite has them, `?` or `?1`, and truth values are the integers 0 and 1.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

# Every table that holds state, with its columns.
TABLES = {
    "record": ("kind", "key", "json"),
    "aired": ("parent", "from_slot", "until_slot", "json", "is_whole"),
    "span": ("id", "from_slot", "until_slot", "terms", "is_cut_off", "held_until_slot"),
    "network": ("from_slot", "is_whole", "json"),
    "note": ("unix_ns", "kind", "caller", "text"),
    "horizon": ("slot",),
    "leader": ("term",),
}


class Cursor(Protocol):
    @property
    def rowcount(self) -> int: ...

    def __iter__(self) -> Iterator[Any]: ...

    def fetchone(self) -> Any: ...


class Sql(Protocol):
    def execute(self, statement: str, parameters: Sequence[Any] = (), /) -> Cursor: ...

    def executemany(self, statement: str, rows: Iterable[Sequence[Any]], /) -> object: ...


class Database(Protocol):
    """One controller's hold on a database. Its `str` names it, with no password.

    Every failure comes as a `StoreError`.
    """

    def try_to_hold(self) -> bool:
        """False while another controller leads. Once it is true, the store's tables exist."""

    def reading(self) -> AbstractContextManager[Sql]: ...

    def transaction(self) -> AbstractContextManager[Sql]:
        """All of it is durable once the block ends, or else none of it is."""

    def snapshot(self) -> AbstractContextManager[Sql]:
        """One moment's content, on a connection of its own so that commits go on meanwhile."""

    def check_held(self) -> None:
        """Raises if another controller may have it by now. It never blocks."""

    def close(self) -> None: ...


def insert_into(table: str) -> str:
    columns = TABLES[table]
    return f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"


def select_from(table: str) -> str:
    return f"SELECT {', '.join(TABLES[table])} FROM {table}"
