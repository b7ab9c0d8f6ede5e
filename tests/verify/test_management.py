"""Management channels are derived from the network, and held to the same promise as any SLA."""

from dataclasses import replace

import pytest

from slotwheel.model import Cell, Flow, Management, Network, Node, Plan, ProofError, Sla
from slotwheel.model.live import Change, Live, Promise, Reservation, Step, Switch
from slotwheel.verify import prove, verify_cells, verify_plan

SECOND = 10**9
NETWORK = Network(
    slot_ns=SECOND,
    alignment=False,
    management=Management(rate_bps=5, deadline_ns=6 * SECOND),
    nodes=(
        Node("root"),
        Node("relay", "root", capacity_bps=100),
        Node("ap", "relay", capacity_bps=40, downlink_capacity_bps=40),
    ),
)
AP, RELAY = "management:ap", "management:relay"


def cell(parent, peer, gap, names, down_bits=None):
    table = (peer, *[None] * (gap - 1))
    up, down = ({peer: dict.fromkeys(names, bits)} for bits in (5 * gap, down_bits or 5 * gap))
    return Cell(parent, table, up, down)


LOWER, UPPER = cell("relay", "ap", 4, [AP]), cell("root", "relay", 2, [AP, RELAY])


def proof_of(*cells, network=NETWORK):
    plan = Plan(slot_ns=SECOND, utility=0, upper_bound=0, admitted=(), rejected=(), cells=cells)
    return verify_plan(network, [], plan)


def faults(*cells, network=NETWORK):
    return [(each.kind, each.sla) for each in proof_of(*cells, network=network).violations]


def test_a_plan_carries_a_channel_to_every_node_that_has_a_parent():
    proof = proof_of(LOWER, UPPER)
    assert proof.ok
    assert {name: delay.slots for name, delay in proof.delays.items()} == {RELAY: 2, AP: 6}
    assert proof_of(network=replace(NETWORK, management=None)).delays == {}


def test_a_plan_fails_if_a_channel_is_missing_in_either_direction_or_late():
    assert faults(LOWER, cell("root", "relay", 2, [AP])) == [("unstable", RELAY)] * 2
    assert faults(replace(LOWER, downlink_slices={}), UPPER) == [("unstable", AP)]
    assert faults(cell("relay", "ap", 4, [AP], down_bits=19), UPPER) == [("unstable", AP)]
    assert faults(LOWER, cell("root", "relay", 3, [AP, RELAY])) == [("late", AP)] * 2


def test_the_channels_do_not_stand_in_for_the_slas():
    sla = Sla("x", "root", rate_bps=1, deadline_ns=SECOND)
    (violation,) = verify_cells(NETWORK, [sla], [LOWER, UPPER]).violations
    assert (violation.kind, violation.sla) == ("unstable", "x")


def test_a_channels_first_link_is_its_nodes_own():
    assert faults(cell("relay", "ap", 4, [AP], down_bits=21), UPPER) == [("capacity", None)]
    root, relay, ap = NETWORK.nodes
    devices = replace(NETWORK, nodes=(root, replace(relay, access_loss=0.1), ap))
    assert faults(LOWER, UPPER, network=devices) == []
    own = replace(NETWORK, nodes=(root, relay, replace(ap, loss=0.1)))
    assert faults(LOWER, UPPER, network=own) == [("loss", AP)] * 2


def test_a_plans_tables_divide_the_networks_period():
    assert faults(LOWER, UPPER, network=replace(NETWORK, table_period_slots=12)) == []
    assert faults(LOWER, UPPER, network=replace(NETWORK, table_period_slots=6)) == [("table", None)]


FLOW = Flow(AP, "relay", "ap", 5, 5, 6, 40, 0, None, 0, 5, 5, 40)
STEP = Step(switches=tuple(Switch(Cell(new.parent), new) for new in (LOWER, UPPER)))


def opening(flow):
    own = Reservation(5, (4, 2))
    return Change(steps=(STEP,), admitted={AP: Promise(flow, ("relay", "root"), own, own)})


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"downlink_rate_bits": 4}, "promised less"),
        ({"deadline_slots": 7}, "promised less"),
        ({"link_bits": 41}, "overstates"),
        ({"downlink_bits": 41}, "overstates"),
    ],
)
def test_a_change_holds_a_channel_to_the_networks_terms(terms, words):
    prove(NETWORK, Live(), opening(FLOW))
    with pytest.raises(ProofError, match=words):
        prove(NETWORK, Live(), opening(replace(FLOW, **terms)))


def test_only_a_new_table_must_divide_the_period():
    network = replace(NETWORK, table_period_slots=6)
    with pytest.raises(ProofError, match="does not divide"):
        prove(network, Live(), opening(FLOW))
    emptied = Step(switches=(Switch(LOWER, Cell("relay", LOWER.table)),))
    prove(network, Live({"relay": LOWER}), Change(steps=(emptied,)))


def test_a_channel_that_the_network_does_not_have_has_no_terms():
    with pytest.raises(ProofError, match="no SLA that was asked for"):
        prove(replace(NETWORK, management=None), Live(), opening(FLOW))
