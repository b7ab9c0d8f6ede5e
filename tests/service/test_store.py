"""What a store keeps, in either database, and what SQLite's refuses to touch."""

import random
import shutil
import sqlite3
from contextlib import closing
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np
import pytest

from slotwheel.calculus import to_flows
from slotwheel.model import (
    Backup,
    Cell,
    CellEntry,
    FlowSpan,
    InputError,
    Network,
    NetworkEntry,
    Node,
)
from slotwheel.service.core.records import Contract, Writes
from slotwheel.service.store import FILE_NAME, Store, StoreError, history, migrations
from slotwheel.service.store.backup import restore
from slotwheel.service.store.formats import PLAIN_KINDS, decode_plain, encode_plain
from slotwheel.service.views import Note
from slotwheel_agent.drivers.base import Limits
from slotwheel_api.v1.agent_pb2 import LinkReport
from tests.support.postgres import held
from tests.support.simulation.scenarios import MBPS, sla, tree, with_node
from tests.support.simulation.world import World


@pytest.fixture
def used(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.load(tree())
        store.commit(Writes(notes=[Note(n, "submit", "me", "x" * 500) for n in range(200)]))
    return tmp_path / FILE_NAME


def stored(terms):
    return decode_plain("contract", encode_plain("contract", Contract(terms, ()))).sla


def row_sizes(store, table):
    with store.database.reading() as db:
        return [n for (n,) in db.execute(f"SELECT length(json) FROM {table} ORDER BY from_slot")]


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def test_after_every_commit_the_store_gives_back_the_same_records(state):
    network = with_node(tree(), "ap-3", backups=(Backup("relay", capacity_bps=20 * MBPS),))
    world, kinds = World(network, limits={"ap-1": Limits(gates_itself=True)}), set()
    commit = world.disk.commit

    def commit_both(writes, slot):
        commit(writes, slot)
        with held(state) as store:
            store.load(network)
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
        kinds.update(["move"] if ledger.head.move else [])

    world.disk.commit = commit_both
    world.submit([sla("a", utility=0.1), sla("é\n\0\1\1", burst_bits=9000, duration_ns=10**12)])
    world.submit([sla("a", mbps=2), sla("b", "ap-2")], replace=True)
    world.release("b")
    world.submit([sla("c", "ap-3", ms=60)])
    for report in (LinkReport(is_silent=True), LinkReport()):
        world.agents["ap-3"].notice("core", report)
        world.run(5)
    assert len(kinds) == 8
    with held(state) as store:
        aired = [entry for entry in store.history() if isinstance(entry, CellEntry)]
    assert aired == [entry for _, entry in sorted(world.disk.aired.items())]


def test_one_more_sla_is_stored_as_a_difference(state):
    slices = {f"s{number}": 10 for number in range(1000)}
    cells = [Cell("core", ("ap",), {"ap": slices | {f"new{n}": 1}}) for n in range(50)]
    entries = [CellEntry(slot, cell) for slot, cell in enumerate(cells)]
    with held(state) as store:
        store.load(tree())
        store.commit(Writes(aired=entries))
        sizes = row_sizes(store, "aired")
        assert sum(sizes[1:]) < sizes[0]
        store.prune(30, slot_ns=1)
        assert list(store.history())[1:] == entries[30:]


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
        store.database.db.execute("PRAGMA max_page_count = 1")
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


def test_pruning_leaves_a_whole_timeline(state):
    tables = [CellEntry(slot, Cell("core", (f"ap-{slot}",))) for slot in (10, 20, 30)]
    steady = CellEntry(5, Cell("relay", ("ap",)))
    spans = [FlowSpan("gone", 10, 25), FlowSpan("ends", 10, 28), FlowSpan("stays", 10)]
    with held(state) as store:
        store.load(tree())
        store.commit(Writes(aired=[steady, *tables], spans=spans, notes=[Note(24, "", "", "")]))
        assert list(store.history())[1:] == [
            steady,
            *tables,
            *sorted(spans, key=lambda span: span.id),
        ]
        store.prune(25, slot_ns=1)
        assert list(store.history())[1:] == [
            steady,
            *tables[1:],
            FlowSpan("ends", 25, 28),
            FlowSpan("stays", 25),
        ]
        assert store.in_history(["gone", "ends"]) == {"ends"}
        assert not store.load().notes


def of_kind(store, kind):
    return [item for item in store.history() if isinstance(item, kind)]


def test_a_span_keeps_its_terms_until_others_come(state):
    first, second = sla("a"), sla("a", mbps=2)
    with held(state) as store:
        store.load(tree())
        store.commit(Writes(spans=[FlowSpan("a", 5, sla=first)]))
        store.commit(Writes(spans=[FlowSpan("a", 5, 9), FlowSpan("a", 9, sla=first)]))
        store.commit(
            Writes(spans=[FlowSpan("a", 9, 12, second, is_cut_off=True, held_until_slot=11)])
        )
        assert of_kind(store, FlowSpan) == [
            FlowSpan("a", 5, 9, first),
            FlowSpan("a", 9, 12, second, is_cut_off=True, held_until_slot=11),
        ]


@pytest.mark.parametrize("seed", range(3))
def test_the_networks_come_back_as_written_through_restarts_and_pruning(state, seed):
    rng, network, slot = random.Random(seed), tree(), 0
    expected = [NetworkEntry(0, network)]
    for _ in range(6):
        with held(state) as store:
            store.load(tree())
            for _ in range(10):
                node = rng.choice(["relay", "ap-1", "ap-3"])
                network = with_node(network, node, capacity_bps=rng.randrange(10**7, 10**8))
                if rng.random() < 0.15:
                    network = replace(network, guard_ns=rng.randrange(99))
                slot = max(expected[0].from_slot, slot + rng.choice([-3, 0, 2, 5]))
                entry = NetworkEntry(slot, network, rng.choice([(), (node,)]))
                expected = [*(each for each in expected if each.from_slot < slot), entry]
                store.commit(Writes(networks=[entry]))
            assert of_kind(store, NetworkEntry) == expected
            horizon = slot - 8
            store.prune(horizon, slot_ns=1)
            del expected[: max(0, sum(each.from_slot <= horizon for each in expected) - 1)]
            assert of_kind(store, NetworkEntry) == expected
            slot += 40


def test_a_fade_on_a_large_network_is_stored_as_a_difference(state):
    leaves = [Node(f"n{number}", "core", capacity_bps=10**8) for number in range(500)]
    network = Network(slot_ns=10**6, nodes=(Node("core"), *leaves))
    with held(state) as store:
        store.load(network)
        for slot in range(1, 30):
            faded = with_node(network, "n7", capacity_bps=slot * 10**6)
            store.commit(Writes(networks=[NetworkEntry(slot, faded)] * 2))
        first, *later = row_sizes(store, "network")
    assert sum(later) < first / 5


def test_each_lead_has_a_higher_term_and_the_same_identity(state, tmp_path):
    heads = []
    for place in (state, state, state, tmp_path / "other"):
        with held(place) as store:
            heads.append(store.take_lead(tree()).head)
            assert store.load().head == heads[-1]
    assert [head.term for head in heads] == [1, 2, 3, 1]
    assert heads[0].identity == heads[2].identity != heads[3].identity


def test_a_store_from_0_1_0_gets_an_identity_its_network_and_its_terms(tmp_path):
    release = Path(__file__).parents[1] / "compatibility/releases/0.1.0"
    shutil.copytree(release / "controller", tmp_path / "kept")
    restore(release / "backup.db", tmp_path / "restored")
    with closing(Store(tmp_path / "kept")) as store, closing(Store(tmp_path / "restored")) as copy:
        ledger = store.load()
        assert ledger.head.identity == copy.load().head.identity != ""
        assert of_kind(store, NetworkEntry) == [NetworkEntry(0, ledger.network)]
        terms = {span.id: span.sla for span in of_kind(store, FlowSpan) if span.sla}
    assert terms == {name: contract.sla for name, contract in ledger.contracts.items()} != {}


def test_a_controller_whose_term_has_passed_can_neither_write_nor_load(state):
    """Both use one session here, as they might behind a pooler, where the lock tells nothing."""
    with held(state) as old:
        head = old.take_lead(tree()).head
        new = Store(old.database)
        taken = new.take_lead().head
        for act in (
            lambda: old.commit(Writes({("head", ""): replace(head, term=99)})),
            lambda: old.commit(Writes(notes=[Note(1, "submit", "", "")])),
            lambda: old.prune(10, slot_ns=1),
            old.load,
        ):
            with pytest.raises(StoreError, match="another controller has taken the lead"):
                act()
        assert (new.load().head, list(new.load().notes)) == (taken, [])


def test_a_leader_may_raise_its_own_term(state):
    with held(state) as store:
        head = store.take_lead(tree()).head
        store.commit(Writes({("head", ""): replace(head, term=2**40)}))
        store.commit(Writes(notes=[Note(1, "submit", "", "")]))
    with held(state) as store:
        assert store.take_lead().head.term == 2**40 + 1


def test_a_commit_that_fails_halfway_leaves_none_of_itself(state):
    with held(state) as store:
        head = store.take_lead(tree()).head
        changed = {("head", ""): replace(head, version=9, term=9)}
        with pytest.raises(StoreError):
            store.commit(Writes(changed, notes=[Note(None, "", "", "")]))
        assert store.load().head == head


def test_a_long_history_is_pruned_a_part_at_a_time(state, monkeypatch):
    monkeypatch.setattr(history, "_MOST_ROWS_PRUNED", 7)
    tables = [CellEntry(slot, Cell("core", (f"ap-{slot}",))) for slot in range(60)]
    spans = [FlowSpan(f"s{number}", 0, 1 + number // 20) for number in range(1100)]
    with held(state) as store:
        store.load(tree())
        store.commit(Writes(aired=tables, spans=spans))
        store.prune(50, slot_ns=1)
        assert of_kind(store, CellEntry) == tables[50:]
        assert store.in_history(s.id for s in spans) == {span.id for span in spans[1000:]}
