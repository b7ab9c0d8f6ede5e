"""The SQLite store: what it keeps, and what it refuses to touch."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from slotwheel.model import Cell, CellEntry, FlowSpan, InputError, Sla, to_flows
from slotwheel.service import store as module
from slotwheel.service.codec import decode, encode
from slotwheel.service.core.records import KINDS, Writes
from slotwheel.service.store import FILE_NAME, Store, StoreError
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


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def test_every_kind_of_record_comes_back_as_it_was(tmp_path):
    world, seen = World(tree(), limits={"ap-1": Limits(gates_itself=True)}), {}
    world.submit([sla("a", utility=0.1), sla("é\n", burst_bits=9000, duration_ns=10**12)])
    ticket = world.ask_to_submit([sla("a", mbps=2), sla("b", "ap-2")], replace=True)
    world.run(
        until=lambda: (
            seen.update((k, v) for k, v in world.disk.records.items() if v)
            or ticket in world.replies
        )
    )
    assert {kind for kind, _ in seen} == KINDS.keys()
    with closing(Store(tmp_path)) as store:
        store.commit(Writes(seen))
    with closing(Store(tmp_path)) as store:
        ledger = store.load()
    assert (ledger.head, ledger.network) == (seen["head", ""], tree())
    for kind in KINDS.keys() - {"head", "network"}:
        assert getattr(ledger, f"{kind}s") == {key: v for (k, key), v in seen.items() if k == kind}


def test_numpy_values_from_a_host_are_stored_as_plain_ones():
    given = sla(np.str_("a"), utility=np.float64(0.1))
    assert repr(decode(Sla, encode(given))) == repr(sla("a", utility=0.1))


def test_a_whole_utility_stays_whole():
    assert repr(decode(Sla, encode(sla("a", utility=3))).utility) == "3"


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
    step = "ALTER TABLE horizon ADD COLUMN extra; UPDATE note SET caller = 'migrated'"
    first = module.MIGRATIONS
    monkeypatch.setattr(module, "MIGRATIONS", (*first, f"{step}; SELECT nonsense"))
    with pytest.raises(StoreError):
        Store(used.parent)
    monkeypatch.setattr(module, "MIGRATIONS", (*first, step))
    for _ in range(2):
        with closing(Store(used.parent)) as store:
            assert store.load().notes[-1].caller == "migrated"


def test_a_commit_that_does_not_fit_leaves_none_of_itself(used):
    with closing(Store(used.parent)) as store:
        head = store.load().head
        store._db.execute("PRAGMA max_page_count = 1")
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
