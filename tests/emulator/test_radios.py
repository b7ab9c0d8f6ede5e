"""Capacity, whole packets, loss and best effort, on plans that can be worked out on paper.

A slot is 1 ms, so a link of 100 kbit/s moves 100 bits in one.
"""

from dataclasses import replace

import pytest

from slotwheel_agent.config import Entry, Link, NodeConfig, Source
from slotwheel_agent.emulator import loads
from slotwheel_agent.emulator.best_effort import fair_shares
from slotwheel_agent.emulator.virtual import ConfigChange, VirtualForest
from tests.support.emulator import emulated

LINK = Link(100_000, 100_000)
AMPLE = Link(10**9, 10**9)
SLOTS = 3200


def source(sla, rate, node="ap", **terms):
    return replace(Source(sla, "dev", rate, rate, 10, 0, node=node), **terms)


def two_hops(up, down=(), link=LINK, access=AMPLE, slice_bits=None, **radio):
    """One device with a slot at each hop in every slot. Each slice is its rate by default."""

    def cell(peer):
        slices = [{peer: {s.sla: slice_bits or s.rate_bits for s in way}} for way in (up, down)]
        return (Entry(0, (peer,), *slices),)

    both = {"slot_ns": 10**6, "downlink_sources": down, **radio}
    at_ap = {"sources": up, "links": {"core": link}, "access": access}
    return [
        NodeConfig(node="core", cell=cell("ap"), links={"ap": link}, **both),
        NodeConfig(node="ap", parent="core", cell=cell("dev"), **at_ap, **both),
    ]


def run(configs, **settings):
    """The counters as they are while traffic still runs."""
    forest = VirtualForest(configs, **settings)
    forest.run(0, SLOTS)
    return forest.counters


def rate(tally):
    return round(tally.delivered_bits / SLOTS)


@pytest.mark.parametrize(
    ("radio", "link", "rates"),
    [
        ({}, LINK, (40, 60)),
        ({}, Link(100_000, 200_000), (70, 60)),
        ({"guard_ns": 100_000, "turnaround_ns": 50_000}, LINK, (25, 60)),
        ({"uplink_share": 0.7}, LINK, (70, 30)),
    ],
)
def test_a_grant_moves_no_more_than_its_airtime_whatever_the_slices_say(radio, link, rates):
    counters = run(two_hops([source("x", 80)], [source("x", 60)], link, **radio))
    assert (rate(counters.up["x"]), rate(counters.down["x"])) == rates


def test_slices_that_are_not_used_take_nothing_from_a_weakened_link():
    kept, ended = source("kept", 50), source("ended", 90, until_slot=0)
    counters = emulated(two_hops([kept, ended], [ended]), 100).counters
    assert (counters.up["kept"].worst_delay_slots, counters.up["kept"].late_bits) == (2, 0)


def test_a_fade_takes_hold_once_the_tables_fit_it_or_its_notice_is_over():
    x, weak = [source("x", 80)], Link(30_000, 30_000)

    def bits_after_a_fade(*later_slices):
        core, ap = two_hops(x, link=weak)
        later = [Entry(slot, ("ap",), {"ap": {"x": bits}}) for slot, bits in later_slices]
        events = [ConfigChange(200, [replace(core, cell=(*core.cell, *later)), ap])]
        return run(two_hops(x), events=events, window_slots=100).up["x"].delivered_bits

    assert bits_after_a_fade() == pytest.approx(2300 * 80 + 900 * 30, abs=100)
    assert bits_after_a_fade((300, 30), (500, 80)) == pytest.approx(300 * 80 + 2900 * 30, abs=100)


def test_a_device_with_its_own_capacity_is_held_to_it():
    counters = run(two_hops([source("x", 80, capacity_bps=30_000)]))
    assert rate(counters.up["x"]) == 30


@pytest.mark.parametrize(("slice_bits", "moved"), [(39, 0), (79, 40), (80, 50)])
def test_a_grant_sends_only_the_whole_packets_that_fit(slice_bits, moved):
    x = [source("x", 50, burst_bits=90)]
    configs = two_hops(x, x, AMPLE, slice_bits=slice_bits, whole_packets=True, packet_size_bits=40)
    counters = run(configs, load_of=lambda _: loads.packets(40))
    for tally in (counters.up["x"], counters.down["x"]):
        assert rate(tally) == moved
        assert tally.delivered_bits == 40 * tally.delivered_packets


def test_a_packet_over_the_largest_size_is_refused():
    configs = two_hops([source("x", 50, burst_bits=200)], whole_packets=True, packet_size_bits=40)
    tally = run(configs, load_of=lambda _: loads.packets(41)).up["x"]
    assert (tally.entered_bits, tally.refused_bits > 0) == (0, True)


