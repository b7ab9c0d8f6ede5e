import json
from dataclasses import replace

import pytest
from click.testing import CliRunner

from slotwheel import plan
from slotwheel.cli.main import main
from slotwheel.model import Backup, Management, Network, Node, Rejection, Sla
from slotwheel.report import report_html
from slotwheel.report.candidates import Upgrade
from slotwheel.report.fullness import called_full
from slotwheel.report.upgrades import find_upgrades
from tests.support.pages import MARKUP, MBPS, MS, facts_of, two_sites

AMPLE_SECONDS = 600
NETWORK = """
slot: 125us
nodes:
  - {id: core}
  - {id: ap, parent: core, capacity: 45Mbps, access_capacity: 250Mbps}
"""
SLAS = "slas: [{id: cam, node: ap, count: 6, rate: 10Mbps, deadline: 10ms}]"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.yaml").write_text(NETWORK)
    (tmp_path / "slas.yaml").write_text(SLAS)
    return lambda name, *more: CliRunner().invoke(main, [name, "net.yaml", "slas.yaml", *more])


def upgrades_of(network, slas):
    made = plan(network, slas)
    return made, find_upgrades(network, slas, made.rejected, AMPLE_SECONDS)


def test_the_page_has_the_plan_and_the_best_upgrade(run, tmp_path):
    result = run("report", "-o", "page.html", "--upgrade-time", "10min")
    assert (result.exit_code, result.stdout) == (0, "4 of 6 SLAs admitted. Wrote page.html\n")
    assert "radios that cut packets to fit and lose nothing" in result.stderr
    page = (tmp_path / "page.html").read_text()
    facts = facts_of(page)
    assert facts["utility"] == facts["upperBound"] == len(facts["slas"]) == 4
    assert [node["load"] for node in facts["nodes"]] == [pytest.approx(40 / 45, abs=1e-4), 0.16]
    assert sum(len(group["ids"]) for group in facts["rejections"]) == 2
    (found,) = facts["upgrades"]["found"]
    assert found == {"kind": "uplink", "node": "ap", "factor": 2, "slas": 2, "utility": 2}
    assert "http:" not in page and "https:" not in page


def test_a_plan_from_elsewhere_is_shown_with_what_it_does_not_say(run, tmp_path):
    cells = [
        {"parent": "core", "table": ["ap"], "slices": {"ap": {"cam.1": 1250}}},
        {"parent": "ap", "table": ["cam.1", None], "slices": {"cam.1": {"cam.1": 2500}}},
    ]
    theirs = {"format": 1, "admitted": [{"id": "cam.1"}], "cells": cells, "upper_bound": 1}
    theirs["rejected"] = [{"id": "cam.2", "reason": "unpaid"}]
    (tmp_path / "plan.json").write_text(json.dumps(theirs))
    assert run("report", "plan.json", "-o", "page.html", "--upgrade-time", "10min").exit_code == 0
    facts = facts_of((tmp_path / "page.html").read_text())
    assert (facts["utility"], facts["upperBound"], facts["upgrades"]["replanning"]) == (1, 4, 3)
    assert facts["upgrades"]["found"][0]["utility"] == 2
    assert [len(group["ids"]) for group in facts["rejections"]] == [1, 4]
    assert facts["rejections"][0]["reason"] == "unpaid"


def test_a_plan_that_does_not_hold_leaves_the_old_page(run, tmp_path):
    made = json.loads(run("plan", "--json").stdout)
    made["cells"][0]["table"] = [None]
    (tmp_path / "plan.json").write_text(json.dumps(made))
    (tmp_path / "page.html").write_text("old")
    result = run("report", "plan.json", "-o", "page.html")
    assert result.exit_code == 1 and "the plan does not hold" in result.stderr
    assert (tmp_path / "page.html").read_text() == "old"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["timeline.json", "-o", "page.html"], "is a timeline"),
        (["missing.json", "-o", "page.html"], "missing.json"),
        (["-o", "slas.yaml"], "is also an input"),
        (["timeline.json", "--time-limit", "1s", "-o", "page.html"], "a PLAN is given"),
    ],
)
def test_bad_input_is_named(run, tmp_path, arguments, cause):
    (tmp_path / "timeline.json").write_text('{"format": 1, "cells": [], "flows": []}')
    result = run("report", *arguments)
    assert result.exit_code == 2 and cause in result.stderr
    assert not (tmp_path / "page.html").exists()


def test_names_never_become_markup():
    network, slas = two_sites(east=MARKUP)
    page = report_html(network, slas, plan(network, slas), title=MARKUP, upgrade_seconds=0)
    assert "<img" not in page and page.count("</script>") == 2
    assert MARKUP in [node["id"] for node in facts_of(page)["nodes"]]


def test_each_gain_is_what_planning_the_upgraded_network_gives():
    network, slas = two_sites(duplex="half")
    made, search = upgrades_of(network, slas)
    assert (search.gains[0].upgrade.kind, search.gains[0].upgrade.node) == ("uplink", "east")
    assert not search.hurried
    for gain in search.gains:
        assert plan(gain.upgrade.applied(network), slas).utility == made.utility + gain.utility


