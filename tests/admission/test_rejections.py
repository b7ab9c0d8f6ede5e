import random
import re
from dataclasses import replace

import pytest

from slotwheel import plan
from slotwheel.admission.rejections import explain
from slotwheel.calculus import to_flows
from slotwheel.model import Cell, Network, Node, Sla
from slotwheel.model.units import parse, parse_time
from tests.support.raw_tables import best_utility
from tests.support.small_worlds import SECOND, random_network, random_slas

MBPS, MS = 10**6, 10**6


def chain(*, relay=1000, ap=500, access=250, **settings):
    nodes = (
        Node("core"),
        Node("relay", "core", capacity_bps=relay * MBPS),
        Node("ap", "relay", capacity_bps=ap * MBPS, access_capacity_bps=access * MBPS),
    )
    return Network(slot_ns=125_000, nodes=nodes, **settings)


def camera(name="cam", **terms):
    return Sla(name, "ap", **{"rate_bps": 10 * MBPS, "deadline_ns": 10 * MS, **terms})


def rejection(network, sla):
    (found,) = plan(network, [sla]).rejected
    return found


def is_admitted(network, sla):
    return bool(plan(network, [sla]).admitted)


def test_a_deadline_shorter_than_the_route_is_offered_the_least_with_the_margin():
    found = rejection(chain(margin_ns=40_000), camera(deadline_ns=400_000))
    assert (found.kind, found.least_deadline_ns) == ("never_fits", 415_000)
    assert found.largest_rate_bps is None
    assert found.reason == (
        "can never fit here: its deadline allows 2 slots after the margin, and its route has "
        "3 hops; it would fit with a deadline of 415us"
    )


def test_a_rate_above_a_link_is_offered_what_the_guard_leaves():
    found = rejection(chain(ap=100, guard_ns=25_000), camera(rate_bps=90 * MBPS))
    assert (found.at, found.largest_rate_bps, found.least_deadline_ns) == ("ap", 80 * MBPS, None)
    assert "the link ap -> relay carries only 80Mbps after the guard" in found.reason


def test_a_stated_burst_stays_when_the_rate_falls():
    sla = camera(rate_bps=900 * MBPS, burst_bits=80_000, deadline_ns=375_000)
    found = rejection(chain(), sla)
    assert found.largest_rate_bps is found.least_deadline_ns is None
    assert found.reason.endswith("both a rate of 250Mbps and a deadline of 625us")


def test_half_duplex_with_tables_of_one_slot_has_no_offer():
    found = rejection(chain(duplex="half", max_table_slots=1), camera())
    assert "half duplex" in found.reason and "at most 1 slot" in found.reason
    assert "would fit" not in found.reason


def test_half_duplex_offers_uneven_shares():
    found = rejection(chain(duplex="half", ap=750, relay=3000), camera(rate_bps=200 * MBPS))
    assert 187 * MBPS <= found.largest_rate_bps <= 187.5 * MBPS  # 3/4 of the slots to the device


@pytest.mark.parametrize("duplex", ["full", "half"])
def test_each_offer_is_admitted_and_with_full_duplex_none_is_better(duplex):
    offers = 0
    for seed in range(45):
        rng = random.Random(seed)
        network = chain(
            relay=rng.randint(20, 300),
            ap=rng.randint(20, 300),
            access=rng.randint(20, 300),
            duplex=duplex,
            guard_ns=rng.choice([0, 7_001]),
            margin_ns=rng.choice([0, 130_001]),
            packet_size_bits=rng.choice([0, 12_000]),
            max_table_slots=rng.choice([2, 3, 7, 4096]),
            alignment=rng.random() < 0.7,
        )
        sla = camera(
            rate_bps=rng.choice([333_000, rng.randint(1, 150 * MBPS)]),
            deadline_ns=rng.randint(100_000, 1_500_000),
            burst_bits=rng.choice([None, 2040, 136_000]),
        )
        for found in plan(network, [sla]).rejected:
            assert found.kind == "never_fits", f"seed {seed}"
            said = {}
            if words := re.search(r"a deadline of (\S+)", found.reason):
                said["deadline_ns"] = parse_time(words[1])
            if words := re.search(r"a rate of (\S+)", found.reason):
                said["rate_bps"] = parse(words[1], "rate")
            if "both" in found.reason:
                assert is_admitted(network, replace(sla, **said)), f"seed {seed}"
                continue
            assert said.get("deadline_ns") == found.least_deadline_ns
            assert said.get("rate_bps") == found.largest_rate_bps
            for term, value in said.items():
                offers += 1
                assert is_admitted(network, replace(sla, **{term: value})), f"seed {seed}"
                better = value + (1 if term == "rate_bps" else -1)
                assert duplex == "half" or not is_admitted(network, replace(sla, **{term: better}))
    assert offers >= 15


def test_no_short_tables_carry_what_can_never_fit():
    nevers = 0
    for seed in range(150):
        rng = random.Random(seed)
        network = random_network(rng, nodes=2, bits=(1, 7), duplex="half")
        slas = random_slas(rng, network, count=1, rate=2, deadline=(2, 7), burst=8)
        flows = to_flows(network, slas)
        if explain(network, {}, [], flows)[0].kind == "never_fits":
            nevers += 1
            assert best_utility(network, flows, longest=3) == 0, f"seed {seed}"
    assert nevers > 20


@pytest.mark.parametrize(
    ("network", "at"),
    [
        (chain(relay=45), ("relay", "core")),
        (chain(ap=45), ("ap", "relay")),
        (chain(access=45), ("ap",)),
    ],
)
def test_the_bottleneck_is_named(network, at):
    made = plan(network, [camera(f"cam-{n}") for n in range(9)])
    assert len(made.rejected) == 5
    for found in made.rejected:
        assert found.kind == "lost_to_others" and found.at in at
        assert f"the cell of {at[-1]}" in found.reason.split(";")[0]


def test_idle_slots_too_far_apart_are_told_from_a_full_link():
    nodes = (Node("core"), Node("ap", "core", capacity_bps=8, access_capacity_bps=20))
    network = Network(slot_ns=SECOND, nodes=nodes)
    old, hasty, heavy, light = to_flows(
        network,
        [
            Sla(name, "ap", rate_bps=rate, deadline_ns=slots * SECOND)
            for name, rate, slots in [
                ("old", 2, 9),
                ("hasty", 1, 4),
                ("heavy", 5, 30),
                ("light", 1, 9),
            ]
        ],
    )
    cells = {
        "core": Cell("core", ("ap",), {"ap": {"old": 4}}),
        "ap": Cell("ap", ("old", "old", "old", None), {"old": {"old": 4}}),
    }
    reasons = [found.reason for found in explain(network, cells, [old], [hasty, heavy, light])]
    assert "cell of ap is too full to keep its deadline of 4 slots" in reasons[0]
    assert "the link ap -> core is full (4 spare bits a grant)" in reasons[1]
    assert "this method left room for it unused" in reasons[2]
