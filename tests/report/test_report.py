import json
from dataclasses import replace

import pytest
from click.testing import CliRunner

from slotwheel import plan
from slotwheel.cli.main import main
from slotwheel.model import Network, Node, Sla
from slotwheel.report import report_html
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
    network = replace(network, nodes=(*network.nodes, lone))
    slas.append(Sla("dear", "lone", rate_bps=15 * MBPS, deadline_ns=MS, utility=50))
    _, search = upgrades_of(network, slas)
    assert [gain.upgrade.node for gain in search.gains[:2]] == ["lone", "east"]


def test_with_no_time_only_the_likeliest_upgrade_is_planned():
    network, slas = two_sites()
    search = find_upgrades(network, slas, plan(network, slas).rejected, 1e-9)
    assert (search.tried, search.hurried) == (1, True)
