"""Ordering and abridging lists of SLAs' ids."""

import re
from collections.abc import Iterable
from itertools import groupby

_MOST_NAMES = 3
_NUMBERED = re.compile(r"(.*\.)([1-9][0-9]{0,8})", re.DOTALL)


def id_order(name: str) -> tuple[str, int]:
    """Sorts `plc.2` before `plc.10`."""
    found = _NUMBERED.fullmatch(name)
    return (found[1], int(found[2])) if found else (name, 0)


def name_some(ids: Iterable[str]) -> str:
    """As in `cam, plc.1 to plc.8, pump.2 and 40 more`."""
    keys = sorted(map(id_order, ids))
    runs = groupby(enumerate(keys), lambda item: (item[1][0], item[1][1] - item[0], not item[1][1]))
    names: list[str] = []
    named = 0
    for _, run in runs:
        if len(names) == _MOST_NAMES:
            return f"{', '.join(names)} and {len(keys) - named:,} more"
        members = [f"{stem}{number or ''}" for _, (stem, number) in run]
        names.append(members[0] if len(members) == 1 else f"{members[0]} to {members[-1]}")
        named += len(members)
    return ", ".join(names)
