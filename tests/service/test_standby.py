"""Controllers that share a PostgreSQL store, on the test's event loop, and clients' lists."""

import asyncio
import os
import signal
import sys
import time
from contextlib import AsyncExitStack, closing
from types import SimpleNamespace

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from slotwheel.model import InputError
from slotwheel.service import Client, Service, Unreachable
from slotwheel.service.api import dialling
from slotwheel.service.api.server import running
from slotwheel.service.runtime.leadership import NotLeading
from slotwheel.service.store import StoreError
from slotwheel.service.store.places import open_database, place_of
from tests.support.files import run
from tests.support.ops import succeed
from tests.support.postgres import PASSWORD, held
from tests.support.service import NETWORK, NODES, agents, eventually, ran
from tests.support.simulation.scenarios import sla, tree, with_node

blocking = asyncio.to_thread
system = pytest.mark.system


@pytest.fixture
def url(postgres):
    return postgres.new_database()


@pytest.fixture
def short_lease(monkeypatch):
    monkeypatch.setattr("slotwheel.service.store.postgres.LEASE_SECONDS", 2)


@pytest.fixture
async def start():
    """Starts a controller, which `stop` or the test's end stops."""
    async with AsyncExitStack() as everything:

        async def start(state, network=None):
            own, events = await everything.enter_async_context(AsyncExitStack()), []
            serving = running(network or tree(), state, "127.0.0.1:0", observers=[events.append])
            server = await own.enter_async_context(serving)
            return SimpleNamespace(**vars(server), events=events, stop=own.aclose)

        yield start


async def is_serving(server):
    async with grpc.aio.insecure_channel(server.address) as channel:
        reply = await health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
    return reply.status == reply.SERVING


def states(status):
    return {each.id: each.state for each in status.slas}


def serve(tmp_path, state):
    (tmp_path / "network.yaml").write_text(NETWORK)
    return run("serve", tmp_path / "network.yaml", "--state", state, "--listen", "127.0.0.1:0")


@system
async def test_one_leads_and_agents_and_clients_follow_the_lead(start, url, tmp_path):
    first, second = await start(url), await start(url)
    both = f"{second.address},{first.address}"
    assert (await is_serving(first), await is_serving(second)) == (True, False)
    with pytest.raises(NotLeading, match="standby"):
        await second.service.reload()
    assert [event.kind for event in second.events] == ["standby"]
    with Client(second.address) as alone, pytest.raises(Unreachable, match="is a standby"):
        await blocking(alone.status)
    async with agents(both, tmp_path, NODES):
        with Client(both) as client, closing(client.watch()) as watch:
            assert (await blocking(client.submit, [sla("a")])).admitted
            assert states(await blocking(next, watch)) == {"a": "active"}
            await first.stop()
            assert len((await blocking(client.submit, [sla("a"), sla("b")])).admitted) == 2
            while "b" not in states(await blocking(next, watch)):
                pass
    assert await is_serving(second)
    assert [e.facts["term"] for e in first.events + second.events if e.kind == "lead"] == [1, 2]
    configs = ran(tmp_path, "relay")
    assert all("a" in slas for slas in configs[configs.index(["a"]) :])


@system
async def test_with_the_database_away_requests_fail_with_the_cause(
    start, postgres, url, tmp_path, monkeypatch
):
    monkeypatch.setattr(dialling, "ELECTION_SECONDS", 1)
    servers = [await start(url), await start(url)]
    both = ",".join(server.address for server in servers)
    async with agents(both, tmp_path, NODES):
        with Client(both) as client:
            await blocking(client.submit, [sla("a")])
            await blocking(postgres.stop)
            try:
                with pytest.raises(Unreachable, match=r"database.*Connection refused") as failure:
                    await blocking(client.submit, [sla("b")])
                assert [await is_serving(server) for server in servers] == [False, False]
                assert ran(tmp_path, "relay")[-1] == ["a"]
            finally:
                await blocking(postgres.start)
            await eventually(lambda: any(server.service.is_leading for server in servers))
            await blocking(client.submit, [sla("b")])
            status = await blocking(client.status)
    assert states(status) == {"a": "active", "b": "active"}
    assert all("database_away" in [event.kind for event in s.events] for s in servers)
    assert PASSWORD not in f"{failure.value} {status} {[server.events for server in servers]}"


