"""The slot logic on small plans whose answers can be worked out on paper."""

import random
from dataclasses import replace

import pytest

from slotwheel.cli.emulation import traffic_spans
from slotwheel_agent.config import NodeConfig, Source
from slotwheel_agent.emulator import loads
from slotwheel_agent.emulator.frames import Haul, Piece
from slotwheel_agent.emulator.history import splice_entries, splice_sources
from slotwheel_agent.emulator.link import OVERDUE_SLOTS, gather
from slotwheel_agent.emulator.shaper import WAITING_SLOTS, Shaper
from slotwheel_agent.emulator.sink import Joiner
from slotwheel_agent.emulator.tables import Period
from slotwheel_agent.emulator.tally import Tally
from slotwheel_agent.emulator.virtual import VirtualForest
from tests.support.emulator import emulated

SOURCE = Source("x", "dev", rate_bits=10, burst_bits=10, deadline_slots=10, from_slot=0)


def every(gap, sender, slice_bits, from_slot=0, phase=0):
    table = tuple(sender if slot == phase else None for slot in range(gap))
    return Period(from_slot, table, {sender: {"x": slice_bits}})


def two_hops(access, uplink, source=SOURCE, **settings):
    return [
        NodeConfig(node="core", slot_ns=1, cell=uplink),
        NodeConfig(node="ap", slot_ns=1, parent="core", cell=access, sources=(source,), **settings),
    ]


def test_each_hop_of_gap_one_takes_one_slot():
    tally = emulated(two_hops([every(1, "dev", 10)], [every(1, "ap", 10)]), 100).counters.up["x"]
    assert tally == Tally(1000, delivered_bits=1000, delivered_packets=100, worst_delay_slots=2)


def test_late_bits_are_counted_one_by_one():
    # Each grant finds data that has waited 4, 3, 2 and 1 slots; the uplink adds one.
    source = replace(SOURCE, deadline_slots=3)
    configs = two_hops([every(4, "dev", 40, phase=3)], [every(1, "ap", 40)], source)
    tally = emulated(configs, 400).counters.up["x"]
    assert (tally.worst_delay_slots, tally.late_bits) == (5, 2000)


def test_a_burst_is_cut_to_the_slice_and_counted_as_one_packet():
    source = replace(SOURCE, burst_bits=95, until_slot=1)
    tally = emulated(two_hops([every(1, "dev", 20)], [every(1, "ap", 20)], source), 9).counters.up[
        "x"
    ]
    assert (tally.delivered_bits, tally.delivered_packets, tally.worst_delay_slots) == (95, 1, 6)


def test_swapping_safe_plans_can_make_data_late_for_good():
    access = [every(8, "dev", 80), every(2, "dev", 20, from_slot=104)]
    uplink = [every(2, "ap", 20), every(8, "ap", 80, from_slot=1000)]
    assert emulated(two_hops(access, uplink), 900).counters.up["x"].late_bits == 0
    assert emulated(two_hops(access, uplink), 2000).counters.up["x"].worst_delay_slots > 10


def test_a_half_duplex_node_cannot_hear_while_it_sends():
    clashing = emulated(two_hops([every(2, "dev", 20)], [every(2, "ap", 20)], half_duplex=True), 50)
    assert clashing.clashes.keys() == {"ap"}
    assert clashing.counters.up["x"].delivered_bits == 0
    in_turn = two_hops([every(2, "dev", 20)], [every(2, "ap", 20, phase=1)], half_duplex=True)
    assert not emulated(in_turn, 50).clashes
    assert emulated(in_turn, 50).counters.up["x"].worst_delay_slots == 3


def test_a_link_that_is_never_served_keeps_a_bounded_queue():
    forest = VirtualForest(two_hops([every(1, "dev", 10)], [Period(0, (None,), {"ap": {"x": 10}})]))
    forest.run(0, 10 * OVERDUE_SLOTS)
    assert forest.queued_bits < 10 * 2 * OVERDUE_SLOTS
    forest.drain()
    assert forest.counters.up["x"].lost_bits == forest.counters.up["x"].entered_bits > 0


