"""The SQLite store: what it keeps, and what it refuses to touch."""

import sqlite3
from contextlib import closing
from dataclasses import is_dataclass, replace
from typing import get_args, get_type_hints

import numpy as np
import pytest

from slotwheel.calculus import to_flows
from slotwheel.model import Cell, CellEntry, FlowSpan, InputError
from slotwheel.service.core.records import Contract, Writes
from slotwheel.service.store import FILE_NAME, Store, StoreError, migrations
from slotwheel.service.store.formats import PLAIN_KINDS, decode_plain, encode_plain
from slotwheel.service.views import Note
from slotwheel_agent.drivers.base import Limits
from tests.support.simulation.scenarios import sla, tree
from tests.support.simulation.world import World


@pytest.fixture
def used(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.load(tree())
        store.commit(Writes(notes=[Note(n, "submit", "me", "x" * 500) for n in range(200)]))
    return tmp_path / FILE_NAME


def stored(terms):
    return decode_plain("contract", encode_plain("contract", Contract(terms, ()))).sla


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def test_after_every_commit_the_store_gives_back_the_same_records(tmp_path):
    world, kinds = World(tree(), limits={"ap-1": Limits(gates_itself=True)}), set()
    commit = world.disk.commit

    def commit_both(writes, slot):
        commit(writes, slot)
        with closing(Store(tmp_path)) as store:
            store.load(tree())
            store.commit(writes)
            ledger, expected = store.load(), world.disk.load()
        for name in (
            "head",
            "contracts",
            "promises",
            "schedules",
            "proposals",
            "cautions",
            "radios",
        ):
            assert getattr(ledger, name) == getattr(expected, name)
            kinds.update([name] if getattr(ledger, name) else [])

    world.disk.commit = commit_both
    world.submit([sla("a", utility=0.1), sla("é\n", burst_bits=9000, duration_ns=10**12)])
    world.submit([sla("a", mbps=2), sla("b", "ap-2")], replace=True)
    world.release("b")
    world.run(10)
    assert len(kinds) == 7
    with closing(Store(tmp_path)) as store:
        aired = [entry for entry in store.history() if isinstance(entry, CellEntry)]
    assert aired == [entry for _, entry in sorted(world.disk.aired.items())]


def test_one_more_sla_is_stored_as_a_difference(tmp_path):
    slices = {f"s{number}": 10 for number in range(1000)}
    cells = [Cell("core", ("ap",), {"ap": slices | {f"new{n}": 1}}) for n in range(50)]
    entries = [CellEntry(slot, cell) for slot, cell in enumerate(cells)]
    with closing(Store(tmp_path)) as store:
        store.load(tree())
        store.commit(Writes(aired=entries))
        sizes = [size for (size,) in store._file.db.execute("SELECT length(json) FROM aired")]
        assert sum(sizes[1:]) < sizes[0]
        store.prune(30, slot_ns=1)
        assert list(store.history()) == entries[30:]


@pytest.mark.parametrize(("stored_type", "in_memory"), PLAIN_KINDS.values())
def test_no_field_of_a_record_is_left_out_of_the_format(stored_type, in_memory):
    def names(kind, seen=()):
        inner = [part for argument in get_args(kind) for part in names(argument, seen)]
        if kind in seen or not (is_dataclass(kind) or hasattr(kind, "__struct_fields__")):
            return inner
        hints = {k: v for k, v in get_type_hints(kind).items() if not k.startswith("_")}
        return [f"{k}.{part}" for k, v in hints.items() for part in ["", *names(v, (*seen, kind))]]

    assert set(names(stored_type)) == set(names(in_memory))


def test_numpy_values_from_a_host_are_stored_as_plain_ones():
    given = sla(np.str_("a"), utility=np.float64(0.1))
    assert repr(stored(given)) == repr(sla("a", utility=0.1))


def test_a_whole_utility_stays_whole():
    assert repr(stored(sla("a", utility=3)).utility) == "3"


def test_values_that_could_not_be_read_back_are_refused_at_the_door():
    with pytest.raises(InputError, match="utility: must be a number"):
        to_flows(tree(), [sla("a", utility=True)])
    with pytest.raises(InputError, match="alignment: must be true or false"):
        replace(tree(), alignment=1)


def test_only_its_owner_can_read_it(used):
    assert used.stat().st_mode & 0o077 == 0


def test_a_second_controller_on_the_same_store_is_refused(tmp_path):
    with closing(Store(tmp_path)), pytest.raises(StoreError, match="another controller"):
        Store(tmp_path)
    Store(tmp_path).close()


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path: path.write_bytes(b"not a database" * 100), "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-8192] + b"\xff" * 8192), "is damaged"),
        (lambda path: run_sql(path, "UPDATE record SET json = '{\"x\": 1}'"), "is damaged"),
        (lambda path: run_sql(path, "DELETE FROM record WHERE kind = 'network'"), "is damaged"),
        (lambda path: run_sql(path, "PRAGMA user_version = 99"), "has format 99.*upgrade"),
        (lambda path: run_sql(path, "PRAGMA application_id = 7"), "not a slotwheel store"),
    ],
)
def test_a_damaged_newer_or_foreign_store_is_refused_untouched(used, harm, message):
    harm(used)
    before = {path: path.read_bytes() for path in used.parent.iterdir()}
    with pytest.raises(StoreError, match=message), closing(Store(used.parent)) as store:
        store.load(tree())
    assert {path: path.read_bytes() for path in used.parent.iterdir()} == before