@system
async def test_a_database_that_hangs_fails_the_request_in_hand(postgres, url, short_lease):
    async with Service(tree(), url) as service:
        os.kill(session := postgres.holder(url), signal.SIGSTOP)
        try:
            with pytest.raises(NotLeading, match="nothing was answered for 2 s"):
                await service.reload()
        finally:
            os.kill(session, signal.SIGCONT)
        await eventually(lambda: service.is_leading)
        assert await service.reload() == {}


@system
async def test_a_holder_that_the_server_does_not_time_out_is_ended_by_the_standby(url, short_lease):
    import psycopg

    from slotwheel.service.store.postgres import LOCK_KEY

    with closing(psycopg.connect(url, autocommit=True)) as silent:
        silent.execute("SELECT pg_advisory_lock(%s)", (LOCK_KEY,))
        async with Service(tree(), url) as service:
            await eventually(lambda: service.is_leading)
        with pytest.raises(psycopg.OperationalError):
            silent.execute("SELECT 1")


@system
def test_a_leader_with_nothing_to_write_keeps_the_lead(url, short_lease):
    with held(url) as store, closing(open_database(place_of(url))) as standby:
        store.take_lead(tree())
        for _ in range(15):
            assert not standby.try_to_hold()
            time.sleep(0.2)
        store.check_held()


@system
@pytest.mark.parametrize(
    ("harm", "message"),
    [
        ("UPDATE slotwheel.format SET number = 99", "has format 99.*upgrade"),
        ("UPDATE slotwheel.record SET json = '{'", "is damaged"),
        ("DROP TABLE slotwheel.format", "not a slotwheel store"),
    ],
)
def test_a_damaged_newer_or_foreign_store_is_refused_untouched(postgres, url, harm, message):
    with held(url) as store:
        store.take_lead(tree())
    postgres.sql(harm, url)
    before = postgres.sql("SELECT * FROM slotwheel.record, slotwheel.leader", url)
    with pytest.raises(StoreError, match=message), held(url) as store:
        store.take_lead(tree())
    assert postgres.sql("SELECT * FROM slotwheel.record, slotwheel.leader", url) == before


@system
def test_a_database_that_cannot_be_used_is_named_without_its_password(postgres, url, tmp_path):
    latin = postgres.new_database("ENCODING LATIN1 TEMPLATE template0")
    for state, message in (
        (url.replace(PASSWORD, f"{PASSWORD}x"), "password authentication failed"),
        (f"{url.replace(':' + PASSWORD, '')}x?password={PASSWORD}", "does not exist"),
        (url.replace(PASSWORD, f"{PASSWORD}%zz"), "not escaped"),
        (f"{url}?pasword={PASSWORD}", "unknown parameter"),
        (f"{url.rpartition('/')[0]}/postgres", "permission denied"),
        (latin, "needs UTF8"),
    ):
        result = serve(tmp_path, state)
        assert result.exit_code and message in result.stderr and PASSWORD not in result.output


@system
async def test_backups_move_a_store_into_postgresql_and_out_again(start, url, tmp_path):
    backup, shown = tmp_path / "backup.db", []
    for number, state in enumerate((tmp_path / "before", url, tmp_path / "after")):
        if number:
            said = await blocking(succeed, "restore", backup, "--state", state)
            assert "Restored 1 SLA on 5 nodes" in said and PASSWORD not in said
        server = await start(state)
        async with agents(server.address, tmp_path, NODES):
            assert (await server.service.submit([sla("a\0")])).admitted
        identity = server.service.engine.context.ledger.head.identity
        shown.append((identity, list(server.service.store.history())))
        await blocking(succeed, "backup", "--state", state, "-o", backup)
        await server.stop()
        assert not {"degrade", "lost"} & {event.kind for event in server.events}
    assert shown[0] == shown[1] == shown[2]