def entered_by_slot(pieces, slots):
    bits = [0] * slots
    for piece in pieces:
        for packet in range(piece.start // piece.size, -(-piece.stop // piece.size)):
            low, high = packet * piece.size, (packet + 1) * piece.size
            bits[piece.slot + packet] += min(high, piece.stop) - max(low, piece.start)
    return bits


def assert_within(source, bits):
    excess = 0
    for amount in bits:
        excess = max(0, excess - source.rate_bits) + amount
        assert excess <= source.burst_bits


@pytest.mark.parametrize("seed", range(40))
def test_whatever_is_offered_what_enters_is_within_the_sla_and_datagrams_stay_whole(seed):
    chance = random.Random(seed)
    rate = chance.randint(1, 60)
    source = replace(SOURCE, rate_bits=rate, burst_bits=rate + chance.choice([0, 7, 900]))
    shaper, sent, entered = Shaper(source, 0, tally := Tally()), [], []
    for start in range(0, 4000, 50):
        offers = []
        for slot in sorted(chance.choices(range(start, start + 50), k=9 * (start < 1500))):
            sent.append(chance.randbytes(chance.randint(1, 99)))
            bits = 8 * len(sent[-1])
            offers.append(Piece(slot, bits, 0, bits, 10, len(sent), sent[-1]))
        entered += shaper.admit(offers, start, start + 50)
        assert shaper.waiting_bits <= source.burst_bits + rate * WAITING_SLOTS
    assert_within(source, entered_by_slot(entered, 4000))
    serials = sorted({piece.serial for piece in entered})
    assert list(Joiner().join(entered)) == [sent[serial - 1] for serial in serials]
    assert tally.entered_bits + tally.refused_bits == 8 * sum(map(len, sent))


def test_halves_of_two_datagrams_are_never_joined():
    first, second, third = (Piece(0, 16, 0, 16, 9, n, bytes([n, n])).cut(8) for n in (1, 2, 3))
    assert list(Joiner().join([first[0], second[1], *third])) == [b"\3\3"]


@pytest.mark.parametrize(
    "load", [loads.full_rate, loads.packets(85), loads.mixed_packets(86), loads.mixed_packets(30)]
)
def test_made_up_traffic_fills_the_sla_and_never_exceeds_it(load):
    source = replace(SOURCE, burst_bits=95, from_slot=3)
    pieces = [piece for start in range(3, 7003, 70) for piece in load(source, start, start + 70)]
    bits = entered_by_slot(pieces, 7003)
    assert_within(source, bits)
    assert sum(bits) > 0.99 * 7000 * source.rate_bits


def test_in_time_a_burst_starts_in_every_slot_of_a_cycle():
    bursts = [
        p.slot for p in loads.full_rate(replace(SOURCE, burst_bits=95), 0, 9000) if p.size > 10
    ]
    assert {slot % 96 for slot in bursts} == set(range(96))


def test_an_sla_heard_from_two_senders_keeps_one_order():
    old, new = Piece(0, 5, 0, 10, 9), Piece(1, 7, 0, 7, 9)
    heard = gather([{"x": Haul([3], [100, 107], [new])}, {"x": Haul([1, 4], [0, 5, 10], [old])}])
    assert heard == {"x": Haul([1, 4, 4], [0, 5, 10, 17], [old, new])}


def test_a_new_config_leaves_the_past_as_it_was():
    first, second, third = (every(gap, "dev", 10, from_slot=100 * gap) for gap in (1, 2, 3))
    assert splice_entries([first, second], [second, third], 250, forget_before=0) == (
        first, second, third,
    )  # fmt: skip
    assert splice_entries([first, second], [second], 250, forget_before=220) == (second,)
    assert splice_entries([first], [second], 250, forget_before=0)[1].from_slot == 250
    assert splice_entries([first], [], 250, forget_before=0)[1] == Period(250, (None,), {})


def test_sources_keep_their_past_too():
    ending, other = replace(SOURCE, until_slot=70), replace(SOURCE, sla="y")
    assert splice_sources([SOURCE], [ending], 50, forget_before=0) == (ending,)
    assert splice_sources([SOURCE], [other], 70, forget_before=0) == (
        ending, replace(other, from_slot=70),
    )  # fmt: skip
    assert splice_sources([SOURCE], [ending], 90, forget_before=0) == (ending,)
    assert splice_sources([ending], [], 90, forget_before=0) == (ending,)
    assert splice_sources([ending], [], 90, forget_before=80) == ()


def test_traffic_runs_through_near_changes_and_rests_between_far_ones():
    spans = traffic_spans([(0, 0), (100, 110), (10_000, 10_000)], 100)
    assert spans == [range(210), range(9950, 10_100)]
