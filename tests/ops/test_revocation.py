"""Revocation lists at both ends: whose they are, when they are stale, and revoked controllers."""

import asyncio
import json
import shutil
import socket
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import pytest
from cryptography import x509

from slotwheel import SlotwheelError
from slotwheel.service import Access, Client, Denied, Guard, Tls, Unreachable
from slotwheel.service.api.server import running
from slotwheel_agent.tls import AgentTls
from slotwheel_agent.transport import CannotDial
from tests.support import pki
from tests.support.files import run
from tests.support.ops import succeed
from tests.support.pki import DAY, controller_files
from tests.support.service import Processes, agents, eventually, wait_for
from tests.support.simulation.scenarios import tree
from tests.support.tls import call, in_sync, reasons, secured


def is_refused(guard, party):
    try:
        guard.check(party.pem, Access("read"))
    except Denied as denial:
        assert "is revoked" in str(denial)
        return True
    return False


def install(directory, *paths):
    directory.mkdir(exist_ok=True)
    for path in paths:
        shutil.copy(path, directory / "new")
        (directory / "new").replace(directory / path.name)
    return directory


@asynccontextmanager
async def forwarding(*addresses):
    """A port on loopback that passes each connection to the next of `addresses`, in a circle."""
    turns = list(addresses)

    async def copy(reader, writer):
        with suppress(OSError):
            while data := await reader.read(2**16):
                writer.write(data)
        writer.close()

    async def forward(reader, writer):
        turns.append(address := turns.pop(0))
        far_reader, far_writer = await asyncio.open_connection(*address.split(":"))
        await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))

    async with await asyncio.start_server(forward, "127.0.0.1", 0) as server:
        yield SimpleNamespace(address=f"127.0.0.1:{server.sockets[0].getsockname()[1]}")


def test_a_revoked_controller_is_left_and_stays_refused_until_it_is_replaced(ca, tmp_path):
    there = install(tmp_path / "there", ca / "controller.pem", ca / "revoked.crl")
    node = install(tmp_path / "node", ca / "agent-ap-1.pem")
    with Processes(tmp_path) as processes:
        processes.serve("--tls", there / "controller.pem")
        dial = ["--controller", processes.address, "--tls"]
        flags = ["--node", "ap-1", "--state", tmp_path / "agent", *dial, node / "agent-ap-1.pem"]
        agent = processes.python("slotwheel_agent", *flags)

        def said(text):
            return processes.log.read_text().count(text)

        wait_for(lambda: said("'ap-1' is connected"))
        succeed("certs", "revoke", ca, "--controller", "127.0.0.1")
        install(node, ca / "revoked.crl")
        wait_for(lambda: said("its certificate is revoked") and said("agent_lost"))
        result = run("status", *dial, ca / "operator-noc.pem")
        assert result.exit_code == 1 and "its certificate is revoked" in result.stderr

        agent.terminate()
        assert agent.wait() == 0
        install(node, there / "revoked.crl")  # The older list.
        processes.python("slotwheel_agent", *flags)
        wait_for(lambda: said("its certificate is revoked") == 2)
        assert said("'ap-1' is connected") == 1

        succeed("certs", "issue", ca, "--controller", "127.0.0.1")
        install(there, ca / "controller.pem")
        wait_for(lambda: said("'ap-1' is connected") == 2)
        succeed("status", *dial, ca / "operator-noc.pem")
    assert "Traceback" not in processes.log.read_text()


async def test_open_connections_follow_a_revocation_and_a_renewal(tmp_path, caplog):
    root = pki.root()
    middle = root.intermediate()
    ca = controller_files(tmp_path / "ca", root, middle.controller(), middle)
    own = root.holder("agent", "ap-1").write(tmp_path / "node" / "agent.pem", root)
    eye = root.holder("viewer", "eye").write(own.with_name("eye.pem"), root)
    own.with_name("revoked.crl").write_bytes(root.revoking())
    async with secured(ca) as server, agents(server.address, tmp_path, ["ap-1"], security=Tls(own)):
        with Client(server.address, security=Tls(eye)) as client:
            await eventually(lambda: in_sync(server, "ap-1"))
            await asyncio.to_thread(client.status)
            target = await asyncio.to_thread(Tls(own).target, server.address)
            own.with_name("revoked.crl").write_bytes(root.revoking(root.controller()))
            assert not target.objection()  # Another's revocation disturbs no stream.
            own.with_name("revoked.crl").write_bytes(root.revoking(middle))
            for request in (client.status, client.history, lambda: next(client.watch())):
                with pytest.raises(Unreachable, match="authority 'intermediate' is revoked"):
                    await asyncio.to_thread(request)
            await eventually(lambda: not in_sync(server, "ap-1"))
            assert "authority 'intermediate' is revoked" in caplog.text
            root.controller().write(ca / "controller.pem", root)
            await asyncio.to_thread(client.status)
            await eventually(lambda: in_sync(server, "ap-1"))
        with pytest.raises(ValueError, match="closed channel"):
            client.status()