def test_lost_grants_are_sent_again_and_follow_the_seed_alone():
    x = [source("x", 10, deadline_slots=2)]
    configs = two_hops(x, x, replace(LINK, loss=0.1), slice_bits=50)
    one, again, other = (
        emulated(configs, SLOTS, seed=seed, window_slots=slots).counters
        for seed, slots in ((1, 2048), (1, 7), (2, 2048))
    )
    assert one == again != other
    for tally in (one.up["x"], one.down["x"]):
        assert tally.delivered_bits == tally.entered_bits
        # With no slack, data is late just when its own grant is lost.
        assert tally.late_bits / tally.delivered_bits == pytest.approx(0.1, abs=0.02)


def test_an_sla_that_moves_is_delivered_to_each_device_in_turn():
    def cell(*peers):
        return (Entry(0, peers, {}, {peer: {"x": 40} for peer in peers}),)

    old, new = source("x", 10, "left", until_slot=101), source("x", 10, "right", from_slot=101)
    configs = [
        NodeConfig(node="core", slot_ns=1, cell=cell("relay", None), downlink_sources=(old, new)),
        NodeConfig(node="relay", slot_ns=1, parent="core", cell=cell("left", "right")),
        *(
            NodeConfig(node=n, slot_ns=1, parent="relay", cell=cell("dev"))
            for n in ("left", "right")
        ),
    ]
    tally = emulated(configs, 200).counters.down["x"]
    assert (tally.delivered_bits, tally.late_bits) == (2000, 0)


def test_data_that_a_dead_link_cut_off_is_owed_nothing_and_delays_nothing_later():
    x = [source("x", 10, until_slot=105), source("x", 10, from_slot=108)]
    configs, dead = two_hops(x, x), two_hops(x, x, replace(LINK, loss=1))
    events = [ConfigChange(100, dead), ConfigChange(105, cut_off=["x"]), ConfigChange(107, configs)]
    counters = emulated(configs, 200, events=events).counters
    assert (counters.up["x"].cut_off_bits, counters.down["x"].cut_off_bits) == (60, 50)
    assert counters.up["x"].worst_delay_slots == counters.down["x"].worst_delay_slots == 2


def test_shares_are_equal_but_never_more_than_is_wanted():
    assert fair_shares(16, {"a": 2, "b": 30, "c": 50}) == {"a": 2, "b": 7, "c": 7}


@pytest.mark.parametrize(
    ("radio", "link", "rates"),
    [
        ({}, LINK, (25, 25)),
        ({"uplink_share": 0.4}, LINK, (10, 40)),
        ({}, replace(LINK, loss=0.2), (15, 15)),
    ],
)
def test_best_effort_takes_what_the_slas_leave_and_delays_none_of_them(radio, link, rates):
    access = Link(400_000, 400_000)
    configs = two_hops([source("x", 30)], [source("x", 20)], link, access, slice_bits=40, **radio)
    calm, flooded = run(configs), run(configs, best_effort=True)
    assert (flooded.up, flooded.down) == (calm.up, calm.down)
    ways = flooded.best_effort_up["ap"], flooded.best_effort_down["ap"]
    assert tuple(map(rate, ways)) == pytest.approx(rates, abs=1)
    for tally in ways:  # The rest was dropped and counted, but for 100 ms at each of two links.
        queued = tally.entered_bits - tally.delivered_bits - tally.lost_bits
        assert 0 < queued <= 2 * 100 * 400


def test_a_cells_senders_share_it_equally_whatever_they_offer():
    accesses = {"small": 10_000, "large": 200_000, "huge": 2_000_000}
    configs = [
        NodeConfig(node="core", slot_ns=10**6, links=dict.fromkeys(accesses, LINK)),
        *(
            NodeConfig(
                node=n, slot_ns=10**6, parent="core", links={"core": LINK}, access=Link(b, b)
            )
            for n, b in accesses.items()
        ),
    ]
    counters = run(configs, best_effort=True)
    both = {n: counters.best_effort_up[n] + counters.best_effort_down[n] for n in accesses}
    assert rate(both["small"]) == pytest.approx(10, abs=1)
    assert rate(both["large"]) == pytest.approx(rate(both["huge"]), abs=2)
    assert 80 < sum(map(rate, both.values())) <= 101


def test_a_half_duplex_node_passes_on_best_effort_at_half_its_links_rate():
    counters = run(two_hops([], [], access=LINK, half_duplex=True), best_effort=True)
    assert 35 <= rate(counters.best_effort_up["ap"] + counters.best_effort_down["ap"]) <= 50
