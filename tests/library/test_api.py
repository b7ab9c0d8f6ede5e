import math
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import slotwheel
from slotwheel import InputError, Network, Node, ProofError, Sla, admission
from slotwheel.calculus import to_flows
from slotwheel.model import CellEntry, FlowSpan, Timeline, total_utility

NETWORK = Network(
    slot_ns=125_000,
    nodes=(Node("core"), Node("ap", "core", capacity_bps=10**9, access_capacity_bps=10**8)),
)
SLA = Sla("cam", "ap", rate_bps=10**6, deadline_ns=10**6)


def test_the_example_in_the_docs_runs():
    page = (Path(__file__).parents[2] / "docs" / "library.md").read_text()
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    done = subprocess.run([sys.executable, "-c", example], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "worst delay of the robot" in done.stdout


def test_verify_stays_the_function_whatever_is_imported():
    import slotwheel.verify.timeline

    assert callable(slotwheel.verify)


def test_a_plan_that_fails_its_proof_is_never_returned(monkeypatch):
    plan_of = admission.plan_of
    monkeypatch.setattr(admission, "plan_of", lambda *a: replace(plan_of(*a), cells=()))
    with pytest.raises(ProofError, match="no grant"):
        slotwheel.plan(NETWORK, [SLA])


def test_a_timeline_is_judged_by_the_terms_of_each_span():
    faster = replace(SLA, rate_bps=2 * 10**6)
    cells = [CellEntry(0, cell) for cell in slotwheel.plan(NETWORK, [SLA]).cells]
    cells += [CellEntry(1000, cell) for cell in slotwheel.plan(NETWORK, [faster]).cells]
    spans = (FlowSpan("cam", 0, 900), FlowSpan("cam", 1000, 2000))
    timeline = Timeline(slot_ns=NETWORK.slot_ns, cells=tuple(cells), flows=spans)
    assert slotwheel.verify(NETWORK, [SLA, faster], timeline).ok
    swapped = slotwheel.verify(NETWORK, [faster, SLA], timeline)
    assert [violation.kind for violation in swapped.violations] == ["late"]


def test_odd_values_round_toward_safety():
    network = replace(NETWORK, guard_ns=1_001, margin_ns=1, packet_size_bits=12_000)
    odd = replace(SLA, rate_bps=333_000, deadline_ns=1_000_000, duration_ns=125_001)
    (flow,) = to_flows(network, [odd])
    assert flow.rate_bits == 42  # 41.625
    assert flow.burst_bits == 12_042
    assert flow.deadline_slots == 7
    assert flow.link_bits == 12_399  # 12,399.9
    assert flow.duration_slots == 2
    assert total_utility([replace(SLA, utility=0.1)] * 3) == 0.3


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"rate_bps": 0}, "rate"),
        ({"rate_bps": math.nan}, "rate"),
        ({"deadline_ns": -1}, "deadline"),
        ({"burst_bits": math.inf}, "burst"),
        ({"utility": math.nan}, "utility"),
        ({"utility": -1}, "utility"),
        ({"node": "core"}, "node"),
        ({"node": "app"}, "node"),
        ({"id": "ap"}, "id"),
        ({"id": "cam"}, "id"),
        ({"device": "cam", "capacity_bps": 5}, "capacity"),
    ],
)
def test_a_bad_sla_is_refused_by_field(change, field):
    with pytest.raises(InputError) as refusal:
        slotwheel.plan(NETWORK, [SLA, replace(replace(SLA, id="bad"), **change)])
    assert [problem.field for problem in refusal.value.problems] == [field]


@pytest.mark.parametrize(
    ("nodes", "words"),
    [
        ([Node("a", "b", capacity_bps=1), Node("b", "a", capacity_bps=1)], "'a' -> 'b' -> 'a'"),
        ([Node("a", "a", capacity_bps=1)], "cycle"),
        ([Node("core"), Node("a", "cora", capacity_bps=1)], "did you mean 'core'"),
        ([Node("a"), Node("a")], "repeated"),
        ([Node("a"), Node("b", "a")], "capacity of its uplink"),
        ([], "from 1 to"),
    ],
)
def test_a_bad_network_is_refused(nodes, words):
    with pytest.raises(InputError, match=words):
        Network(slot_ns=1000, nodes=nodes)


@pytest.mark.parametrize(
    "options", [{"method": "best"}, {"time_limit": 0}, {"time_limit": math.nan}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        slotwheel.plan(NETWORK, [SLA], **options)
