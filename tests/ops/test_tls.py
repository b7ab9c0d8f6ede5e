"""Mutual TLS over real connections: who may do what, and changes without a restart."""

import asyncio
import shutil
from datetime import timedelta
from types import SimpleNamespace

import grpc
import pytest
from aiohttp import ClientError

from slotwheel import SlotwheelError
from slotwheel.service import Access, Client, Denied, Guard, Tls, Unreachable
from slotwheel_agent import agent as agent_module
from slotwheel_agent.pki.identity import Identity
from slotwheel_agent.transport import CHANNEL_OPTIONS
from slotwheel_api.v1 import agent_pb2
from slotwheel_api.v1.agent_pb2_grpc import AgentServiceStub
from tests.support.ops import issue_shifted, make_authority, succeed
from tests.support.service import eventually, ran
from tests.support.simulation.scenarios import sla
from tests.support.tls import append, browser, call, get, in_sync, secured

DENIED = grpc.StatusCode.PERMISSION_DENIED


@pytest.fixture(autouse=True)
def frequent_pings(monkeypatch):
    monkeypatch.setattr(agent_module, "PING_SECONDS", 0.1)


async def test_each_role_may_do_only_its_part(ca):
    reads = [("status",), ("network",), ("history",)]
    writes = [("submit", [sla("a", "ap-3")]), ("release", ["a"]), ("reload",)]
    async with secured(ca, ["core", "ap-3"]) as server:
        for request in (*writes, *reads):
            await call(server, ca / "operator-noc.pem", *request)
            with pytest.raises(SlotwheelError, match="agent 'ap-3' may not"):
                await call(server, ca / "agent-ap-3.pem", *request)
        for request in writes:
            with pytest.raises(SlotwheelError, match="viewer 'eye' may not submit"):
                await call(server, ca / "viewer-eye.pem", *request)
        status, _, history = [await call(server, ca / "viewer-eye.pem", *r) for r in reads]
    assert [(note.kind, note.caller) for note in status.changes] == [
        (kind, "noc") for kind, *_ in writes
    ]
    assert [flow.id for flow in history.flows] == ["a"]


async def test_nobody_else_gets_a_nodes_config_or_displaces_its_agent(ca):
    succeed("certs", "issue", ca, "--operator", "ap-1")
    hello = agent_pb2.AttachRequest(hello=agent_pb2.Hello(node="ap-1"))
    async with secured(ca, ["ap-1"]) as server:
        events = []
        await eventually(lambda: in_sync(server, "ap-1"))
        server.service.observers.append(events.append)
        for name in ("agent-ap-2.pem", "operator-ap-1.pem", "viewer-eye.pem"):
            credentials = Tls(ca / name).channel_credentials()
            async with grpc.aio.secure_channel(server.address, credentials, CHANNEL_OPTIONS) as way:
                stream = AgentServiceStub(way).Attach()
                await stream.write(hello)
                with pytest.raises(grpc.aio.AioRpcError, match="may not act as the agent") as error:
                    await stream.read()
                assert error.value.code() == DENIED
        assert events == [] and in_sync(server, "ap-1")


async def test_an_agents_certificate_cannot_pose_as_the_controller(ca):
    succeed("certs", "issue", ca, "--agent", "127.0.0.1")
    identity, server = Identity(ca / "agent-127.0.0.1.pem"), grpc.aio.server()
    credentials = grpc.ssl_server_credentials([(identity.key, identity.chain_pem)])
    address = f"127.0.0.1:{server.add_secure_port('127.0.0.1:0', credentials)}"
    await server.start()
    try:
        with pytest.raises(Unreachable, match="does not have a controller's certificate"):
            await call(SimpleNamespace(address=address), ca / "operator-noc.pem")
    finally:
        await server.stop(None)


async def test_a_missing_foreign_or_expired_certificate_is_explained(ca, tmp_path):
    other = make_authority(tmp_path / "other")
    append(other / "viewer-eye.pem", ca / "ca.crt")
    async with secured(ca) as server:
        for identity, cause in (
            (None, "pass --tls"),
            (other / "operator-noc.pem", "not from an authority in .*operator-noc.pem"),
            (other / "viewer-eye.pem", "may not accept the certificate in .*viewer-eye.pem"),
            (issue_shifted(ca, "viewer", "old", timedelta(days=-2)), r"old\.pem expired on"),
            (issue_shifted(ca, "viewer", "new", timedelta(days=2)), "not valid before"),
        ):
            with pytest.raises(Unreachable, match=cause):
                await call(server, identity)
        succeed("certs", "issue", ca, "--controller", "ctl.example.net")
        with pytest.raises(Unreachable, match="not issued for this host name"):
            await call(server, ca / "operator-noc.pem")


