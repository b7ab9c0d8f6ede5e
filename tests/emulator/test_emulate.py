"""`slotwheel emulate`, and the example files."""

import json
from dataclasses import replace

import pytest
from click.testing import CliRunner

import slotwheel
from slotwheel.calculus import to_flows
from slotwheel.cli.commands import emulate
from slotwheel.cli.main import main
from slotwheel.files import read_network, read_plan, read_slas
from tests.support.emulator import CONFIGS, emulated, steady
from tests.support.proofs import verify_cells

NETWORK, SLAS = CONFIGS / "paper-network.yaml", CONFIGS / "paper-slas.yaml"
RELAYED = """
slot: 125us
duplex: {duplex}
packet_size: 1500B
nodes:
  - {{id: core}}
  - {{id: relay, parent: core, capacity: 2Gbps, access_capacity: 500Mbps}}
  - {{id: left, parent: relay, capacity: 1Gbps, access_capacity: 500Mbps}}
  - {{id: right, parent: relay, capacity: 1Gbps, access_capacity: 500Mbps}}
"""
BATCHES = (
    "cam,left,4,10Mbps,10ms,,\nvisit,right,2,20Mbps,5ms,,150ms",
    "plc,right,3,1Mbps,5ms,255B,\nkiosk,relay,2,333kbps,20ms,,",
    "feed,left,2,30Mbps,8ms,6000B,",
)


def run(*arguments):
    return CliRunner().invoke(main, ["emulate", *map(str, arguments)], catch_exceptions=False)


def relayed(directory, duplex="full"):
    files = [directory / name for name in ("network.yaml", "1.csv", "2.csv", "3.csv")]
    files[0].write_text(RELAYED.format(duplex=duplex))
    for path, rows in zip(files[1:], BATCHES, strict=True):
        path.write_text(f"id,node,count,rate,deadline,burst,duration\n{rows}\n")
    return files


@pytest.mark.parametrize(("method", "admitted"), [("dsum", 17), ("urr", 16)])
def test_the_papers_example_has_the_papers_answers_and_its_proven_delays(method, admitted):
    network, slas = read_network(NETWORK), read_slas(SLAS)
    plan = slotwheel.plan(network, slas, method=method)
    assert len(plan.admitted) == admitted
    chosen = {admission.id for admission in plan.admitted}
    flows = [flow for flow in to_flows(network, slas) if flow.id in chosen]
    tallies = emulated(steady(network, flows, plan.cells), 500).counters.up
    assert {sla: tally.worst_delay_slots for sla, tally in tallies.items()} == {
        sla: delay.slots for sla, delay in verify_cells(network, flows, plan.cells).delays.items()
    }


def test_the_city_has_400_slas_and_whole_packets():
    network = read_network(CONFIGS / "city-network.yaml")
    assert len(read_slas(CONFIGS / "city-slas.yaml", network)) == 400
    assert network.packet_size_bits == 8 * 1500


@pytest.mark.parametrize("duplex", ["full", "half"])
def test_batches_switch_under_traffic_and_verify_takes_the_timeline(tmp_path, duplex):
    files = relayed(tmp_path, duplex)
    result = run(*files, "--every", "100ms", "--for", "200ms", "--json")
    assert result.exit_code == 0
    (saved := tmp_path / "timeline.json").write_text(result.stdout)
    slas = [sla for path in files[1:] for sla in read_slas(path)]
    proof = slotwheel.verify(read_network(files[0]), slas, read_plan(saved))
    assert proof.ok

    output = json.loads(result.stdout)
    assert [batch["slot"] for batch in output["batches"]] == [0, 800, 1600]
    assert all(batch["admitted"] for batch in output["batches"])
    assert {sla["id"] for sla in output["measured"]} == {flow["id"] for flow in output["flows"]}
    for sla in output["measured"]:
        assert sla["delivered_bits"] == sla["entered_bits"] > 0
        assert sla["worst_delay_slots"] <= proof.delays[sla["id"]].slots


def test_batches_far_apart_cost_no_more_slots(tmp_path):
    result = run(*relayed(tmp_path), "--every", "24h", "--for", "100ms", "--json")
    assert result.exit_code == 0
    assert json.loads(result.stdout)["stats"]["traffic_slots"] < 10_000


def test_whole_packets_arrive_whole_beside_a_flood(tmp_path):
    result = run(*relayed(tmp_path)[:2], "--packets", "--flood", "cam.1", "--json")
    assert result.exit_code == 0
    measured = {sla["id"]: sla for sla in json.loads(result.stdout)["measured"]}
    assert measured.pop("cam.1")["refused_bits"] > 0
    for sla in measured.values():
        assert sla["delivered_bits"] == 12_000 * sla["delivered_packets"] > 0
        assert sla["refused_bits"] == 0


def test_a_batch_of_which_nothing_fits_is_no_failure(tmp_path):
    (batch := tmp_path / "slas.csv").write_text("id,node,rate,deadline\nx,ap-1,1Gbps,1ms\n")
    result = run(NETWORK, batch)
    assert (result.exit_code, "No SLA was admitted" in result.stdout) == (0, True)


def test_late_data_gives_exit_1_and_is_named(monkeypatch):
    def with_a_grant_removed(virtual):
        timeline = recorded(virtual)
        entries = [
            replace(entry, cell=replace(entry.cell, table=(*entry.cell.table, None)))
            for entry in timeline.cells
        ]
        return replace(timeline, cells=tuple(entries))

    recorded = emulate.VirtualNetwork.timeline
    assert "none late" in run(NETWORK, SLAS).stdout
    monkeypatch.setattr(emulate.VirtualNetwork, "timeline", with_a_grant_removed)
    result = run(NETWORK, SLAS)
    assert result.exit_code == 1
    assert "bits LATE" in result.stdout
    assert run(NETWORK, SLAS, "--json").exit_code == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "SLAS"),
        (["missing.yaml"], "missing.yaml"),
        ([SLAS, "--every", "5"], "unit"),
        ([SLAS, "--flood", "a.11"], "did you mean 'a.1'"),
        ([SLAS, "--packets"], "packet_size"),
    ],
)
def test_bad_input_gives_exit_2_and_the_cause(arguments, cause):
    result = run(NETWORK, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