async def test_a_call_reaches_only_the_controller_that_was_checked(tmp_path):
    root = pki.root()
    revoked = root.controller()
    (tmp_path / "old").mkdir()
    ca = controller_files(tmp_path / "ca", root, revoked=root.revoking(revoked))
    eye = root.holder("viewer", "eye").write(ca / "eye.pem", root)
    async with (
        secured(ca) as new,
        secured(controller_files(tmp_path / "old" / "ca", root, revoked)) as old,
    ):
        async with forwarding(new.address) as port:
            await call(port, eye)
        async with forwarding(new.address, old.address) as port:
            with pytest.raises(Unreachable, match="its certificate is not from"):
                await call(port, eye)


async def test_failures_are_explained_as_well_when_the_controller_is_checked_first(tmp_path):
    root, other = pki.root(), pki.root("other")
    eye = root.holder("viewer", "eye").write(tmp_path / "eye.pem", root)
    (tmp_path / "revoked.crl").write_bytes(root.revoking(root.controller()))
    for issuer, own, cause in (
        (other, None, "not from an authority in"),
        (root, root.controller(end=-1), "has expired"),
        (root, root.controller(start=DAY), "not valid yet"),
        (root, root.holder("controller", "127.0.0.2"), "not issued for this host name"),
    ):
        async with secured(controller_files(tmp_path / "ca", issuer, own)) as server:
            with pytest.raises(Unreachable, match=cause):
                await call(server, eye)
    with pytest.raises(Unreachable, match="Connection refused"):
        await call(server, eye)
    async with running(tree(), tmp_path / "plain", "127.0.0.1:0") as server:
        with pytest.raises(Unreachable, match="use TLS"):
            await call(server, eye)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with (
            Client(address, security=Tls(eye), timeout=0.1) as client,
            pytest.raises(Unreachable, match="timed out"),
        ):
            client.status()


@pytest.mark.parametrize("next_update", [-DAY, 9 * DAY], ids=["stale", "dated ahead"])
async def test_a_list_counts_whatever_its_dates_and_refuses_nobody_else(
    tmp_path, caplog, next_update
):
    root = pki.root()
    own, gone = root.controller(), root.holder("viewer", "gone")
    listed = root.revoking(gone, next_update=next_update)
    ca = controller_files(tmp_path / "ca", root, own, revoked=listed)
    eye = root.holder("viewer", "eye").write(ca / "eye.pem", root)
    async with secured(ca) as server:
        await call(server, eye)
        with pytest.raises(SlotwheelError, match="viewer 'gone' is revoked"):
            await call(server, gone.write(ca / "gone.pem", root))
        assert bool(reasons(caplog, "tls_warning")) == (next_update < 0)
        assert ("was due for an update" in caplog.text) == (next_update < 0)
        (ca / "revoked.crl").write_bytes(root.revoking(own, next_update=next_update))
        with pytest.raises(Unreachable, match="its certificate is revoked"):
            await call(server, eye)
        assert "controller.pem is revoked" in reasons(caplog, "tls_reload_failed")[-1]


async def test_a_list_that_the_authority_did_not_sign_stops_no_client(tmp_path, caplog):
    root = pki.root()
    own = root.controller()
    eye = root.holder("viewer", "eye").write(tmp_path / "eye.pem", root)
    async with secured(controller_files(tmp_path / "ca", root, own)) as server:
        for content, cause in (
            (pki.root().revoking(own), "is not from an authority"),  # Its name, with another key.
            (pki.root("x", key=root.key).revoking(own), "it names 'x'"),
            (root.revoking(own)[:-40], "cut short"),
            (root.pem, "is not a revocation list"),
        ):
            caplog.clear()
            (tmp_path / "revoked.crl").write_bytes(content)
            await call(server, eye)
            assert cause in caplog.text