async def test_revocation_cuts_open_streams_and_a_new_file_brings_the_agent_back(ca, caplog):
    async with secured(ca, ["core", "ap-1"]) as server:
        await eventually(lambda: in_sync(server, "ap-1") and in_sync(server, "core"))
        with Client(server.address, security=Tls(ca / "viewer-eye.pem")) as client:
            statuses = client.watch()
            await asyncio.to_thread(next, statuses)
            succeed("certs", "revoke", ca, "--viewer", "eye")
            with pytest.raises(SlotwheelError, match="viewer 'eye' is revoked"):
                await asyncio.to_thread(list, statuses)
        succeed("certs", "revoke", ca, "--agent", "ap-1")
        await eventually(lambda: "agent 'ap-1' is revoked" in caplog.text)
        assert in_sync(server, "core") and not in_sync(server, "ap-1")
        succeed("certs", "issue", ca, "--agent", "ap-1")
        await eventually(lambda: in_sync(server, "ap-1"))


async def test_an_agent_whose_certificate_expired_still_runs_its_tables(ca, tmp_path, caplog):
    async with secured(ca, ["core", "ap-3"]) as server:
        assert (await server.service.submit([sla("a", "ap-3")])).admitted
    configs = ran(tmp_path, "ap-3")
    issue_shifted(ca, "agent", "ap-3", timedelta(days=-2))
    async with secured(ca, ["ap-3"]):
        await eventually(lambda: "agent-ap-3.pem expired on" in caplog.text)
    assert ran(tmp_path, "ap-3") == [*configs, ["a"]]


def test_a_certificate_is_refused_once_it_expires_whatever_its_handshake_said(ca):
    path = issue_shifted(ca, "viewer", "old", timedelta(days=-1, seconds=-1))
    with pytest.raises(Denied, match="expired on"):
        Guard(ca / "controller.pem").check(Identity(path).chain_pem, Access("read"))


async def test_the_authority_is_changed_without_a_restart(ca, tmp_path):
    new, old = make_authority(tmp_path / "new"), shutil.copytree(ca, tmp_path / "old")
    names = ("controller.pem", "agent-ap-1.pem", "operator-noc.pem")
    async with secured(ca, ["ap-1"]) as server, browser(old, old / "viewer-eye.pem") as stale:
        await eventually(lambda: in_sync(server, "ap-1"))
        assert (await get(stale, server.url))[0] == 200
        events = []
        server.service.observers.append(events.append)
        for sources in ([old, new], [new, old], [new]):
            for name in names:
                shutil.copy(sources[0] / name, ca)
                for also in sources[1:]:
                    append(ca / name, also / "ca.crt")
                await call(server, ca / "operator-noc.pem")
        shutil.copy(new / "revoked.crl", ca)

        await eventually(lambda: "agent_connected" in {event.kind for event in events})
        assert server.guard.files_are_good()
        assert (await get(stale, server.url))[0] == 403
        async with browser(new, new / "viewer-eye.pem") as fresh:
            assert (await get(fresh, server.url))[0] == 200
        with pytest.raises(Unreachable):
            await call(server, old / "operator-noc.pem")


async def test_files_that_turn_bad_leave_their_old_content_in_force(ca):
    async with secured(ca) as server:
        empty_list = (ca / "revoked.crl").read_bytes()
        (ca / "controller.pem").write_text("half")
        succeed("certs", "revoke", ca, "--viewer", "eye")
        for content in ((ca / "revoked.crl").read_bytes(), b"", empty_list):
            (ca / "revoked.crl").write_bytes(content)
            await call(server, ca / "operator-noc.pem")
            with pytest.raises(SlotwheelError, match="revoked"):
                await call(server, ca / "viewer-eye.pem")
        assert not server.guard.files_are_good()


async def test_the_page_and_metrics_are_for_readers_only(ca, tmp_path):
    other = make_authority(tmp_path / "other")
    async with secured(ca) as server:
        urls = [server.url + path for path in ("/", "/facts.json", "/metrics")]
        for identity, cause in ((None, "is needed"), (ca / "agent-ap-1.pem", "may not read")):
            async with browser(ca, identity) as session:
                for url in urls:
                    status, text = await get(session, url)
                    assert status == 403 and cause in text
        async with browser(ca, other / "viewer-eye.pem") as session:
            with pytest.raises(ClientError):
                await get(session, server.url)
        async with browser(ca, ca / "viewer-eye.pem") as session:
            assert [(await get(session, url))[0] for url in urls] == [200] * 3
            succeed("certs", "revoke", ca, "--viewer", "eye")
            assert [(await get(session, url))[0] for url in urls] == [403] * 3