def test_links_that_are_short_together_are_upgraded_together():
    link = {"capacity_bps": 10 * MBPS, "access_capacity_bps": 10 * MBPS}
    nodes = (Node("core"), Node("relay", "core", **link), Node("ap", "relay", **link))
    slas = [Sla("cam", "ap", rate_bps=25 * MBPS, deadline_ns=10 * MS)]
    _, search = upgrades_of(Network(slot_ns=125_000, nodes=nodes), slas)
    assert [(gain.upgrade.kind, gain.upgrade.factor) for gain in search.gains] == [("route", 3)]


def test_upgrades_in_different_trees_are_ranked_together():
    network, slas = two_sites()
    lone = Node("lone", access_capacity_bps=10 * MBPS)
    core, east, west = network.nodes
    east = replace(east, backups=(Backup("lone", capacity_bps=MBPS),))
    network = replace(network, nodes=(core, east, west, lone))
    slas.append(Sla("dear", "lone", rate_bps=15 * MBPS, deadline_ns=MS, utility=50))
    _, search = upgrades_of(network, slas)
    assert [gain.upgrade.node for gain in search.gains[:2]] == ["lone", "east"]


def test_with_no_time_only_the_likeliest_upgrade_is_planned():
    network, slas = two_sites()
    search = find_upgrades(network, slas, plan(network, slas).rejected, 1e-9)
    assert (search.tried, search.hurried) == (1, True)


def facts_for(network, slas):
    return facts_of(report_html(network, slas, plan(network, slas), title="", upgrade_seconds=0))


def test_a_link_is_drawn_by_the_slots_open_to_it_and_as_full_if_called_so():
    link = {"capacity_bps": 100 * MBPS, "access_capacity_bps": 1000 * MBPS}
    nodes = (Node("core"), *(Node(f"ap {n}", "core", **link) for n in range(4)))
    slas = [
        Sla(f"{node.id}.{n}", node.id, rate_bps=8 * MBPS, deadline_ns=20 * MS)
        for node in nodes[1:]
        for n in range(4)
    ]
    facts = facts_for(Network(slot_ns=125_000, nodes=nodes), slas)
    words = " ".join(group["reason"] for group in facts["rejections"])
    core, *access = facts["nodes"]
    assert core["full"] and "cell of core" in words
    for node in access:
        # Its traffic is under a third of its radio's rate.
        assert node["linkLoad"] == pytest.approx(0.96) and not node["full"]
        assert node["linkFull"] == (f"the link {node['id']} -> core is full" in words)
    assert any(node["linkFull"] for node in access)


@pytest.mark.parametrize(
    ("reason", "cells", "links"),
    [
        ("the link a -> core is too full (2 spare bits a grant) to keep it", [], ["a"]),
        ("the cell of a b is full: no; the cell of core is full too", ["a b", "core"], []),
        ("the link cam -> a is full (0 spare bits), and so is the cell of a", ["a"], []),
        ("the search ran out of time at the cell of a; try it in a smaller batch", [], []),
    ],
)
def test_only_what_a_reason_calls_full_is_marked(reason, cells, links):
    nodes = (Node("core"), *(Node(name, "core", capacity_bps=MBPS) for name in ("a", "a b")))
    full = called_full(Network(slot_ns=MS, nodes=nodes), [Rejection("x", reason, at="a")])
    assert full == (set(cells), set(links))


def test_loads_and_slices_have_both_directions_and_the_management_channel():
    ap = Node(
        "ap",
        "core",
        capacity_bps=100 * MBPS,
        downlink_capacity_bps=200 * MBPS,
        access_capacity_bps=500 * MBPS,
    )
    management = Management(rate_bps=MBPS, deadline_ns=50 * MS)
    network = Network(slot_ns=MS, nodes=(Node("core"), ap), management=management, duplex="half")
    slas = [Sla("shop", "ap", rate_bps=9 * MBPS, downlink_rate_bps=59 * MBPS, deadline_ns=50 * MS)]
    facts = facts_for(network, slas)
    core = facts["nodes"][0]
    assert (core["traffic"], core["load"]) == ([10 * MBPS, 60 * MBPS], 0.1 + 0.3)
    (sender,) = core["senders"]
    assert (sender["slas"], sender["management"]) == (1, 1)
    assert 0.1 <= sender["filled"][0] < sender["filled"][1] and sum(sender["filled"]) <= 1
    assert [(sla["id"], sla["rate"]) for sla in facts["slas"]] == [("shop", [9 * MBPS, 59 * MBPS])]
    assert facts["radio"].startswith("Assumes half-duplex radios that cut packets")


def test_a_downlink_that_is_short_is_upgraded():
    link = {"capacity_bps": 1000 * MBPS, "access_capacity_bps": 1000 * MBPS}
    nodes = (Node("core"), Node("ap", "core", **link, downlink_capacity_bps=10 * MBPS))
    slas = [Sla("tv", "ap", downlink_rate_bps=25 * MBPS, deadline_ns=10 * MS)]
    _, search = upgrades_of(Network(slot_ns=125_000, nodes=nodes), slas)
    assert search.gains[0].upgrade == Upgrade("uplink", "ap", 3)


def test_the_time_for_upgrades_may_be_what_is_left():
    network, slas = two_sites()
    shown = plan(network, slas)
    pages = (
        report_html(network, slas, shown, title="", upgrade_seconds=left)
        for left in (lambda: 0, lambda: 600)
    )
    assert [bool(facts_of(page).get("upgrades")) for page in pages] == [False, True]
