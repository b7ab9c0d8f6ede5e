"""An operator's mistakes and a machine's faults, with real processes.

The same cases run in virtual time, with more variants, in test_fencing, test_departures and
test_timekeeping.
"""

from contextlib import closing

import pytest

from slotwheel.service.core.effects import SECOND
from tests.support.ops import succeed
from tests.support.service import all_in_sync, wait_for
from tests.support.simulation.scenarios import sla
from tests.support.site import NETWORK, NODES, Site, slas_in

pytestmark = pytest.mark.system
BATCH = [sla("a", mbps=4, utility=9), sla("b", "ap-2", mbps=8)]
BIG = sla("big", mbps=12)
GATING = ("gates_itself=true", "notice=300ms")


@pytest.fixture
def site(tmp_path):
    with closing(Site(tmp_path)) as site:
        yield site
    assert not any("Traceback" in log.read_text() for log in tmp_path.glob("*.log"))


def verify_history(site):
    path = site.directory / "history.json"
    path.write_text(succeed("history", "--json", "--controller", site.address))
    succeed("verify", path)


def test_a_mistyped_state_clears_no_table_until_it_is_told_to_take_over(site):
    site.start()
    assert len(site.ask("submit", BATCH).admitted) == 2
    site.serve(state="typo")
    site.wait_until(lambda status: all("another store" in a.problem for a in status.agents))
    assert "--take-over" in succeed("status", "--controller", site.address)
    assert "foreign_store" in site.log("controller")
    site.serve()
    site.wait_until(all_in_sync)
    assert slas_in(site.air("core")[-1]) == {"a", "b"} and len(site.ask("history").flows) == 2

    site.serve("--take-over", state="typo")
    site.wait_until(all_in_sync)
    assert not any(slas_in(site.air(node)[-1]) for node in NODES)
    site.serve()
    site.wait_until(lambda status: all_in_sync(status) and status.changes[-1].kind == "recover")
    wait_for(lambda: set(site.states().values()) == {"active"})
    first, *_, last = (span for span in site.ask("history").flows if span.id == "a")
    assert first.until_slot < last.from_slot and last.until_slot is None
    assert "outage" in [note.kind for note in site.ask("status").changes]
    verify_history(site)


def test_a_second_box_with_a_running_ones_id_is_refused_until_it_is_the_only_one(site):
    site.start()
    site.ask("submit", BATCH)
    site.agent("ap-1", name="twin")
    site.wait_for_alarm("duplicate_agent")
    assert site.ask("submit", [sla("new")]).admitted
    assert "second one is refused" in site.log("twin") and not site.air("twin")
    assert "agent_lost" not in site.log("controller")
    site.kill("ap-1")
    wait_for(lambda: site.air("twin"))
    assert slas_in(site.air("twin")[-1]) == {"a", "new"}


def test_a_removed_node_is_stopped_before_its_sibling_gets_its_slots(site):
    site.start(*GATING)
    site.ask("submit", BATCH)
    site.network.write_text(NETWORK.rpartition("  - ")[0])
    site.ask("reload")
    site.ask("release", ["b"])
    wait_for(lambda: "node_stopped" in site.log("controller"))
    last = site.air("ap-2")[-1]
    assert (last["uplink"], last["sources"]) == ([], [])
    assert site.ask("submit", [BIG]).admitted
    verify_history(site)


def test_a_dead_leaf_does_not_freeze_its_parents_cell(site):
    site.start(*GATING)
    site.ask("submit", BATCH)
    site.kill("ap-2")
    site.ask("release", ["b"])
    assert site.ask("submit", [sla("small")]).admitted
    site.network.write_text(NETWORK.replace("capacity: 20Mbps, a", "capacity: 11Mbps, a", 1))
    assert not site.ask("reload")
    assert site.states() == {"a": "active", "small": "active"}


def test_an_hour_of_wrong_clock_ends_no_sla_and_hangs_no_submit(site):
    site.skew(0)
    site.start(skewed=True)
    site.ask("submit", [sla("timed", duration_ns=1800 * SECOND)])
    site.skew(3600)
    site.wait_for_alarm("clock")
    assert site.ask("submit", [sla("meanwhile")]).admitted
    site.serve(skewed=True)
    site.wait_for_alarm("clock")
    site.skew(0)
    site.wait_until(lambda status: all_in_sync(status) and not status.alarms)
    assert site.ask("submit", [sla("later")]).admitted
    assert site.states() == dict.fromkeys(["timed", "meanwhile", "later"], "active")
    verify_history(site)
