"""Plans that carry both directions, and whole packets."""

from dataclasses import replace

import pytest

from slotwheel.model import Cell, Network, Node, Sla
from slotwheel.verify import verify_cells

SECOND = 10**9
AP = Node("ap", "root", capacity_bps=100, downlink_capacity_bps=200, access_capacity_bps=1000)
NETWORK = Network(slot_ns=SECOND, nodes=(Node("root"), AP))
SLA = Sla("x", "ap", rate_bps=10, downlink_rate_bps=10, deadline_ns=5 * SECOND)


def cell(parent, peer, table, up=40, down=40):
    slices = ({peer: {"x": bits}} if bits else {} for bits in (up, down))
    return Cell(parent, tuple(peer if own == "#" else None for own in table), *slices)


def faults(network, slas, *cells):
    return [(each.kind, each.message) for each in verify_cells(network, slas, cells).violations]


def test_a_plan_fails_that_is_late_only_on_the_way_down():
    cells = cell("ap", "x", "#..."), cell("root", "ap", ".#..")
    assert faults(NETWORK, [replace(SLA, downlink_rate_bps=None)], *cells) == []
    message = "SLA 'x' on the way down can take 7 slots, past its deadline of 5 slots"
    assert faults(NETWORK, [SLA], *cells) == [("late", message)]
    relaxed = [replace(SLA, deadline_ns=7 * SECOND)]
    for exact in (False, True):
        delay = verify_cells(NETWORK, relaxed, cells, exact=exact).delays["x"]
        assert (delay.slots, delay.exact, delay.hops) == (7, exact, (4, 3))


@pytest.mark.parametrize(
    ("settings", "fits", "overfills"),
    [
        ({}, [(50, 100), (100, 0), (0, 200)], [(50, 101), (101, 0), (0, 201), (1, 200)]),
        ({"turnaround_ns": SECOND // 10}, [(50, 80), (100, 0), (0, 200)], [(50, 81), (90, 1)]),
        ({"turnaround_ns": SECOND // 10, "guard_ns": SECOND // 5}, [(50, 40)], [(50, 41), (81, 0)]),
        ({"uplink_share": 0.2}, [(20, 160)], [(21, 0), (0, 161)]),
        ({"uplink_share": 0.2, "turnaround_ns": SECOND // 2}, [(10, 80)], [(11, 0), (0, 81)]),
    ],
)
def test_a_plan_fails_that_overfills_a_slots_airtime(settings, fits, overfills):
    for bits in fits + overfills:
        found = faults(replace(NETWORK, **settings), [], cell("root", "ap", "#", *bits))
        assert [kind for kind, _ in found] == ["capacity"] * (bits in overfills)


def test_a_devices_link_is_its_nodes_unless_its_sla_states_one():
    node = Node("ap", access_capacity_bps=40, access_downlink_capacity_bps=80)
    network = replace(NETWORK, nodes=(node,))
    for sla, most in ((SLA, 40), (replace(SLA, capacity_bps=50), 30)):
        assert faults(network, [sla], cell("ap", "x", "#", 20, most)) == []
        assert faults(network, [sla], cell("ap", "x", "#", 20, most + 1))[0][0] == "capacity"
    assert faults(network, [], cell("ap", "x", "#"))[0][0] == "table"
    assert faults(NETWORK, [replace(SLA, node="root")], cell("root", "x", "#", 1, 0))[0][0] == (
        "capacity"
    )


def test_terms_are_rounded_toward_safety_and_take_the_networks_margin_and_packet():
    alone = replace(NETWORK, slot_ns=SECOND // 4, nodes=(Node("ap", access_capacity_bps=1000),))
    sla = Sla("x", "ap", rate_bps=9, deadline_ns=SECOND * 3 // 4 - 1)  # 3 bits a slot, in 2 slots
    assert faults(alone, [sla], cell("ap", "x", "#.", 6)) == []
    assert faults(alone, [sla], cell("ap", "x", "#.", 5))[0][0] == "unstable"
    for network, terms in (
        (replace(alone, margin_ns=SECOND // 4), sla),
        (replace(alone, packet_size_bits=1), sla),
        (alone, replace(sla, burst_bits=4)),
    ):
        assert faults(network, [terms], cell("ap", "x", "#.", 6))[0][0] == "late"
    assert verify_cells(replace(alone, margin_ns=SECOND), [sla], []).deadlines == {"x": 0}


def test_with_whole_packets_a_slice_counts_for_one_packet_less_a_bit_less():
    nodes = (Node("ap", access_capacity_bps=1000),)
    network = replace(NETWORK, nodes=nodes, packet_size_bits=8, whole_packets=True)
    proof = verify_cells(network, [SLA], [cell("ap", "x", "#.", 27, 27)])
    assert (proof.ok, proof.delays["x"].exact) == (True, False)
    assert "may send 19" in faults(network, [SLA], cell("ap", "x", "#.", 27, 26))[0][1]
    assert "holds a whole packet" in faults(network, [SLA], cell("ap", "x", "#.", 7, 27))[0][1]
