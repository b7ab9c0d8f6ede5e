"""The demo, and the death of its relay, with real processes and 1 ms slots."""

import os
import re
import signal
import subprocess
import sys

import pytest

from slotwheel.cli.demo.running import running_demo
from slotwheel.cli.demo.scenario import FIRST_BATCH, RELAY, URGENT_BATCH
from tests.support.emulator import in_own_group, is_empty, read_until, wait_for

STATES = {"farm": "degraded", "village": "active", "town": "active"}


def assert_nothing_left(process, directory):
    assert "Traceback" not in process.stdout.read()
    assert is_empty(process.pid)
    assert not list(directory.iterdir())


def test_the_demo_keeps_every_promise_through_a_migration_and_a_dead_relay(tmp_path):
    with in_own_group(tmp_path, "demo") as process:
        output = process.stdout.read()
        assert process.wait() == 0, output
        assert_nothing_left(process, tmp_path)
    slas = FIRST_BATCH + URGENT_BATCH
    assert "step 2:" in output
    assert re.search(r"\d live SLAs? moved", output)
    states = re.findall(r"^  (\w+) +\w+ +(active|degraded) ", output, re.MULTILINE)
    assert dict(states) == {sla.id: STATES[sla.node] for sla in slas}
    rows = re.findall(r"^  \w+ +(\w+) +(\d+)ms +(\d+)ms +(\d+)ms .* on time(.*)", output, re.M)
    assert len(rows) == len(slas)
    for node, promised, up, down, remark in rows:
        assert all(3 <= int(measured) <= int(promised) for measured in (up, down))
        assert bool(remark) == (node != "town")
    assert "The history is proven" in output


def test_an_interrupted_demo_leaves_nothing_behind(tmp_path):
    with in_own_group(tmp_path, "demo") as process:
        read_until(process, "Customers ask")
        process.terminate()
        assert process.wait() == 128 + signal.SIGTERM
        assert_nothing_left(process, tmp_path)


def test_ctrl_c_while_the_demo_starts_leaves_nothing_behind(tmp_path):
    with in_own_group(tmp_path, "demo") as process:
        wait_for(lambda: list(tmp_path.glob("*/controller.log")))
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait() == 128 + signal.SIGINT
        assert_nothing_left(process, tmp_path)


def parents(status):
    return {agent.node: agent.parent for agent in status.agents}


@pytest.mark.system
def test_a_dead_relay_hurts_only_the_slas_with_no_other_route_until_it_returns():
    """benchmarks/heal.py has how long the failover takes."""
    with running_demo() as demo:
        demo.admit(FIRST_BATCH)
        before = {sla.id: sla for sla in demo.let_traffic_run().slas}
        demo.kill_relay()
        status = demo.end_outage()
        assert parents(status)["village"] == "west"
        for sla in status.slas:
            assert sla.state == STATES[sla.node]
            assert sla.link == (RELAY if sla.node == "farm" else "")
            is_unbroken = (sla.from_slot, sla.availability) == (before[sla.id].from_slot, 1)
            assert is_unbroken == (sla.node == "town")

        demo.local.start_agent(RELAY)
        wait_for(lambda: all(sla.state == "active" for sla in demo.client.status().slas))
        wait_for(lambda: parents(demo.client.status())["village"] == RELAY)
        demo.let_traffic_run()
        # The village came home with no break in its promises.
        villagers = {sla.id for sla in FIRST_BATCH if sla.node == "village"}
        assert villagers <= {s.id for s in demo.client.history().flows if s.held_until_slot}
        slotwheel = [sys.executable, "-m", "slotwheel"]
        asked = [*slotwheel, "history", "--json", f"--controller={demo.local.address}"]
        subprocess.run(
            [*slotwheel, "verify", "-"], input=subprocess.check_output(asked), check=True
        )
        measured, _ = demo.finish()
    assert [sla.id for sla in measured if not sla.kept_promise] == []
    assert {sla.node for sla in measured if sla.tally.cut_off_bits} == {"farm", "village"}
