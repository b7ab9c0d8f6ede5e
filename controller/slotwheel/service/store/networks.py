"""The history of the network. A fade changes one node of thousands, so a row holds just that.

As with cells, a whole network is written once the differences since the last add up to its size.
"""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import msgspec

from slotwheel.model import Network, NetworkEntry, Node
from slotwheel.service.store import formats
from slotwheel.service.store.database import Sql, insert_into
from slotwheel.service.store.formats import as_type, decode, encode

_SETTINGS = tuple(field.name for field in fields(Network) if field.name != "nodes")
# The last whole row that begins by a given slot.
_BASE = "(SELECT max(from_slot) FROM network WHERE is_whole = 1 AND from_slot <= ?1)"


class _Row(msgspec.Struct, omit_defaults=True, kw_only=True):
    """A whole `network`, or else the `nodes` that differ from those of the row before."""

    network: formats.StoredNetwork | None = None
    nodes: tuple[formats.StoredNode, ...] = ()
    down: tuple[str, ...] = ()


class _LatestNetwork(NamedTuple):
    entry: NetworkEntry
    # The size of the rows since the last whole one.
    differences: int


class NetworkHistory:
    """Writes the rows. It remembers the last, so make a new one after a failed transaction."""

    def __init__(self) -> None:
        self._latest: _LatestNetwork | None = None

    def add(self, db: Sql, entry: NetworkEntry) -> None:
        """It replaces every entry from its slot on."""
        latest, slot = self._latest, entry.from_slot
        if latest is None or latest.entry.from_slot >= slot:
            db.execute("DELETE FROM network WHERE from_slot >= ?", (slot,))
            latest = _last_before(db, slot)
        changed = latest and _changed_nodes(latest.entry.network, entry.network)
        differences = 0
        if latest is not None and changed is not None:
            differences = latest.differences + 1 + len(changed)
        if 0 < differences <= len(entry.network.nodes):
            row = _Row(nodes=tuple(as_type(node, formats.StoredNode) for node in changed or ()))
        else:
            row, differences = _Row(network=as_type(entry.network, formats.StoredNetwork)), 0
        row.down = entry.down
        db.execute(insert_into("network"), (slot, int(not differences), encode(row)))
        self._latest = _LatestNetwork(entry, differences)


def read(db: Sql, horizon: int) -> Iterator[NetworkEntry]:
    """The entry that is in force at `horizon`, and all later ones."""
    query = f"SELECT from_slot, json FROM network WHERE from_slot >= coalesce({_BASE}, 0)"
    last: NetworkEntry | None = None
    for slot, text in db.execute(f"{query} ORDER BY from_slot", (horizon,)):
        if last is not None and slot > horizon:
            yield last
        row = decode(_Row, text)
        last = NetworkEntry(slot, _patched(last.network if last else None, [row]), row.down)
    if last is not None:
        yield last


def prune(db: Sql, horizon: int) -> None:
    db.execute(f"DELETE FROM network WHERE from_slot < {_BASE}", (horizon,))


def _last_before(db: Sql, slot: int) -> _LatestNetwork | None:
    query = f"SELECT from_slot, json FROM network WHERE from_slot >= {_BASE} ORDER BY from_slot"
    rows = [(at, decode(_Row, text)) for at, text in db.execute(query, (slot,))]
    if not rows:
        return None
    network = _patched(None, [row for _, row in rows])
    differences = sum(1 + len(row.nodes) for _, row in rows[1:])
    return _LatestNetwork(NetworkEntry(rows[-1][0], network, rows[-1][1].down), differences)


def _patched(network: Network | None, rows: Sequence[_Row]) -> Network:
    """Only the first of `rows` may be whole."""
    if rows[0].network is not None:
        network = as_type(rows[0].network, Network)
    if network is None:
        raise ValueError("the first network of the history is missing")
    changed = {node.id: as_type(node, Node) for row in rows for node in row.nodes}
    if not changed:
        return network
    return replace(network, nodes=tuple(changed.get(node.id, node) for node in network.nodes))


def _changed_nodes(old: Network, new: Network) -> list[Node] | None:
    """None if more differs than the nodes' own fields."""
    if [node.id for node in old.nodes] != [node.id for node in new.nodes]:
        return None
    if any(getattr(old, name) != getattr(new, name) for name in _SETTINGS):
        return None
    pairs = zip(old.nodes, new.nodes, strict=True)
    return [now for before, now in pairs if now is not before and now != before]
