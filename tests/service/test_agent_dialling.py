"""The running agent, against stand-ins for a leader, a standby and a frozen controller."""

import asyncio
import socket
from contextlib import asynccontextmanager

import grpc
import pytest

from slotwheel_agent.addresses import AddressError, split_addresses
from slotwheel_agent.fencing import Known
from slotwheel_agent.state import SavedState
from slotwheel_api.v1 import agent_pb2 as pb
from slotwheel_api.v1 import agent_pb2_grpc
from tests.support.service import agents, eventually


class StandIn(agent_pb2_grpc.AgentServiceServicer):
    """A standby while it has no term."""

    def __init__(self, term):
        self.term = term
        self.hellos = []
        self.reports = 0

    async def Attach(self, requests, context):  # noqa: N802 - gRPC names it
        async for request in requests:
            self.reports += request.HasField("report")
            if request.HasField("hello"):
                self.hellos.append(request.hello)
                if not self.term:
                    await context.abort(grpc.StatusCode.UNAVAILABLE, "a standby")
                yield pb.AttachResponse(pong=pb.Pong(), lead=pb.Lead(identity="a", term=self.term))


@asynccontextmanager
async def serving(term):
    server, stand_in = grpc.aio.server(), StandIn(term)
    agent_pb2_grpc.add_AgentServiceServicer_to_server(stand_in, server)
    stand_in.address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    stand_in.stop = lambda: server.stop(None)
    await server.start()
    try:
        yield stand_in
    finally:
        await server.stop(None)


async def test_an_agent_finds_each_leader_in_turn_past_one_that_hangs(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as frozen:
        async with serving(0) as standby, serving(1) as leader:
            listed = f"127.0.0.1:{frozen.getsockname()[1]},{standby.address},{leader.address}"
            # gRPC would wait 20 s for the one that hangs.
            async with agents(listed, tmp_path, ["ap"]), asyncio.timeout(19):
                await eventually(lambda: leader.reports)
                await leader.stop()
                standby.term = 2
                await eventually(lambda: standby.reports)
    assert standby.hellos[-1].stores["a"].term == 1


async def test_an_agent_refuses_an_older_term_even_after_a_restart(tmp_path, caplog):
    async with serving(8) as new, agents(new.address, tmp_path, ["ap"]):
        await eventually(lambda: new.reports)
    async with serving(7) as old, agents(old.address, tmp_path, ["ap"]):
        await eventually(lambda: len(old.hellos) > 1)
    assert not old.reports and "it has term 7, and one with term 8 has led" in caplog.text
    assert old.hellos[0].installation == new.hellos[0].installation
    assert old.hellos[0].process != new.hellos[0].process


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\xff",
        b"[]",
        b"[" * 10**5,
        b'{"installation": 1, "stores": {}}',
        b'{"installation": "\\ud800", "stores": {}}',
        b'{"installation": "x", "stores": {"a": []}}',
        b'{"installation": "x", "stores": {"a": [1.5, 0]}}',
        b'{"installation": "x", "stores": {"a": [9223372036854775808, 0]}}',
    ],
    ids=lambda content: repr(content[-24:]),
)
def test_damaged_terms_are_set_aside(tmp_path, content):
    (tmp_path / "stores.json").write_bytes(content)
    state = SavedState(tmp_path, "ap")
    assert state.load_stores() == {}
    assert (tmp_path / "stores.json.damaged").read_bytes() == content
    state.save_stores({"a": Known(3, 4)})
    assert state.load_stores() == {"a": Known(3, 4)}
    state.close()


def test_a_list_of_addresses_keeps_its_order_and_drops_repeats():
    assert split_addresses("b:1, [::1]:2,b:1") == ("b:1", "[::1]:2")


@pytest.mark.parametrize("text", ["", "a:1,", "a:1,b", ",".join(f"a:{n}" for n in range(9))])
def test_a_bad_list_of_addresses_is_refused(text):
    with pytest.raises(AddressError, match=r"not HOST:PORT|the limit is 8"):
        split_addresses(text)
