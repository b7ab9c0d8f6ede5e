"""A reload's dry run and its limit, and a restart on a file that is unreadable or cut short."""

import asyncio
import json
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial

import pytest

from slotwheel.files import read_network
from slotwheel.model import InputError, Management, Node, SlotwheelError
from slotwheel.service import Service, Settings
from slotwheel.service.api.server import running
from slotwheel.service.core.jobs import reloading
from tests.support.files import run
from tests.support.service import NETWORK, NODES, agents, eventually, ran
from tests.support.simulation.scenarios import MBPS, sla, tree, with_node
from tests.support.simulation.world import World

SLAS = [
    sla("dear", mbps=3, utility=6),
    sla("cheap", mbps=3, utility=1),
    sla("far", "ap-3", utility=3),
]
NARROW = with_node(tree(), "ap-1", capacity_bps=4 * MBPS)
CUT_SHORT = "".join(NETWORK.splitlines(keepends=True)[:-1])
ALL_ACTIVE = {each.id: "active" for each in SLAS}


def loaded(network=None):
    world = World(network or tree())
    assert len(world.submit(SLAS).admitted) == 3
    world.run(2)
    return world


def ask(world, job, **arguments):
    return world.reply(world.ask(partial(job, **arguments)))


@pytest.mark.parametrize("management", [None, Management(rate_bps=10**5, deadline_ns=10**8)])
@pytest.mark.parametrize(
    ("network", "degraded", "interrupted", "loss"),
    [
        (tree(), [], (), 0),
        (NARROW, ["cheap"], (), 0.1),
        (replace(tree(), nodes=tree().nodes[:-1]), ["far"], (), 0.3),
        (replace(tree(), nodes=tree().nodes[:1]), ["cheap", "dear", "far"], (), 1),
        (with_node(tree(), "ap-3", parent="relay"), [], ("far",), 0),
    ],
)
def test_a_dry_run_changes_nothing_and_foretells_the_reload(
    management, network, degraded, interrupted, loss
):
    world, network = loaded(tree(management=management)), replace(network, management=management)
    version = world.status().version
    preview = ask(world, reloading.preview, network=network, most_loss=None)
    assert (list(preview.degraded), preview.interrupted) == (degraded, interrupted)
    assert (preview.loss, preview.refusal) == (loss, "")
    assert (world.states(), world.status().version) == (ALL_ACTIVE, version)
    assert list(world.reload(network)) == degraded


def test_a_route_through_a_new_node_counts_as_lost_until_it_has_an_agent():
    mast = Node("mast", "core", capacity_bps=20 * MBPS)
    moved = with_node(replace(tree(), nodes=(*tree().nodes, mast)), "ap-3", parent="mast")
    world = loaded()
    preview = ask(world, reloading.preview, network=moved, most_loss=None)
    assert list(preview.degraded) == list(world.reload(moved)) == ["far"]


def test_the_limit_counts_only_what_this_reload_degrades():
    world = loaded()
    with pytest.raises(SlotwheelError, match=r"1 SLA \('?cheap'?\) with 10% .* is 9.9%"):
        ask(world, reloading.reload, network=NARROW, caller="", most_loss=0.099)
    assert world.states() == ALL_ACTIVE
    assert list(ask(world, reloading.reload, network=NARROW, caller="", most_loss=0.1)) == ["cheap"]
    harmless = with_node(NARROW, "ap-2", capacity_bps=19 * MBPS)
    assert list(ask(world, reloading.reload, network=harmless, caller="", most_loss=0)) == ["cheap"]
    world.run(5)
    back = ask(world, reloading.preview, network=tree(), most_loss=0)
    assert (back.degraded, back.recovered, back.refusal) == ({}, ("cheap",), "")


@pytest.mark.parametrize("limit", [-0.1, 10, float("nan"), "10%"])
def test_a_limit_that_is_no_share_is_refused(limit):
    with pytest.raises(InputError, match="max_reload_loss"):
        Settings(max_reload_loss=limit)


@asynccontextmanager
async def controller(home, text):
    """Yields the service, and a way to run commands against it."""
    (home / "network.yaml").write_text(text)
    topology, settings = partial(read_network, home / "network.yaml"), Settings(max_reload_loss=0.2)
    async with (
        running(topology, home / "state", "127.0.0.1:0", settings=settings) as server,
        agents(server.address, home, NODES),
    ):

        async def command(*arguments):
            return await asyncio.to_thread(run, *arguments, "--controller", server.address)

        yield server.service, command


def states(service):
    return {each.id: each.state for each in service.status().slas}


def alarm(service):
    return " ".join(each.text for each in service.status().alarms if each.kind == "network_file")


async def test_a_file_that_is_cut_short_is_shown_refused_and_then_forced(tmp_path):
    async with controller(tmp_path, NETWORK) as (service, command):
        await service.submit(SLAS)
        (tmp_path / "network.yaml").write_text(CUT_SHORT.replace("30Mbps", "29Mbps") + "loss: 0\n")
        shown = await command("reload", "--dry-run")
        lines = [" ".join(line.split()) for line in shown.stdout.splitlines()]
        assert shown.exit_code == 0 and not alarm(service)
        assert lines[2:5] == [
            "ap-3 removed",
            "relay capacity: 30Mbps -> 29Mbps",
            "1 SLA would be degraded. The reload costs 30% of the utility.",
        ]
        assert "refused without --force" in lines[-1]
        data = json.loads((await command("reload", "--dry-run", "--json")).stdout)
        assert ([each["id"] for each in data["degraded"]], data["loss"]) == (["far"], 0.3)

        refused = await command("reload")
        assert refused.exit_code == 1 and "--max-reload-loss is 20%" in refused.stderr
        assert (states(service), service.network) == (ALL_ACTIVE, tree())
        assert "Alarm: the network file was refused" in (await command("status")).stdout

        assert "Degraded: 1 SLA" in (await command("reload", "--force")).stdout
        assert states(service)["far"] == "degraded" and not alarm(service)

        (tmp_path / "network.yaml").write_text("nodes: [")
        assert (await command("reload", "--dry-run")).exit_code == 2 and not alarm(service)
        assert (await command("reload", "--force")).exit_code == 2
        assert "not valid YAML" in alarm(service)


async def test_a_restart_on_a_bad_file_runs_the_stored_network(tmp_path):
    async with controller(tmp_path, NETWORK) as (service, _):
        await service.submit(SLAS)
    for text, cause in ((CUT_SHORT, "30% of the utility"), ("nodes: [", "network.yaml")):
        async with controller(tmp_path, text) as (service, command):
            assert cause in await eventually(lambda: alarm(service))
            await eventually(lambda: states(service) == ALL_ACTIVE)
            assert service.network == tree() and service.snapshot().status.alarms
            (tmp_path / "network.yaml").write_text(NETWORK)
            assert (await command("reload")).exit_code == 0 and not alarm(service)
    configs = ran(tmp_path, "ap-3")
    assert all(slas == ["far"] for slas in configs[configs.index(["far"]) :])


async def test_with_no_stored_network_a_bad_file_is_an_error(tmp_path, state):
    for _ in range(2):
        with pytest.raises(InputError, match=r"missing\.yaml"):
            async with Service(partial(read_network, tmp_path / "missing.yaml"), state):
                pass
        assert not (tmp_path / "state").exists()
        await asyncio.sleep(0.1)
