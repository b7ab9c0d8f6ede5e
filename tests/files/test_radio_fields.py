"""Both directions, loss, backups and addresses, in every file that holds them."""

import json
from dataclasses import replace

import pytest

from slotwheel.files import plan_json, read_network, read_plan, read_slas, timeline_json
from slotwheel.files.network_writer import network_json, network_yaml
from slotwheel.model import (
    Backup,
    Cell,
    CellEntry,
    FlowSpan,
    Management,
    Network,
    NetworkEntry,
    Node,
    Plan,
    Rejection,
    Sla,
    Timeline,
)
from tests.files.test_schemas import is_valid
from tests.support.files import problems, saved

M = 10**6
NETWORK_TEXT = """\
slot: 1ms
turnaround: 5us
uplink_share: 20%
management: {rate: 200kbps, deadline: 100ms}
packet_size: 1500B
whole_packets: true
loss: 1%
table_period: 120
nodes:
  - {id: core}
  - {id: east, parent: core, capacity: 400Mbps, downlink_capacity: 900Mbps, loss: 0.7%}
  - {id: west, parent: core, capacity: 400Mbps, loss: 0}
  - id: ap-1
    parent: east
    capacity: 300Mbps
    access_capacity: 100Mbps
    access_downlink_capacity: 200Mbps
    access_loss: 0.02
    backups: [{parent: west, capacity: 150Mbps, downlink_capacity: 1Gbps, loss: 3 %}]
"""
NETWORK = Network(
    slot_ns=M,
    turnaround_ns=5000,
    uplink_share=0.2,
    management=Management(rate_bps=200_000, deadline_ns=100 * M),
    packet_size_bits=12_000,
    whole_packets=True,
    loss=0.01,
    table_period_slots=120,
    nodes=(
        Node("core"),
        Node("east", "core", capacity_bps=400 * M, downlink_capacity_bps=900 * M, loss=0.007),
        Node("west", "core", capacity_bps=400 * M, loss=0),
        Node(
            "ap-1",
            "east",
            capacity_bps=300 * M,
            access_capacity_bps=100 * M,
            access_downlink_capacity_bps=200 * M,
            access_loss=0.02,
            backups=(Backup("west", capacity_bps=150 * M, downlink_capacity_bps=10**9, loss=0.03),),
        ),
    ),
)
SLA = Sla(
    "shop",
    "ap-1",
    rate_bps=2 * M,
    downlink_rate_bps=8 * M,
    downlink_burst_bits=24_000,
    deadline_ns=40 * M,
    error_rate=1e-5,
    preemptible=True,
    addresses=("192.0.2.7", "2001:db8:7::/48"),
)
SLA_TEXT = """\
slas:
  - {id: shop, node: ap-1, rate: 2Mbps, downlink_rate: 8Mbps, downlink_burst: 3kB, deadline: 40ms,
     error_rate: 1e-5, preemptible: true, addresses: [192.0.2.7, "2001:db8:7::/48"]}
"""


def test_a_network_is_read_and_written(tmp_path):
    assert is_valid("network", NETWORK_TEXT)
    for text in (NETWORK_TEXT, network_yaml(NETWORK, [], {}), network_json(NETWORK)):
        assert read_network(saved(tmp_path, "network", text)) == NETWORK


@pytest.mark.parametrize(
    ("old", "new", "line", "field", "cause"),
    [
        ("loss: 1%", "loss: 1", 7, "loss", "did you mean 1%?"),
        ("loss: 1%", "loss: 1e400", 7, "loss", "from 0% to 50%"),
        ("20%", "100%", 3, "uplink_share", "from 1% to 99%"),
        ("5us", "1ms", 2, "turnaround", "shorter than the slot"),
        ("packet_size: 1500B", "", 6, "whole_packets", "needs packet_size"),
        ("1500B", "1500", 5, "packet_size", "no unit"),
        (", deadline: 100ms", "", 4, "deadline", "missing"),
        ("{rate: 200kbps, deadline: 100ms}", "true", 4, "management", "as in {rate"),
        ("parent: west", "parent: wesst", 19, "backups", "did you mean 'west'"),
        ("capacity: 150Mbps, ", "", 19, "capacity", "missing"),
        ("backups: [", "backups: [west, ", 19, "backups", "must be a mapping"),
    ],
)
def test_a_faulty_network_is_refused_at_its_line(tmp_path, old, new, line, field, cause):
    (found,) = problems(read_network, saved(tmp_path, "n.yaml", NETWORK_TEXT.replace(old, new)))
    assert (found.line, found.field) == (line, field)
    assert cause in found.message


