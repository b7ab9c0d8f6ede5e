"""`plan` and `verify`, as an operator runs them."""

import json

import pytest

from slotwheel.cli.output.ids import name_some
from tests.files.test_schemas import CONFIGS
from tests.support.files import NETWORK, SLAS, run, saved

TOO_TIGHT = "  - {id: late, node: ap-1, rate: 1Mbps, deadline: 125us}\n"


@pytest.fixture
def inputs(tmp_path):
    return saved(tmp_path, "n.yaml", NETWORK), saved(tmp_path, "s.yaml", SLAS + TOO_TIGHT)


@pytest.fixture
def plan(inputs):
    return json.loads(run("plan", *inputs, "--json").stdout)


def test_plan_shows_the_summary_and_then_every_part(inputs, tmp_path):
    result = run("plan", *inputs, "-o", tmp_path / "plan.json", "--time-limit", "1min")
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert result.exit_code == 0
    assert result.stdout.startswith("Admitted 3 of 4 SLAs")
    assert plan["rejected"][0]["reason"] in result.stdout
    rows = [line.split() for line in result.stdout.splitlines()]
    assert ["cam-1", "ap-1", "10Mbps", "2.5ms"] in [row[:4] for row in rows]
    for cell in plan["cells"]:
        table = [sender or "-" for sender in cell["table"]]
        assert [cell["parent"], *table] in [row[:1] + row[4:] for row in rows]


def test_plan_says_when_promises_need_smooth_traffic(inputs):
    assert "perfectly smooth" in run("plan", *inputs).stdout
    assert "perfectly smooth" in run("plan", *inputs, "--json").stderr
    inputs[0].write_text(NETWORK + "packet_size: 1500B")
    assert "smooth" not in run("plan", *inputs).output


def test_plan_states_its_radio_model(inputs):
    ideal = "Assumes full-duplex radios that cut packets to fit and lose nothing."
    assert ideal in run("plan", *inputs).stdout
    assert ideal in run("plan", *inputs, "--json").stderr


@pytest.mark.system
def test_the_example_with_real_radios_is_planned_both_ways():
    shown = run("plan", CONFIGS / "valley-network.yaml", CONFIGS / "valley-slas.yaml").stdout
    assert "half-duplex radios that send whole packets of up to 1500B and lose up to 2%" in shown
    assert "clinic village 5Mbps 10Mbps 80ms" in " ".join(shown.split())


def test_round_robin_states_a_symmetric_trees_feasible_region(inputs):
    inputs[1].write_text("- {id: s, node: ap-1, count: 5, rate: 1Mbps, deadline: 5ms}")
    shown = run("plan", *inputs, "--method", "urr").stdout
    assert "fit at up to 50Mbps and a deadline of 875us or more" in shown


def test_a_large_plan_stays_short_unless_all_is_asked_for(inputs):
    rows = "".join(
        f"- {{id: s{n}x, node: ap-1, rate: {n}kbps, deadline: 1s}}\n" for n in range(1, 121)
    )
    inputs[1].write_text(rows)
    short, full = run("plan", *inputs).stdout, run("plan", *inputs, "--all").stdout
    assert len(short.splitlines()) < 70 and "and 70 more" in short
    assert all(f"\n  s{n}x " in full for n in range(1, 121))


def test_runs_of_ids_are_named_by_their_ends():
    ids = ["p.10", "p.9", "p.8", "p.12", "p.", "q", "r"]
    assert name_some(ids) == "p., p.8 to p.10, p.12 and 2 more"


def test_bad_input_in_both_files_comes_at_once_and_writes_nothing(inputs, tmp_path):
    network, slas = inputs
    network.write_text(NETWORK.replace("4Gbps", "4"))
    slas.write_text(SLAS.replace("10Mbps", "0Mbps"))
    result = run("plan", network, slas, "--json", "-o", tmp_path / "plan.json")
    assert (result.exit_code, result.stdout) == (2, "")
    first, second = result.stderr.splitlines()
    assert first.startswith(f"error: {network}:4: capacity: 4 has no unit")
    assert second.startswith(f"error: {slas}:2: rate: must be more than zero")
    assert not (tmp_path / "plan.json").exists()


def test_bad_options(inputs):
    assert "no unit" in run("plan", *inputs, "--time-limit", "2").stderr
    result = run("plan", *inputs, "-o", inputs[0])
    assert result.exit_code == 2 and inputs[0].read_text() == NETWORK


def test_verify_proves_a_plan_and_gives_each_worst_delay(inputs, plan, tmp_path):
    path = saved(tmp_path, "plan.json", json.dumps(plan))
    assert run("verify", *inputs, path).stdout.startswith("Proven")
    result = run("verify", *inputs, path, "--json")
    proof = json.loads(result.stdout)
    assert (result.exit_code, proof["ok"], proof["violations"]) == (0, True, [])
    bounds = {entry["id"]: entry["delay_bound_slots"] for entry in plan["admitted"]}
    assert {sla["id"] for sla in proof["slas"]} == set(bounds)
    for sla in proof["slas"]:
        assert 3 <= sla["worst_delay_slots"] <= bounds[sla["id"]] <= sla["deadline_slots"]


def by_hand(last_slice):
    hops = [("ap-1", "cam-1", 1250), ("relay-1", "ap-1", 1250), ("core", "relay-1", last_slice)]
    return [
        {"parent": parent, "table": [sender], "slices": {sender: {"cam-1": bits}}}
        for parent, sender, bits in hops
    ]


def test_verify_judges_a_plan_made_by_hand(inputs, tmp_path):
    def verify(last_slice):
        plan = {"admitted": [{"id": "cam-1"}], "cells": by_hand(last_slice)}
        return run("verify", *inputs, saved(tmp_path, "plan.json", json.dumps(plan)))

    sound, short = verify(1250), verify(1249)
    assert sound.exit_code == 0
    assert sound.stdout.splitlines()[-1].split() == ["cam-1", "3", "20", "17", "375us"]
    assert short.exit_code == 1
    assert short.stdout.startswith("Not proven") and "unbounded" in short.stdout


def test_a_timeline_draws_on_several_batches(inputs, tmp_path):
    network, slas = inputs
    cells = [{**cell, "from_slot": 0} for cell in by_hand(1250)]
    timeline = {"cells": cells, "flows": [{"id": "cam-1", "from_slot": 0}]}
    path = saved(tmp_path, "timeline.json", json.dumps(timeline))
    other = saved(tmp_path, "other.yaml", TOO_TIGHT)
    assert run("verify", network, other, slas, path).exit_code == 0
    assert run("verify", network, other, path).exit_code != 0


def test_an_sla_whose_terms_changed_is_judged_by_each_in_turn(inputs, tmp_path):
    network, slas = inputs
    faster = saved(tmp_path, "faster.yaml", SLAS.replace("10Mbps", "20Mbps"))
    cells = [{**cell, "from_slot": 0} for cell in by_hand(1250)]
    cells += [
        {**cell, "from_slot": 500}
        for cell in json.loads(json.dumps(by_hand(1250)).replace("1250", "2500"))
    ]
    spans = [{"id": "cam-1", "from_slot": 0, "until_slot": 600}, {"id": "cam-1", "from_slot": 600}]
    path = saved(tmp_path, "timeline.json", json.dumps({"cells": cells, "flows": spans}))
    assert run("verify", network, slas, faster, path).exit_code == 0
    assert run("verify", network, slas, slas, faster, path).exit_code == 0
    assert run("verify", network, faster, slas, path).exit_code == 1
    result = run("verify", network, faster, slas, faster, path)
    assert result.exit_code == 0 and "the latest are used" in result.stderr
