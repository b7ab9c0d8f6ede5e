"""The way from each format of the SQLite store to the next. Each runs in one transaction."""

import json
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from sqlite3 import Connection
from typing import Any

from slotwheel.calculus.delay import Traffic, delay
from slotwheel.calculus.slots import ALL_SLOTS, grants_in, slots_of
from slotwheel.calculus.waits import sustained_bits, wait
from slotwheel.model import Cell, CellEntry, Table
from slotwheel.service.store.cells import as_differences
from slotwheel.service.store.formats import encode
from slotwheel.service.store.identity import identity_of

Json = dict[str, Any]


def _create(db: Connection) -> None:
    for statement in (
        "CREATE TABLE record (kind TEXT, key TEXT, json TEXT NOT NULL, PRIMARY KEY (kind, key))",
        "CREATE TABLE aired (parent TEXT, from_slot INTEGER, "
        "until_slot INTEGER, json TEXT NOT NULL,"
        " PRIMARY KEY (parent, from_slot))",
        "CREATE INDEX aired_by_end ON aired (until_slot)",
        "CREATE TABLE span (id TEXT, from_slot INTEGER, "
        "until_slot INTEGER, PRIMARY KEY (id, from_slot))",
        "CREATE INDEX span_by_end ON span (until_slot)",
        "CREATE TABLE note (unix_ns INTEGER NOT NULL, kind TEXT, caller TEXT, text TEXT)",
        "CREATE INDEX note_by_time ON note (unix_ns)",
        "CREATE TABLE horizon (slot INTEGER NOT NULL)",
        "INSERT INTO horizon VALUES (0)",
    ):
        db.execute(statement)


def _to_format_2(db: Connection) -> None:
    _to_differences_and_budgets(db)
    _to_history_with_terms(db)
    db.execute("CREATE TABLE leader (term INTEGER NOT NULL)")
    db.execute("INSERT INTO leader VALUES (0)")


def _to_history_with_terms(db: Connection) -> None:
    """Format 1 knew only the last network, and the latest terms of the SLAs that it still held."""
    db.execute("ALTER TABLE span ADD COLUMN terms TEXT")
    db.execute("ALTER TABLE span ADD COLUMN is_cut_off INTEGER NOT NULL DEFAULT 0")
    db.execute("ALTER TABLE span ADD COLUMN held_until_slot INTEGER NOT NULL DEFAULT 0")
    db.execute(
        "CREATE TABLE network "
        "(from_slot INTEGER PRIMARY KEY, is_whole INTEGER NOT NULL, json TEXT NOT NULL)"
    )
    for (text,) in db.execute("SELECT json FROM record WHERE kind = 'network'").fetchall():
        db.execute("INSERT INTO network VALUES (0, 1, ?)", (encode({"network": json.loads(text)}),))
    for name, text in db.execute("SELECT key, json FROM record WHERE kind = 'contract'").fetchall():
        contract = json.loads(text)
        for span in contract["spans"][-1:]:
            row = encode(contract["sla"]), name, span["from_slot"]
            db.execute("UPDATE span SET terms = ? WHERE id = ? AND from_slot = ?", row)


def _to_differences_and_budgets(db: Connection) -> None:
    """Cells become differences, and promises become budgets that may be read in phase."""
    db.execute("ALTER TABLE aired ADD COLUMN is_whole INTEGER NOT NULL DEFAULT 1")
    kinds = ("head", "schedule", "offer", "promise", "contract")
    records: dict[str, dict[str, Json]] = {kind: {} for kind in kinds}
    for kind, own in records.items():
        rows = db.execute("SELECT key, json FROM record WHERE kind = ?", (kind,))
        own.update((key, json.loads(text, object_hook=_both_ways)) for key, text in rows)
    cells = {node: _cell(each["entries"][-1]["cell"]) for node, each in records["schedule"].items()}
    tables = {node: cell.table for node, cell in cells.items() if node not in records["offer"]}

    def converted(kind: str, key: str, old: Json) -> Json:
        if kind == "head":
            identity = identity_of(old["secret"])
            return {**old, "needs_refit": old.get("mending", False), "identity": identity}
        if kind == "schedule":
            return {"first_slot": old["entries"][0]["from_slot"]}
        if kind == "contract":
            return old
        if kind == "promise":
            return _promise(old, tables)
        entries = [CellEntry(each["from_slot"], _cell(each["cell"])) for each in old["entries"]]
        differences = list(as_differences(cells.get(key, Cell(key)), entries))
        return {**old, "entries": differences, "end_slot": entries[-1].from_slot if entries else 0}

    updates = [
        (encode(converted(kind, key, old)), kind, key)
        for kind, own in records.items()
        for key, old in own.items()
    ]
    db.executemany("UPDATE record SET json = ? WHERE kind = ? AND key = ?", updates)


def _both_ways(stored: Json) -> Json:
    """A flow's device had one capacity, which now holds for each direction."""
    is_flow = {"link_bits", "rate_bits", "deadline_slots"} <= stored.keys()
    is_flow = is_flow and isinstance(stored.get("device"), str)
    return {**stored, "downlink_bits": stored["link_bits"]} if is_flow else stored


def _cell(stored: Json) -> Cell:
    return Cell(stored["parent"], tuple(stored["table"]), stored["slices"])


def _promise(old: Json, tables: Mapping[str, Table], *, is_latest: bool = True) -> Json:
    replaced = [_promise(each, tables, is_latest=False) for each in old["replaced"]]
    new = {"flow": old["flow"], "route": old["route"], "replaced": replaced}
    uplink = {
        "rate_bits": old["reserved_bits"],
        "budgets": old["allowances"],
        "lag_slots": old["lag_slots"],
    }
    if not old["pins"]:
        return {**new, "uplink": uplink}
    # Later terms count on the very bound that earlier ones had.
    budgets = _budgets_for_pins(old, tables) if is_latest else None
    if budgets is None:
        return {**new, "pinned_delay_slots": old["lag_slots"] + old["pinned_delay_slots"]}
    return {**new, "uplink": {**uplink, "rate_bits": budgets[0], "budgets": budgets[1]}}


def _budgets_for_pins(old: Json, tables: Mapping[str, Table]) -> tuple[int, list[int]] | None:
    """Pins are grants and slices that every table has had, so their waits bound the SLA's."""
    flow, route = old["flow"], old["route"]
    traffic = Traffic(flow["rate_bits"], flow["burst_bits"], flow["deadline_slots"])
    links = [(slots_of(pin["period"], pin["offsets"]), pin["slice_bits"]) for pin in old["pins"]]
    onward = [
        grants_in(tables[up])[node] if up in tables else ALL_SLOTS for node, up in pairwise(route)
    ]
    for rate in (old["reserved_bits"], min(sustained_bits(*link) for link in links)):
        waits = [
            wait(*link, rate, at) for link, at in zip(links, [*onward, ALL_SLOTS], strict=True)
        ]
        budgets = [each for each in waits if each is not None]
        is_whole = len(budgets) == len(links) and rate >= traffic.rate_bits
        if is_whole and delay(traffic, rate, budgets, old["lag_slots"]) <= traffic.deadline_slots:
            return rate, budgets
    return None


# MIGRATIONS[n] takes a store from format n to n + 1. An empty file has format 0.
MIGRATIONS: Sequence[Callable[[Connection], None]] = (_create, _to_format_2)