def test_an_sla_reads_alike_from_yaml_and_a_table(tmp_path):
    table = (
        "ID,Node,Uplink rate (Mbps),downlink_rate_mbps,Downlink burst (kB),Deadline (ms),"
        "Error rate (%),Preemptible,Addresses\n"
        'shop,ap-1,2,8,3,40,0.001,TRUE,"192.0.2.7, 2001:db8:7::/48"\n'
        "tv,ap-1,0,8,,40,,,\n"
    )
    television = Sla("tv", "ap-1", downlink_rate_bps=8 * M, deadline_ns=40 * M)
    assert is_valid("slas", SLA_TEXT)
    assert read_slas(saved(tmp_path, "s.yaml", SLA_TEXT)) == (SLA,)
    assert read_slas(saved(tmp_path, "s.csv", table)) == (SLA, television)


@pytest.mark.parametrize(
    ("terms", "bursts", "error_rate"),
    [
        ("class: 5qi-85, rate: 1Mbps", (2040, None), 1e-5),
        ("class: 5qi-85, downlink_rate: 1Mbps, error_rate: 0.01", (None, 2040), 0.01),
        ("class: 5qi-87, rate: 1Mbps, downlink_rate: 1Mbps, burst: 1B", (8, 4000), 1e-3),
        ("class: open, rate: 1Mbps, downlink_rate: 1Mbps", (80, 80), 1e-4),
        ("class: camera", (80, None), 1e-4),
    ],
)
def test_what_a_class_brings(tmp_path, terms, bursts, error_rate):
    text = f"""
classes:
  open: {{burst: 10B, deadline: 9ms}}
  camera: {{rate: 8Mbps, burst: 10B, downlink_rate: 1Mbps, deadline: 9ms}}
slas: [{{id: a, node: n, {terms}}}]"""
    (sla,) = read_slas(saved(tmp_path, "s.yaml", text))
    assert ((sla.burst_bits, sla.downlink_burst_bits), sla.error_rate) == (bursts, error_rate)


@pytest.mark.parametrize(
    ("old", "new", "field", "cause"),
    [
        ("downlink_rate: 8Mbps, ", "", "downlink_burst", "goes with downlink_rate"),
        (" rate: 2Mbps", " burst: 1kB", "burst", "did you mean 'downlink_burst'"),
        ("8Mbps", "8", "downlink_rate", "no unit"),
        ("1e-5", "0", "error_rate", "from 1e-12 to 50%"),
        ("192.0.2.7", "192.0.2.7/24", "addresses", "or 192.0.2.0/24 for them all"),
        ("192.0.2.7", "gateway", "addresses", "not an IP address"),
        ("192.0.2.7", "[a]", "addresses", "plain values"),
        ("192.0.2.7", "192.0.2.7, " * 64 + "192.0.2.8", "addresses", "limit of 64"),
        ("node:", "count: 2, node:", "addresses", "cannot go with a count"),
        (
            "slas:",
            "slas:\n  - {id: b, node: n, rate: 1Mbps, deadline: 1s, addresses: 192.0.2.7/32}",
            "addresses",
            "both have",
        ),
    ],
)
def test_a_faulty_sla_is_refused(tmp_path, old, new, field, cause):
    (found,) = problems(read_slas, saved(tmp_path, "s.yaml", SLA_TEXT.replace(old, new)))
    assert found.field == field
    assert cause in found.message


def test_plans_and_histories_read_back_exactly(tmp_path):
    cell = Cell("core", ("east",), {"east": {"shop": 9}}, {"east": {"shop": 36}})
    offers = {"largest_downlink_rate_bps": 7, "least_error_rate": 1 / 3000}
    rejected = (Rejection("x", "full", release_to_fit=("a b", "7"), **offers),)
    plan = Plan(slot_ns=M, utility=0, upper_bound=1, admitted=(), rejected=rejected, cells=(cell,))
    odd = replace(SLA, rate_bps=0, utility=0.1, duration_ns=1, device="null", capacity_bps=M + 1)
    faded = replace(NETWORK, nodes=NETWORK.nodes[::-1], loss=1 / 3e7, uplink_share=1 / 3)
    history = Timeline(
        slot_ns=M,
        cells=(CellEntry(3, cell),),
        flows=(FlowSpan("shop", 3, 9, SLA, is_cut_off=True), FlowSpan("shop", 20, None, odd)),
        networks=(NetworkEntry(0, NETWORK), NetworkEntry(9, faded, ("east",))),
    )
    assert read_plan(saved(tmp_path, "p.json", json.dumps(plan_json(plan)))) == plan
    assert read_plan(saved(tmp_path, "h.json", json.dumps(timeline_json(history)))) == history
