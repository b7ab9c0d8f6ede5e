"""Online backup, and what a restore means for SLAs and agents."""

import asyncio
import gzip
import sqlite3
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing
from dataclasses import replace

import pytest

import slotwheel
from slotwheel.service import Client
from slotwheel.service.api.server import running
from slotwheel.service.core.records import Writes
from slotwheel.service.store import FILE_NAME, Store
from slotwheel.service.views import Note
from tests.support.files import run
from tests.support.ops import succeed
from tests.support.service import NODES, agents, all_in_sync, eventually, ran
from tests.support.simulation.scenarios import sla, tree, with_node

# Two trees, so that one can change while the other does not.
FOREST = with_node(tree(), "ap-3", parent=None, capacity_bps=None)
KEPT, APART, LATER = sla("kept", "ap-1", 4), sla("apart", "ap-3"), sla("later", "ap-2", 9, ms=8)


@asynccontextmanager
async def controller(home, state):
    events = []
    async with (
        running(FOREST, home / state, "127.0.0.1:0", observers=[events.append]) as server,
        agents(server.address, home, NODES),
    ):
        yield server, events


def states(service):
    return {each.id: each.state for each in service.status().slas}


def named(events, kind):
    return {name for event in events if event.kind == kind for name in event.facts["ids"]}


async def status_lines(server):
    shown = await asyncio.to_thread(succeed, "status", "--controller", server.address)
    return shown.splitlines()


@pytest.fixture
def backup(tmp_path):
    with closing(Store(tmp_path / "first")) as store:
        store.load(FOREST)
    succeed("backup", "--state", tmp_path / "first", "-o", tmp_path / "backup.db")
    return tmp_path / "backup.db"


async def test_a_current_backup_disturbs_nothing(tmp_path, backup):
    async with controller(tmp_path, "first") as (server, _):
        await server.service.submit([KEPT, APART])
        await eventually(lambda: all_in_sync(server.service.status()))
        assert "2 SLAs on 5 nodes" in succeed("backup", "--state", tmp_path / "first", "-o", backup)
        before = server.service.status().slas
    configs = {node: ran(tmp_path, node) for node in NODES}
    assert "2 SLAs on 5 nodes" in succeed("restore", backup, "--state", tmp_path / "second")
    async with controller(tmp_path, "second") as (server, events):
        await eventually(lambda: all_in_sync(server.service.status()))
        assert server.service.status().slas == before
    assert not named(events, "degrade") and not named(events, "lost")
    # Each agent started its saved config, and was sent no other.
    assert all(ran(tmp_path, node) == [*old, old[-1]] for node, old in configs.items())


async def test_after_an_old_backup_agents_converge_and_every_harm_is_named(tmp_path, backup):
    async with controller(tmp_path, "first") as (server, _):
        await server.service.submit([KEPT, APART])
        succeed("backup", "--state", tmp_path / "first", "-o", backup)
        assert (await server.service.submit([LATER])).admitted
    succeed("restore", backup, "--state", tmp_path / "second")
    async with controller(tmp_path, "second") as (server, events):
        service = server.service
        await eventually(lambda: named(events, "recover") and all_in_sync(service.status()))
        await eventually(lambda: states(service) == {"kept": "active", "apart": "active"})
        assert (named(events, "degrade"), named(events, "lost")) == ({"kept"}, {"later"})
        assert ran(tmp_path, "relay")[-1] == ["kept"]
        lines = await status_lines(server)
        assert lines[1].startswith("SLAs were lost.")
        assert lines[2] == "  not in the store, and to be submitted again: later"
        assert (await service.submit([LATER], caller="noc")).admitted
        lines = await status_lines(server)
        assert lines[1] == ""
        newest = lines[lines.index("Latest changes") + 2]
        assert newest.split()[2:4] == ["noc", "admitted"]
        with Client(server.address) as client:
            history = await asyncio.to_thread(client.history)
    assert slotwheel.verify(FOREST, [KEPT, APART, LATER], history).ok


def test_a_backup_taken_between_commits_is_one_moment(tmp_path, backup):
    """Each commit adds a note and sets the version to their number."""
    with closing(Store(tmp_path / "first")) as store, ThreadPoolExecutor() as pool:
        head, version = store.load().head, 0
        arguments = ("backup", "--state", tmp_path / "first", "-o", backup)
        while version < 30:
            copying = pool.submit(succeed, *arguments)
            while not copying.done():
                version += 1
                records = {("head", ""): replace(head, version=version)}
                store.commit(Writes(records, notes=[Note(version, "submit", "", "x" * 5000)]))
            copying.result()
            with closing(sqlite3.connect(backup)) as copy:
                query = "SELECT json_extract(json, '$.version') FROM record WHERE kind = 'head'"
                notes = copy.execute("SELECT count(*) FROM note").fetchone()
                assert copy.execute(query).fetchone() == notes
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    assert {path.name for path in tmp_path.iterdir()} == {"first", "backup.db"}


def test_a_damaged_store_does_not_replace_the_last_backup(tmp_path, backup):
    good = backup.read_bytes()
    with closing(sqlite3.connect(tmp_path / "first" / FILE_NAME)) as db, db:
        db.execute("UPDATE record SET json = '{'")
    result = run("backup", "--state", tmp_path / "first", "-o", backup)
    assert result.exit_code == 2 and f"first/{FILE_NAME} is damaged" in result.stderr
    assert backup.read_bytes() == good


@pytest.mark.parametrize("size", [0, 50, 10_000])
def test_a_backup_that_is_cut_short_restores_nothing(tmp_path, backup, size):
    backup.write_bytes(backup.read_bytes()[:size])
    result = run("restore", backup, "--state", tmp_path / "second")
    assert result.exit_code == 2 and str(backup) in result.stderr
    assert not list((tmp_path / "second").iterdir())


def test_a_backup_may_be_piped_or_packed(tmp_path, backup):
    data = backup.read_bytes()
    assert "Restored" in run("restore", "-", "--state", tmp_path / "piped", stdin=data).stdout
    backup.write_bytes(gzip.compress(data))
    assert "Restored" in succeed("restore", backup, "--state", tmp_path / "packed")
    result = run("restore", "-", "--state", tmp_path / "cut", stdin=data[:50])
    assert result.exit_code == 2 and "error: standard input" in result.stderr


def test_neither_command_overwrites_a_store(tmp_path, backup):
    state = tmp_path / "first"
    before = (state / FILE_NAME).read_bytes()
    for arguments, message in (
        (("restore", backup, "--state", state), "already has a store"),
        (("backup", "--state", state, "-o", state / FILE_NAME), "outside the state directory"),
        (("backup", "--state", tmp_path / "none", "-o", backup), "has no controller's store"),
    ):
        result = run(*arguments)
        assert result.exit_code == 2 and message in result.stderr
    assert (state / FILE_NAME).read_bytes() == before
