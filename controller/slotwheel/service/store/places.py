"""Where a store is kept: what `--state` names. No message here repeats a URL or its password."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from slotwheel.model import InputError
from slotwheel.service.store.database import Database
from slotwheel.service.store.sqlite import FILE_NAME, SqliteFile

_FORM = "postgresql://USER@HOST:PORT/DATABASE"
_MOST_URL_CHARACTERS = 4096
# A mistyped URL must not become the name of a directory, with a new and empty store in it.
_LIKE_A_DATABASE = re.compile(
    r"\s*([a-z][\w+.:-]*:/|postgres(ql)?:|(host|dbname|user|password)=)", re.IGNORECASE
)
_URL = re.compile(r"postgres(?:ql)?://(?:([^:@/]*)(?::[^@/]*)?@)?([^@?]*)(?:\?[^@]*)?", re.DOTALL)


@dataclass(frozen=True)
class PostgresUrl:
    # Without the password, and without the parameters, which may hold one.
    name: str
    text: str = field(repr=False)

    def __str__(self) -> str:
        return self.name


Place = Path | PostgresUrl


def place_of(state: str | os.PathLike[str]) -> Place:
    text = os.fspath(state)
    if not _LIKE_A_DATABASE.match(text):
        return Path(text)
    if len(text) > _MOST_URL_CHARACTERS:
        raise InputError(f"the store's URL is over the limit of {_MOST_URL_CHARACTERS} characters")
    if not (match := _URL.fullmatch(text)) or not text.isprintable():
        raise InputError(
            f"the store must be a directory or {_FORM}; "
            "in a user name or password, write @ as %40 and / as %2F"
        )
    user, rest = match.groups()
    if re.search(r":(?!\d*(?:[,/]|$))", re.sub(r"\[.*?\]", "", rest)):
        raise InputError(f"the store's URL has a port that is no number; its form is {_FORM}")
    return PostgresUrl(f"postgresql://{f'{user}@' if user else ''}{rest}", text)


def may_have_store(place: Place) -> bool:
    """As far as can be told without making one."""
    return not isinstance(place, Path) or os.access(place / FILE_NAME, os.F_OK)


def open_database(place: Place) -> Database:
    if isinstance(place, Path):
        return SqliteFile(place)
    need_psycopg()
    from slotwheel.service.store.postgres import Postgres

    return Postgres(place)


def need_psycopg() -> None:
    try:
        import psycopg  # noqa: F401
    except ImportError as error:
        why = str(error).partition("\n")[0]
        advice = "install the extra, as in pip install 'slotwheel[postgres]'"
        raise InputError(f"a store in PostgreSQL needs psycopg ({why}); {advice}") from None
