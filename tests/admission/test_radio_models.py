"""Plans for both directions, whole packets, loss and one period, and why they turn SLAs away."""

import random
import re
from dataclasses import replace

import pytest

import slotwheel
from benchmarks import radios
from slotwheel import InputError, Management, Network, Node, Sla
from slotwheel.model.units import parse_time
from tests.support.cases import paper_trees
from tests.support.full_histories import random_network, random_sla

MBPS, MS = 10**6, 10**6
AP = Node(
    "ap",
    "core",
    capacity_bps=100 * MBPS,
    downlink_capacity_bps=50 * MBPS,
    access_capacity_bps=200 * MBPS,
)
LINE = Network(slot_ns=MS, nodes=(Node("core"), AP))
PACKETS = {"packet_size_bits": 12_000, "whole_packets": True}


def admitted(group, row, trees=2):
    count, deadline_ns, rows = list(radios.GROUPS.values())[group]
    cases = (radios.workload(c, count, deadline_ns, *rows[row]) for c in paper_trees()[:trees])
    return sum(len(slotwheel.plan(*case).admitted) for case in cases)


@pytest.mark.parametrize("row", ["down", "2 up, 8 down", "2 up, 8 down, 20% split"])
def test_the_downlink_sells_as_much_as_the_uplink(row):
    assert admitted(0, row) >= 0.97 * admitted(0, "up")


@pytest.mark.parametrize(
    ("row", "least"), [("1% loss, error rate 1e-4", 0.8), ("5% loss, error rate 1e-2", 0.5)]
)
def test_loss_costs_a_bounded_share(row, least):
    assert least <= admitted(1, row) / admitted(1, "no loss") < 1


def test_whole_packets_admit_no_less_than_round_robins_with_padded_slices():
    count, deadline_ns, rows = list(radios.GROUPS.values())[2]
    network, slas = radios.workload(paper_trees()[0], count, deadline_ns, *rows["whole packets"])
    assert len(slotwheel.plan(network, slas).admitted) >= radios.by_round_robins(network, slas) > 0


@pytest.mark.parametrize("seed", range(12))
def test_any_plan_is_proven_and_within_its_bound(seed):
    rng = random.Random(seed)
    network = random_network(rng)
    slas = [random_sla(rng, network, f"s{n}", (12, 25, 60)) for n in range(30)]
    plan = slotwheel.plan(network, slas, method=rng.choice(["auto", "dsum"]), time_limit=0.3)
    assert slotwheel.verify(network, slas, plan).ok
    assert plan.utility <= plan.upper_bound
    assert not any((network.table_period_slots or len(c.table)) % len(c.table) for c in plan.cells)


@pytest.mark.parametrize(("share", "fit"), [(None, 5), (0.2, 2), (0.5, 5)])
def test_the_bound_counts_the_airtime_of_both_directions(share, fit):
    slas = [
        Sla(f"s{n}", "ap", rate_bps=10 * MBPS, downlink_rate_bps=5 * MBPS, deadline_ns=99 * MS)
        for n in range(20)
    ]
    plan = slotwheel.plan(replace(LINE, uplink_share=share), slas)
    assert plan.utility == fit <= plan.upper_bound <= fit + 1


def rejection(network, **terms):
    """Each of its offers must be admitted."""
    sla = Sla("s", "ap", **{"deadline_ns": 50 * MS, **terms})
    (rejected,) = slotwheel.plan(network, [sla]).rejected
    offers = {
        "deadline_ns": rejected.least_deadline_ns,
        "rate_bps": rejected.largest_rate_bps,
        "downlink_rate_bps": rejected.largest_downlink_rate_bps,
        "error_rate": rejected.least_error_rate,
    }
    for term, value in offers.items():
        assert not value or slotwheel.plan(network, [replace(sla, **{term: value})]).admitted, term
    return rejected


def test_a_rejection_names_the_direction_that_is_short():
    rejected = rejection(LINE, rate_bps=2 * MBPS, downlink_rate_bps=60 * MBPS)
    assert "on the way down, the link ap -> core carries only 50Mbps" in rejected.reason
    assert (rejected.largest_rate_bps, rejected.largest_downlink_rate_bps) == (None, 49 * MBPS)


def test_each_direction_may_fit_where_both_do_not():
    rejected = rejection(LINE, rate_bps=60 * MBPS, downlink_rate_bps=30 * MBPS)
    assert "ap -> core has too little airtime for both directions" in rejected.reason
    assert (rejected.largest_rate_bps, rejected.largest_downlink_rate_bps) == (40 * MBPS, 20 * MBPS)


def test_a_rejection_says_when_loss_is_the_cause_and_what_would_fit():
    network = replace(LINE, nodes=(Node("core"), replace(AP, loss=0.1)))
    rejected = rejection(network, rate_bps=MBPS, deadline_ns=5 * MS, error_rate=1e-6)
    assert "the link ap -> core loses 10% of its grants" in rejected.reason
    assert rejected.least_deadline_ns > 5 * MS and rejected.least_error_rate > 1e-6


@pytest.mark.parametrize(
    "settings", [{}, {"uplink_share": 0.3}, {"guard_ns": 9000, "turnaround_ns": 7000}]
)
@pytest.mark.parametrize("down", [None, 3 * MBPS])
def test_a_packet_that_fits_no_slot_is_told_the_slot_that_would_do(settings, down):
    network = replace(LINE, slot_ns=100_000, **PACKETS, **settings)
    reason = rejection(network, rate_bps=MBPS, downlink_rate_bps=down).reason
    slot_ns = parse_time(re.search(r"whole packet of 1,500 B.* a slot of (\S+) would", reason)[1])
    sla = Sla("s", "ap", rate_bps=MBPS, downlink_rate_bps=down, deadline_ns=10**10)
    assert slotwheel.plan(replace(network, slot_ns=slot_ns), [sla]).admitted
    assert not slotwheel.plan(replace(network, slot_ns=slot_ns * 9 // 10), [sla]).admitted


@pytest.mark.parametrize("method", ["urr", "milp", "dsum-milp"])
@pytest.mark.parametrize(
    ("settings", "down", "feature"),
    [
        ({}, MBPS, "downlink SLAs"),
        ({"loss": 0.01}, None, "links that lose grants"),
        (PACKETS, None, "whole packets"),
        ({"management": Management(rate_bps=1000, deadline_ns=99 * MS)}, None, "a management"),
        ({"table_period_slots": 12}, None, "tables that share a period"),
    ],
)
def test_the_papers_methods_say_what_they_cannot_plan(method, settings, down, feature):
    sla = Sla("s", "ap", rate_bps=MBPS, downlink_rate_bps=down, deadline_ns=50 * MS)
    with pytest.raises(InputError, match=f"the method {method} cannot plan {feature}"):
        slotwheel.plan(replace(LINE, **settings), [sla], method=method)
