"""What the live page says is wrong, and what it plots."""

from dataclasses import replace

import pytest

from slotwheel.admission.failover import present
from slotwheel.model import LinkState
from slotwheel.service.monitoring.problems import find_problems
from slotwheel.service.monitoring.traffic import TrafficTotals
from slotwheel.service.monitoring.trend import LATE_SECONDS, Trend
from slotwheel.service.monitoring.web_facts import LiveFacts
from slotwheel.service.views import Alarm, Note
from slotwheel_agent import wire
from slotwheel_agent.drivers import Report, Traffic
from tests.support.pages import THEN_NS, changed, link_status, snapshot_of, two_sites, with_a_relay

AWAY, CUT_OFF = {"connected": False}, {"is_cut_off": True}


@pytest.fixture(scope="module")
def healthy():
    return snapshot_of(*with_a_relay())


def degraded(link="", reason=""):
    return {"state": "degraded", "link": link, "reason": reason}


def found(now, late=()):
    return [
        (each.title, each.is_grave, each.node, {sla.node for sla in each.slas})
        for each in find_problems(now, late)
    ]


def test_a_healthy_network_has_no_problems(healthy):
    assert found(healthy) == []


def test_a_dead_relay_is_one_problem_with_all_that_it_hurts(healthy):
    now = changed(
        healthy,
        slas={"ap-1": degraded("relay"), "ap-2": degraded("ap-2")},
        agents={"relay": AWAY | CUT_OFF, "ap-1": AWAY | CUT_OFF, "ap-2": CUT_OFF},
        links=(link_status("ap-2", "relay"), link_status("relay", "core", since_unix_ns=5)),
    )
    assert found(now) == [("Node down", True, "relay", {"ap-1", "ap-2"})]
    (problem,) = find_problems(now)
    assert problem.text.endswith("Cut off: ap-1, ap-2.") and problem.since_unix_ns == 5


def test_a_root_is_down_once_all_of_its_children_have_lost_it(healthy):
    links = (link_status("relay", "core"), link_status("west", "core"))
    one, both = (changed(healthy, agents={"core": AWAY}, links=links[:count]) for count in (1, 2))
    assert [each[0] for each in found(one)] == ["Link down", "Agent away"]
    assert found(both) == [("Node down", True, "core", set())]


def test_alarms_come_first_and_warnings_last(healthy):
    now = changed(
        healthy,
        slas={"ap-2": degraded("ap-2"), "west": {"warning": "the agent of west is away"}},
        agents={"west": AWAY, "core": {"faults": ("too hot",)}},
        links=(
            link_status("ap-1", "west", in_use=False),
            link_status("ap-2", "relay", is_down=False, loss=0.02, set_by="operator"),
        ),
        alarms=(Alarm("clock", "the clock stepped"),),
    )
    assert found(now, late={"ap-1.0"}) == [
        ("Alarm", True, "", set()),
        ("Link weak", True, "ap-2", {"ap-2"}),
        ("Late data", True, "", {"ap-1"}),
        ("Agent away", False, "west", {"west"}),
        ("Backup down", False, "ap-1", set()),
        ("Agent fault", False, "core", set()),
    ]
    assert "20Mbps up and 50Mbps down, and loses 2% of its grants" in find_problems(now)[1].text


def test_a_node_on_a_backup_is_a_warning_and_its_own_link_a_problem(healthy):
    moved = present(healthy.network, {("ap-1", "relay"): LinkState(is_down=True)}).network
    now = replace(healthy, network=moved, configured=healthy.network)
    down = changed(now, links=(link_status("ap-1", "relay", in_use=False),))
    assert [each[:2] for each in found(down)] == [("Link down", True), ("On a backup", False)]
    (back,) = find_problems(changed(now, alarms=(Alarm("on_backup", "move it", "ap-1"),)))
    assert (back.title, back.is_grave, back.text) == ("On a backup", False, "move it")


def test_no_degraded_sla_or_warning_goes_unexplained(healthy):
    slas = {"ap-1": degraded(reason="displaced"), "ap-2": degraded("ap-2", "no room yet")}
    now = changed(healthy, slas=slas | {"west": {"warning": "it sends whole packets"}})
    texts = [(each.text, len(each.slas)) for each in find_problems(now)]
    assert texts == [("displaced", 4), ("no room yet", 4), ("it sends whole packets", 4)]


def test_an_sla_whose_node_was_removed_is_still_shown(healthy):
    nodes = tuple(node for node in healthy.network.nodes if node.id != "ap-2")
    now = changed(healthy, slas={"ap-2": degraded(reason="its node is gone")})
    agents = tuple(agent for agent in now.status.agents if agent.node != "ap-2")
    now = replace(
        now, network=replace(now.network, nodes=nodes), status=replace(now.status, agents=agents)
    )
    shown = LiveFacts().of(now, ())["slas"]
    assert [sla["state"] for sla in shown if sla["node"] is None] == ["degraded"] * 4


def test_what_the_last_batch_found_full_is_drawn_so_only_until_the_next_change():
    full = snapshot_of(*two_sites())
    later = changed(full, changes=(Note(THEN_NS, "release", "", "released everything"),))
    marks = [
        any(node["full"] or node["linkFull"] for node in LiveFacts().of(now, ())["nodes"])
        for now in (full, later)
    ]
    assert marks == [True, False]


def test_a_link_that_keeps_a_degraded_sla_out_is_drawn_as_full(healthy):
    reason = "it cannot return yet: the link relay -> core is full (5 spare bits a grant)"
    nodes = LiveFacts().of(changed(healthy, slas={"ap-2": degraded(reason=reason)}), ())["nodes"]
    assert [node["id"] for node in nodes if node["linkFull"]] == ["relay"]


def test_the_trend_has_rates_each_way_and_keeps_a_short_outage_in_sight():
    totals, trend = TrafficTotals(), Trend(0)
    for second in range(1, 2000):
        # The agent had counted for a long time before the controller started.
        count = 10**6 + second
        counted = Traffic(30 * count, int(second >= 1900), downlink_delivered_bits=20 * count)
        report = Report(traffic={"cam": counted}, best_effort=Traffic(5 * count))
        news = totals.take({"core": wire.report_message(report, "")})
        trend.add(second, news, 1 if second == 1000 else 4, 4)
        assert trend.late_slas() == ({"cam"} if 0 <= second - 1900 < LATE_SECONDS else set())
    minutes, hours, _ = (span["points"] for span in trend.describe())
    assert [point[1:] for point in minutes] == [[10, 20, 5, 4, 4]] * 120
    assert max(point[2] for point in hours) == 20
    assert [point[0] for point in hours if point[4] == 1] == [1000 // 60]
