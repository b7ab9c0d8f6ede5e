"""An agent with a revocation list dials again on the certificate that it has already checked."""

import asyncio
import time
from contextlib import AsyncExitStack

import pytest

from slotwheel.service import Guard, Tls
from slotwheel.service.api.server import running
from slotwheel_agent.transport import CannotDial
from tests.support import pki
from tests.support.pki import DAY, controller_files
from tests.support.service import agents, eventually
from tests.support.simulation.scenarios import tree
from tests.support.tls import in_sync, secured


def agent_files(directory, root):
    own = root.holder("agent", "ap-1").write(directory / "node" / "agent.pem", root)
    own.with_name("revoked.crl").write_bytes(root.revoking())
    return own


async def test_a_checked_certificate_is_used_again_only_while_it_would_pass(tmp_path, monkeypatch):
    root = pki.root()
    middle = root.intermediate(end=DAY)
    ca = controller_files(tmp_path / "ca", root, middle.controller(), middle)
    own = agent_files(tmp_path, root)
    tls = Tls(own)
    async with secured(ca) as server:
        last = await asyncio.to_thread(tls.target, server.address)
        assert await asyncio.to_thread(tls.target_again, server.address, last) is last
    with pytest.raises(CannotDial, match="Connection refused"):
        tls.target_again(server.address, last)

    with monkeypatch.context() as patch:
        later = time.time() + 2 * DAY
        patch.setattr(time, "time", lambda: later)
        assert not last.is_reusable()
    assert last.is_reusable()

    before, other = own.read_bytes(), pki.root("other")
    other.holder("agent", "ap-1").write(own, other)
    assert not last.is_reusable()
    own.write_bytes(before)
    assert last.is_reusable()

    own.with_name("revoked.crl").write_bytes(root.revoking(middle))
    assert not last.is_reusable()


async def test_a_controller_that_restarts_with_a_new_certificate_is_not_blamed(tmp_path, caplog):
    root = pki.root()
    tls = Tls(agent_files(tmp_path, root))

    def controller(address):
        guard = Guard(controller_files(tmp_path / "ca", root) / "controller.pem")
        return running(tree(), tmp_path / "s", address, security=guard, authorize=guard.authorize)

    async with AsyncExitStack() as first_run:
        first = await first_run.enter_async_context(controller("127.0.0.1:0"))
        async with agents(first.address, tmp_path, ["ap-1"], security=tls):
            await eventually(lambda: in_sync(first, "ap-1"))
            await first_run.aclose()
            async with controller(first.address) as second:
                await eventually(lambda: in_sync(second, "ap-1"))
    assert "its certificate is not from" not in caplog.text
