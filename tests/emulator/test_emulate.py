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


MESH = """
slot: 1ms
packet_size: 500B
{more}
nodes:
  - {{id: core}}
  - {{id: east, parent: core, capacity: 50Mbps}}
  - {{id: west, parent: core, capacity: 50Mbps, access_capacity: 50Mbps}}
  - {{id: bare, parent: east, capacity: 50Mbps, access_capacity: 50Mbps}}
  - id: backed
    parent: east
    capacity: 50Mbps
    access_capacity: 50Mbps
    backups: [{{parent: west, capacity: 50Mbps}}]
"""
TWO_WAY = "id,node,rate,downlink_rate,deadline,error_rate\n" + "".join(
    f"at-{node},{node},1Mbps,3Mbps,60ms,0.01\n" for node in ("west", "bare", "backed")
)


def mesh(directory, more=""):
    (directory / "mesh.yaml").write_text(MESH.format(more=more))
    (directory / "slas.csv").write_text(TWO_WAY)
    return directory / "mesh.yaml", directory / "slas.csv"


def test_a_dead_relay_degrades_only_what_has_no_backup_and_the_timeline_verifies(tmp_path):
    (links := tmp_path / "links.csv").write_text("time,node,capacity\n1s,east,down\n2s,east,clear")
    files = mesh(tmp_path, "management: {rate: 100kbps, deadline: 100ms}")
    result = run(*files, "--links", links, "--json")
    assert result.exit_code == 0
    output = json.loads(result.stdout)
    changes = output["stats"]["link_changes"]
    assert [(each["slot"], list(each["degraded"])) for each in changes] == [
        (1000, ["at-bare"]),
        (2000, []),
    ]
    measured = {sla["id"]: sla for sla in output["measured"]}
    assert measured["at-west"]["cut_off_bits"] == 0 < measured["at-bare"]["cut_off_bits"]
    for way in ("uplink", "downlink"):
        west, backed, bare = (measured[f"at-{n}"][way] for n in ("west", "backed", "bare"))
        assert west["delivered_bits"] > backed["delivered_bits"] > bare["delivered_bits"] > 0
        assert measured["management:bare"][way]["delivered_bits"] > 0
    verdict = CliRunner().invoke(main, ["verify", "-"], input=result.stdout)
    assert verdict.exit_code == 0, verdict.output
    assert "At worst, 1 SLA had no promise, at 1s" in run(*files, "--links", links).stdout


def test_lost_grants_stay_within_the_error_rate_but_break_a_plan_that_ignores_them(
    tmp_path, monkeypatch
):
    files = mesh(tmp_path, "loss: 20%")
    assert run(*files, "--for", "3s", "--seed", 1).exit_code == 0
    real = emulate.VirtualNetwork

    def ignoring_loss(network, timer):
        virtual = real(replace(network, loss=0), timer)
        recorded = virtual.timeline
        virtual.timeline = lambda: replace(recorded(), networks=())
        return virtual

    monkeypatch.setattr(emulate, "VirtualNetwork", ignoring_loss)
    result = run(*files, "--for", "3s", "--seed", 1)
    assert (result.exit_code, "bits LATE" in result.stdout) == (1, True)


def test_best_effort_fills_what_the_slas_leave(tmp_path):
    result = run(*mesh(tmp_path), "--best-effort", "--for", "1s", "--json")
    assert result.exit_code == 0
    stats = json.loads(result.stdout)["stats"]
    bits = sum(
        g[way]["delivered_bits"] for g in stats["best_effort"] for way in ("uplink", "downlink")
    )
    # The root's cell has 50 Mbit/s, of which the SLAs take 12.
    assert 35 <= bits / stats["traffic_slots"] / 1000 <= 39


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