def test_a_list_revokes_only_what_its_own_authority_issued(tmp_path):
    one, two = pki.root("one"), pki.root("two")
    first, second, third = (
        issuer.holder("viewer", "eye", serial=serial)
        for issuer, serial in ((one, 7), (two, 7), (one, 8))
    )
    of_two = x509.CertificateIssuer([x509.DirectoryName(two.certificate.subject)])
    indirect = x509.RevokedCertificateBuilder(8, pki.in_seconds(0)).add_extension(of_two, True)
    ca = controller_files(
        tmp_path / "ca", one, revoked=one.revoking(first, entries=[indirect.build()])
    )
    one.controller().write(ca / "controller.pem", one, two)
    guard = Guard(ca / "controller.pem")
    assert [is_refused(guard, each) for each in (first, second, third)] == [True, False, False]
    (ca / "revoked.crl").write_bytes(pki.root("stranger").revoking(third) + two.revoking(second))
    assert [is_refused(guard, each) for each in (first, second, third)] == [True, True, False]
    assert not guard.files_are_good()


@pytest.mark.parametrize("mistake", ["older", "missing", "empty"])
def test_a_restart_on_the_wrong_list_lets_nobody_back_and_still_serves(tmp_path, mistake):
    root = pki.root()
    gone, eye = root.holder("viewer", "gone"), root.holder("viewer", "eye")
    ca = controller_files(tmp_path / "ca", root, revoked=root.revoking(gone))
    Guard(ca / "controller.pem", state_dir=tmp_path)
    (ca / "revoked.crl").unlink()
    if mistake != "missing":
        (ca / "revoked.crl").write_bytes(root.revoking() if mistake == "older" else b"")
    guard = Guard(ca / "controller.pem", state_dir=tmp_path)
    assert is_refused(guard, gone) and not is_refused(guard, eye)
    assert guard.files_are_good() == (mistake == "older")


def test_serve_remembers_revocations_in_its_state(ca, tmp_path):
    succeed("certs", "revoke", ca, "--viewer", "eye")
    with Processes(tmp_path) as processes:
        for _ in range(2):
            server = processes.serve("--tls", ca / "controller.pem")
            result = run(
                "status", "--controller", processes.address, "--tls", ca / "viewer-eye.pem"
            )
            assert result.exit_code == 1 and "viewer 'eye' is revoked" in result.stderr
            server.kill()
            server.wait()
            (ca / "revoked.crl").unlink(missing_ok=True)


async def test_an_agent_remembers_a_list_that_is_removed(tmp_path, caplog):
    root = pki.root()
    own = root.controller()
    path = root.holder("agent", "ap-1").write(tmp_path / "agent.pem", root)
    (tmp_path / "revoked.crl").write_bytes(root.revoking(own))
    AgentTls(path, tmp_path, insecure=False, may_wait=False)
    (tmp_path / "revoked.crl").unlink()
    security = AgentTls(path, tmp_path, insecure=False, may_wait=False)
    assert "revoked.crl: is missing" in caplog.text
    async with secured(controller_files(tmp_path / "ca", root, own)) as server:
        with pytest.raises(CannotDial, match="its certificate is revoked"):
            await asyncio.to_thread(security.target, server.address)


@pytest.mark.parametrize("content", ["", "[]", '{"format": 1, "revoked": {"a": [7]}}'])
def test_a_damaged_memory_is_reported_and_rebuilt(ca, tmp_path, caplog, content):
    (tmp_path / "revoked.json").write_text(content)
    assert Guard(ca / "controller.pem", state_dir=tmp_path).files_are_good()
    assert "revoked.json: is damaged" in reasons(caplog, "tls_warning")[0]
    assert json.loads((tmp_path / "revoked.json").read_text())["format"] == 1


def test_a_memory_that_is_newer_or_cannot_be_written_is_a_fault_that_stops_nothing(ca, tmp_path):
    (tmp_path / "revoked.json").write_text(newer := '{"format": 2}')
    assert not Guard(ca / "controller.pem", state_dir=tmp_path).files_are_good()
    assert (tmp_path / "revoked.json").read_text() == newer
    (tmp_path / "full" / "revoked.new").mkdir(parents=True)
    assert not Guard(ca / "controller.pem", state_dir=tmp_path / "full").files_are_good()


def test_a_revoked_file_copied_by_mistake_does_not_displace_the_good_one(tmp_path):
    root = pki.root()
    old, new = root.controller(end=100 * DAY), root.controller()
    ca = controller_files(tmp_path / "ca", root, new, revoked=root.revoking(old))
    guard = Guard(ca / "controller.pem")
    old.write(ca / "controller.pem", root)
    end = new.certificate.not_valid_after_utc.timestamp()
    assert guard.first_expiries([])["controller"] == end and not guard.files_are_good()