@system
def test_neither_command_overwrites_or_makes_a_store(postgres, url, tmp_path):
    result = run("backup", "--state", url, "-o", tmp_path / "backup.db")
    assert result.exit_code == 2 and "has no controller's store" in result.stderr
    assert not postgres.sql("SELECT 1 FROM pg_namespace WHERE nspname = 'slotwheel'", url)
    with held(url) as store:
        head = store.take_lead(tree()).head
        succeed("backup", "--state", url, "-o", tmp_path / "backup.db")
        results = [run("restore", tmp_path / "backup.db", "--state", url)]
    results.append(run("restore", tmp_path / "backup.db", "--state", url))
    assert all(each.exit_code == 2 and "already has a store" in each.stderr for each in results)
    with held(url) as store:
        assert store.load().head == head


@pytest.mark.parametrize(
    "state",
    [
        "postgresql://noc:hunter@2@127.0.0.1/db",
        "postgresql://noc:hunter/2@127.0.0.1/db",
        "postgresql://noc:hunter2/db",
        "postgresql:/noc:hunter2@127.0.0.1/db",
        "postgresql+psycopg://noc:hunter2@127.0.0.1/db",
        "postgress://noc:hunter2@127.0.0.1/db",
        "host=127.0.0.1 password=hunter2",
        "postgresql://noc:hunter2@127.0.0.1/" + "d" * 5000,
    ],
    ids=lambda state: state[:50],
)
def test_a_mistyped_url_is_neither_repeated_nor_made_a_directory(tmp_path, monkeypatch, state):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="the store") as failure:
        Service(tree(), state)
    assert "hunter" not in str(failure.value) and not list(tmp_path.iterdir())


def test_a_url_is_shown_without_its_secrets():
    place = place_of("postgres://noc:hunter2@[::1]:5432,[::1]:5433/db?sslpassword=hunter2")
    assert str(place) == "postgresql://noc@[::1]:5432,[::1]:5433/db" and "hunter" not in repr(place)


def test_without_the_extra_the_error_names_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    result = run("backup", "--state", "postgresql://127.0.0.1/db", "-o", tmp_path / "backup.db")
    assert result.exit_code == 2 and "slotwheel[postgres]" in result.stderr


async def test_a_list_skips_a_controller_that_is_down_and_names_each_cause(
    start, tmp_path, monkeypatch
):
    monkeypatch.setattr(dialling, "_SILENCE_SECONDS", 0.2)
    gone, server = await start(tmp_path / "gone"), await start(tmp_path / "state")
    await gone.stop()
    with Client(f"{gone.address}, {server.address}") as client:
        assert await blocking(client.network) == tree()
        with pytest.raises(InputError, match="no SLA has the id"):
            await blocking(client.release, ["a"])
        await server.stop()
        with pytest.raises(Unreachable) as failure:
            await blocking(client.status)
    assert [line.split(": ")[0].strip() for line in str(failure.value).splitlines()[1:]] == [
        gone.address,
        server.address,
    ]
    with pytest.raises(InputError, match="not HOST:PORT"):
        Client(f"{gone.address},")


@system
async def test_a_standby_with_an_older_file_does_not_undo_a_reload(start, url):
    newer = with_node(tree(), "ap-3", capacity_bps=10**6)
    files = [tree()]
    first, second = await start(url, lambda: files[-1]), await start(url)
    files.append(newer)
    await first.service.reload()
    await first.stop()
    service = second.service
    (alarm,) = await eventually(lambda: service.is_leading and service.status().alarms)
    assert (alarm.kind, service.network) == ("network_file", newer)
    await service.reload()
    assert (service.status().alarms, service.network) == ((), tree())
