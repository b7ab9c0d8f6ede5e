"""`slotwheel link`, and the calls behind it."""

import asyncio
import json
from contextlib import asynccontextmanager

import grpc
import pytest

from slotwheel.model import Backup, InputError, LinkState
from slotwheel.service import Client, Service
from slotwheel.service.api.server import running
from slotwheel_api.v1 import controller_pb2 as pb
from slotwheel_api.v1.controller_pb2_grpc import ControllerServiceStub
from tests.support.files import run
from tests.support.service import NODES, agents, all_in_sync, eventually
from tests.support.simulation.scenarios import MBPS, sla, tree, with_node

MESH = with_node(tree(), "ap-3", backups=(Backup("relay", capacity_bps=10 * MBPS),))


@asynccontextmanager
async def controller(home, state, nodes=NODES):
    async with running(MESH, state, "127.0.0.1:0") as server, agents(server.address, home, nodes):

        async def link(*arguments):
            return await asyncio.to_thread(run, "link", *arguments, "--controller", server.address)

        yield server, link


def links(service):
    return {(each.node, each.parent): each for each in service.status().links}


async def test_a_links_state_is_set_outlives_a_restart_and_is_cleared(tmp_path, state):
    async with controller(tmp_path, state) as (server, link):
        await server.service.submit([sla("dear", mbps=3, utility=2), sla("cheap", mbps=3)])
        faded = await link("ap-1", "--capacity", "4Mbps", "--downlink-capacity", "9Mbps", "--json")
        assert [each["id"] for each in json.loads(faded.stdout)["degraded"]] == ["cheap"]
        assert (await link("ap-2", "--loss", "2%")).exit_code == 0
        said = (await link("ap-3", "--parent", "relay", "--down")).stdout
        assert said.startswith("The link ap-3 -> relay is down. Degraded: 1 SLA.")
    await asyncio.sleep(0.1)
    async with controller(tmp_path, state) as (server, link):
        known = links(server.service)
        fade = known["ap-1", "relay"]
        assert (fade.capacity_bps, fade.downlink_capacity_bps) == (4 * MBPS, 9 * MBPS)
        assert (known["ap-2", "relay"].loss, known["ap-3", "relay"].is_down) == (0.02, True)
        await eventually(lambda: all_in_sync(server.service.status()))
        cleared = await link("ap-1", "--clear")
        assert cleared.stdout == "The link of ap-1 is cleared. No SLA is degraded.\n"
        assert ("ap-1", "relay") not in links(server.service)
        assert "reload" not in [note.kind for note in server.service.status().changes]


async def test_a_bad_request_names_its_fault_and_sets_no_link(tmp_path):
    async with controller(tmp_path, tmp_path / "state", nodes=()) as (server, link):
        for arguments, message in (
            (["ap-1"], "or else --down"),
            (["ap-1", "--down", "--capacity", "1Mbps"], "or else --down"),
            (["ap-1", "--down", "--clear"], "or else --down"),
            (["ap-1", "--capacity", "5"], "--capacity"),
            (["ap-1", "--loss", "2"], "did you mean 2%"),
            (["ap1", "--down"], "no node has the id 'ap1'"),
            (["core", "--down"], "is a root"),
            (["ap-3", "--parent", "ap-1", "--down"], "has no link to 'ap-1'"),
            (["\udcff", "--down"], "not valid Unicode"),
        ):
            result = await link(*arguments)
            assert result.exit_code == 2 and message in result.stderr, arguments
        good = pb.LinkSetting(node="ap-2", state=pb.LinkState(is_down=True))
        async with grpc.aio.insecure_channel(server.address) as channel:
            for bad in (pb.LinkState(capacity_bps=-1), pb.LinkState(loss=float("nan"))):
                request = pb.SetLinksRequest(links=[good, pb.LinkSetting(node="ap-1", state=bad)])
                with pytest.raises(grpc.aio.AioRpcError) as failure:
                    await ControllerServiceStub(channel).SetLinks(request)
                assert failure.value.code() == grpc.StatusCode.INVALID_ARGUMENT
        assert not links(server.service)


@pytest.mark.parametrize(
    "states",
    [{}, {"ap-1": True}, {7: None}, {("a", "b", "c"): None}, {"a": LinkState(capacity_bps=2**70)}],
)
async def test_the_client_and_the_service_refuse_the_same_values(tmp_path, states):
    with Client("127.0.0.1:0") as client, pytest.raises(InputError):
        client.set_links(states)
    with pytest.raises(InputError):
        await Service(MESH, tmp_path).set_links(states)
