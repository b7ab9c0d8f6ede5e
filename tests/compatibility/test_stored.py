"""What any release stored opens whole, and what a newer one stored is refused untouched."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import slotwheel
from slotwheel import Sla
from slotwheel.files import plan_json, read_network, read_plan, read_slas, timeline_json
from slotwheel.service.api.server import running
from slotwheel_agent.main import main as agent_main
from tests.compatibility.stored import (
    HOME,
    KEEP_ALL_HISTORY,
    TwoWayDriver,
    agent_holds,
    as_far_as,
    controller_shows,
)
from tests.support.files import run
from tests.support.ops import succeed
from tests.support.service import agents, all_in_sync, eventually


def kept(release, name):
    return json.loads((release / name).read_text())


def controller(release):
    network = read_network(release / "reloaded.yaml")
    return running(network, release / "controller", "127.0.0.1:0", settings=KEEP_ALL_HISTORY)


def terms(slas):
    """Without the words, which may change, and what depends on when it is asked."""
    passing = ("reason", "warning", "availability")
    return [{key: value for key, value in sla.items() if key not in passing} for sla in slas]


@pytest.mark.parametrize(
    ("name", "write"), [("plan.json", plan_json), ("timeline.json", timeline_json)]
)
def test_a_plan_or_timeline_is_read_whole_and_proven(release, name, write):
    old = kept(release, name)
    del old["format"]
    assert as_far_as(old, write(read_plan(release / name))) == old
    succeed("verify", release / "network.yaml", release / "slas.yaml", release / name)


def test_the_agents_state_opens_whole(release):
    old = kept(release, "agents.json")
    assert as_far_as(old, {node: agent_holds(release / "agents" / node) for node in old}) == old


@pytest.mark.parametrize("from_backup", [False, True])
async def test_the_store_and_its_backup_open_whole(release, from_backup):
    if from_backup:
        shutil.rmtree(release / "controller")
        succeed("restore", release / "backup.db", "--state", release / "controller")
    old = kept(release, "controller.json")
    async with controller(release) as server:
        new = await controller_shows(server.address)
    old["slas"] = terms(old["slas"])
    del old["history"]["format"], new["changes"][len(old["changes"]) :]
    assert as_far_as(old, new) == old


async def test_the_controller_and_its_agents_carry_on(release):
    slas, old = read_slas(release / "slas.yaml"), kept(release, "controller.json")
    active = {sla["id"] for sla in old["slas"] if sla["state"] == "active"}
    newcomer = Sla("newcomer", "ap-1", rate_bps=10**5, deadline_ns=50 * 10**6)
    nodes = kept(release, "agents.json")
    async with (
        controller(release) as server,
        agents(server.address, release, nodes, driver=TwoWayDriver),
    ):
        await eventually(lambda: all_in_sync(server.service.status()))
        # Had any term of theirs been lost, the repeats would be conflicts.
        outcome = await server.service.submit([*(s for s in slas if s.id in active), newcomer])
        assert {each.id for each in outcome.admitted} == {*active, "newcomer"}
        history = (await controller_shows(server.address))["history"]
    (release / "later.json").write_text(json.dumps(history))
    network, timeline = read_network(release / "network.yaml"), read_plan(release / "later.json")
    assert slotwheel.verify(network, [*slas, newcomer], timeline).ok


@pytest.mark.parametrize("release", [HOME / "0.1.0"], ids=["0.1.0"], indirect=True)
async def test_slas_that_were_pinned_move_to_make_room(release):
    """The devices of `tight` have every slot of ap-3, on grants that release 0.1.0 pinned."""
    slas, nodes = read_slas(release / "slas.yaml"), kept(release, "agents.json")
    newcomer = Sla("newcomer", "ap-3", rate_bps=10**5, deadline_ns=50 * 10**6)
    async with (
        controller(release) as server,
        agents(server.address, release, nodes, driver=TwoWayDriver),
    ):
        service = server.service
        await eventually(lambda: all_in_sync(service.status()))
        before = {sla.id: sla for sla in service.status().slas}
        await service.release(name for name in before if name.startswith("taut"))
        outcome = await service.submit([newcomer])
        assert outcome.admitted and any(step.moved_slas for step in outcome.steps)
        assert {"ap-3", "hill"} <= {cell for step in outcome.steps for cell in step.new_tables}
        tight = [sla for sla in service.status().slas if sla.id.startswith("tight")]
        assert [(sla.state, sla.from_slot) for sla in tight] == [
            ("active", before[sla.id].from_slot) for sla in tight
        ]
        assert len(tight) == 3
        history = (await controller_shows(server.address))["history"]
    (release / "later.json").write_text(json.dumps(history))
    network, timeline = read_network(release / "network.yaml"), read_plan(release / "later.json")
    assert slotwheel.verify(network, [*slas, newcomer], timeline).ok


def test_newer_formats_are_refused_untouched(release, capsys):
    def contents():
        return {path: path.read_bytes() for path in release.rglob("*") if path.is_file()}

    for name in ("controller/controller.db", "backup.db"):
        with closing(sqlite3.connect(release / name)) as db:
            db.execute("PRAGMA user_version = 999")
    for name in ("plan.json", "timeline.json", "agents/core/config.a", "agents/core/config.b"):
        head, newline, rest = (release / name).read_bytes().partition(b"\n")
        newer = json.dumps(json.loads(head or "{}") | {"format": 999}).encode()
        (release / name).write_bytes(newer + newline + rest)
    before = contents()

    inputs = (release / "network.yaml", release / "slas.yaml")
    for arguments in (
        ("verify", *inputs, release / "plan.json"),
        ("verify", *inputs, release / "timeline.json"),
        ("serve", inputs[0], "--state", release / "controller", "--listen", "127.0.0.1:0"),
        ("restore", release / "backup.db", "--state", release / "restored"),
    ):
        result = run(*arguments)
        assert result.exit_code and "999" in result.stderr, arguments
    state = str(release / "agents" / "core")
    assert agent_main(["--node", "core", "--controller", "127.0.0.1:0", "--state", state]) == 1
    assert "format 999" in capsys.readouterr().err
    assert contents() == before