def test_an_older_store_is_migrated_whole_or_not_at_all(used, monkeypatch):
    def step(db):
        db.execute("ALTER TABLE horizon ADD COLUMN extra")
        db.execute("UPDATE note SET caller = 'migrated'")

    first = migrations.MIGRATIONS
    monkeypatch.setattr(
        migrations, "MIGRATIONS", (*first, lambda db: step(db) or db.execute("SELECT nonsense"))
    )
    with pytest.raises(StoreError):
        Store(used.parent)
    monkeypatch.setattr(migrations, "MIGRATIONS", (*first, step))
    for _ in range(2):
        with closing(Store(used.parent)) as store:
            assert store.load().notes[-1].caller == "migrated"


def test_a_commit_that_does_not_fit_leaves_none_of_itself(used):
    with closing(Store(used.parent)) as store:
        head = store.load().head
        store._file.db.execute("PRAGMA max_page_count = 1")
        writes = Writes(
            {("head", ""): replace(head, version=9)}, notes=[Note(1, "", "", "x" * 10**5)]
        )
        with pytest.raises(StoreError, match="disk is full"):
            store.commit(writes)
        assert store.load().head == head


def test_a_store_that_was_never_used_takes_any_network(used):
    other = replace(tree(), slot_ns=125_000)
    with closing(Store(used.parent)) as store:
        assert store.load(other).network == other


def test_pruning_leaves_a_whole_timeline(tmp_path):
    tables = [CellEntry(slot, Cell("core", (f"ap-{slot}",))) for slot in (10, 20, 30)]
    steady = CellEntry(5, Cell("relay", ("ap",)))
    spans = [FlowSpan("gone", 10, 25), FlowSpan("ends", 10, 28), FlowSpan("stays", 10)]
    with closing(Store(tmp_path)) as store:
        store.load(tree())
        store.commit(Writes(aired=[steady, *tables], spans=spans, notes=[Note(24, "", "", "")]))
        assert list(store.history()) == [steady, *tables, *sorted(spans, key=lambda span: span.id)]
        store.prune(25, slot_ns=1)
        assert list(store.history()) == [
            steady,
            *tables[1:],
            FlowSpan("ends", 25, 28),
            FlowSpan("stays", 25),
        ]
        assert store.in_history(["gone", "ends"]) == {"ends"}
        assert not store.load().notes
