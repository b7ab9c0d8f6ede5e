"""What the taprio driver makes of a config, before any kernel is asked."""

import random
from dataclasses import replace
from ipaddress import ip_network

import pytest

from slotwheel_agent.drivers import Entry, Link, NodeConfig, Refusal, Source
from slotwheel_agent.drivers.taprio.buckets import Bucket, mark, queues
from slotwheel_agent.drivers.taprio.interface import Interface
from slotwheel_agent.drivers.taprio.layout import Layout
from slotwheel_agent.drivers.taprio.matches import Match
from slotwheel_agent.drivers.taprio.settings import read_settings
from slotwheel_agent.drivers.taprio.windows import Port, window

US, MBPS, FRAME_BITS = 1000, 10**6, 1514 * 8
LINK = Link(100 * MBPS, 100 * MBPS)
PACKETS = {"whole_packets": True, "packet_size_bits": FRAME_BITS}
LEAF = NodeConfig(node="ap", parent="core", slot_ns=1000 * US, links={"core": LINK}, **PACKETS)
CONTROLLER = {"management": "192.0.2.1"}


def lay_out(config, speed_bps=1000 * MBPS, earlier=(), **options):
    state = {"is_running": True, "has_carrier": True, "carrier_changes": 0}
    interface = Interface(index=1, mtu_bytes=1500, speed_bps=speed_bps, classes=4, **state)
    settings = read_settings({"interface": "eth1", **options})
    return Layout(config, settings, "eth1", interface, dict(earlier))


def leaf(*entries, **settings):
    """Each entry is its first slot, its table and its slices."""
    uplink = tuple(
        Entry(slot, tuple("ap" if m == "x" else None for m in marks), {"ap": slices})
        for slot, marks, slices in entries
    )
    return replace(LEAF, uplink=uplink, **settings)


def root(**slices):
    cell = (Entry(0, tuple(slices), {}, slices),)
    return replace(LEAF, node="core", parent=None, cell=cell, links=dict.fromkeys(slices, LINK))


def queues_of(layout, slot=0):
    return queues(layout.config, layout.egresses[0], slot, 10**9)


def test_each_direction_gets_its_slices_and_half_of_the_rest():
    config = replace(LEAF, guard_ns=50 * US, turnaround_ns=10 * US)
    port = Port(100 * MBPS, FRAME_BITS)
    down, up = (window(config, LINK, port, 20_000, 60_000, down=way) for way in (True, False))
    assert (down[:2], up[:2]) == ((0, 670 * US), (680 * US, 950 * US))
    fixed = replace(config, uplink_share=0.25)
    assert window(fixed, LINK, port, 0, 8, down=False)[:2] == (715 * US, 950 * US)
    assert window(config, LINK, port, 8, 0, down=True) is None


def test_the_two_ends_never_overlap_and_each_has_time_for_its_slices():
    for seed in range(1000):
        draw = random.Random(seed)
        link = Link(*(draw.choice((50, 100, 400)) * MBPS for _ in "ud"))
        gaps = {name: draw.choice((0, 20 * US, 300 * US)) for name in ("guard_ns", "turnaround_ns")}
        config = replace(LEAF, slot_ns=4000 * US, **gaps)
        port = Port(draw.choice((400, 1000)) * MBPS, FRAME_BITS)
        sold_ns = (config.slot_ns - sum(gaps.values())) * draw.choice((0.5, 0.9, 1))
        share, rates = draw.uniform(0.2, 0.8), (link.capacity_bps, link.downlink_capacity_bps)
        bits = [int(sold_ns * s * r / 1e9) for s, r in zip((share, 1 - share), rates, strict=True)]
        up, down = (window(config, link, port, *bits, down=way) for way in (False, True))
        assert down.end_ns + config.turnaround_ns <= up.start_ns, seed
        assert up.end_ns <= config.slot_ns - config.guard_ns, seed
        for own, sold, rate, next_ns in zip(
            (up, down), bits, rates, (config.slot_ns, up.start_ns), strict=True
        ):
            last_frame_ns = (sold - FRAME_BITS) * 1e9 / rate + FRAME_BITS * 1e9 / port.speed_bps
            assert own.start_ns + last_frame_ns <= own.end_ns + 2, seed
            if own.has_best_effort and rate < port.speed_bps:
                assert own.end_ns + 2 * FRAME_BITS * 1e9 / rate <= next_ns, seed


@pytest.mark.parametrize(
    ("bits", "guard_us", "is_carried"),
    [(20_000, 0, True), (95_000, 50, False), (70_000, 300, True)],
)
def test_best_effort_is_carried_only_where_it_cannot_delay_an_sla(bits, guard_us, is_carried):
    layout = lay_out(leaf((0, "x.", {"cam": bits}), guard_ns=guard_us * US))
    assert bool(queues_of(layout).best_effort.limit_bytes) == is_carried


def test_cut_packets_on_a_port_no_faster_than_the_link_are_refused_with_the_cure():
    """80 Mbit/s in slots of 200 us at 100 Mbit/s, where only one full frame fits a slot."""
    config = leaf((0, "x", {"cam": 16_000}), slot_ns=200 * US, whole_packets=False)
    with pytest.raises(Refusal, match="set whole_packets and packet_size: 1514B"):
        lay_out(config, 100 * MBPS)
    assert lay_out(config, 1000 * MBPS).timetable.sends_in(0)


def test_a_queue_holds_all_that_its_sla_may_have_waiting():
    config = leaf((0, "x.", {"near": 16_000, "far": 16_000}))
    source = Source("near", "phone", 800, burst_bits=8 * 10**7, deadline_slots=10**4, from_slot=0)
    found = queues_of(lay_out(replace(config, sources=(source,)))).slas
    assert 11_000_000 < found["near"].limit_bytes < 11_020_000
    # An SLA that only passes through gets one second of its slice.
    assert 1_000_000 < found["far"].limit_bytes < 1_020_000


def test_a_bucket_is_a_turn_deep_less_what_it_gains_during_the_turn():
    config = leaf((0, "x.", {"cam": 132_000}), slot_ns=6000 * US, packet_size_bits=12_001)
    assert queues_of(lay_out(config)).slas["cam"].bucket == Bucket(11 * MBPS // 8, 106_800 // 8)


def test_a_link_that_has_faded_is_shared_in_proportion_to_the_slices():
    config = leaf((0, "x", {"big": 60_000, "small": 20_000}), links={"core": Link(8 * MBPS, MBPS)})
    found = queues_of(lay_out(config)).slas
    assert [found[sla].bucket.bytes_per_second for sla in ("big", "small")] == [750_000, 250_000]


def test_only_management_passes_before_a_first_grant_and_well_after_the_last():
    entries = (
        (100, "x.", {"management:ap": 16_000}),
        (200, ".", {}),
        (202, ".x", {"management:ap": 8}),
    )
    config = leaf(*entries, (300, ".", {}))
    layout = lay_out(config, **CONTROLLER)
    slots = (98, 99, 100, 101, 200, 201, 300, 2299, 2300, 2301)
    assert [slot for slot in slots if layout.timetable.sends_in(slot)] == [98, 99, 100, 2300, 2301]
    for slot in (99, 2300):
        own = queues_of(layout, slot)
        assert (own.slas, own.best_effort.limit_bytes) == ({}, 0)
    assert not any(map(lay_out(config).timetable.sends_in, (99, 2300)))
    assert not lay_out(leaf((100, "x", {"cam": 8})), **CONTROLLER).timetable.sends_in(99)


def test_a_child_keeps_its_class_when_others_come_and_go():
    before = lay_out(root(b={"1": 8}, c={"2": 8}, d={"3": 8}))
    after = lay_out(root(a={"4": 8}, c={"2": 8}, d={"3": 8}, e={"5": 8}), earlier=before.classes)
    assert after.classes == {"a": 0, "c": 1, "d": 2, "e": 3}
    assert after.steering[Match(mark=mark("3"))] == 2


def test_links_that_share_an_interface_must_be_told_apart():
    config = root(a={"management:a": 16_000}, b={"management:b": 16_000})
    with pytest.raises(Refusal, match=r"link\.b=INTERFACE,MAC"):
        lay_out(config, **CONTROLLER)
    layout = lay_out(config, **CONTROLLER, **{"link.b": "eth1,02:00:00:00:00:0b"})
    assert layout.steering == {Match(mac=bytes.fromhex("02000000000b")): 1, Match(): 0}


def test_a_relay_with_one_interface_gates_up_and_down_apart():
    relay = replace(
        leaf((0, "x..", {"cam": 16_000})),
        cell=(Entry(0, (None, "kid", "phone"), {}, {"kid": {"tv": 16_000}, "phone": {"tv2": 8}}),),
        links={"core": LINK, "kid": LINK},
        half_duplex=True,
    )
    layout = lay_out(relay, **CONTROLLER)
    assert [gate.mask for gate in layout.timetable.list_from(300).gates] == [1, 0, 2, 0, 0, 1]
    assert layout.steering[Match(source=ip_network("192.0.2.1"))] == 1
    assert layout.steering[Match()] == 0
    long = Entry(0, ("kid", *[None] * 396), {}, {"kid": {"tv": 8}})
    with pytest.raises(Refusal, match="repeat together only every 4,367 slots"):
        lay_out(replace(relay, uplink=leaf((0, "x" + "." * 10, {})).uplink, cell=(long,)))


def test_a_device_is_no_child_even_before_its_source_is_known():
    cell = (Entry(0, ("phone",), {}, {"phone": {"tv": 16_000}}),)
    layout = lay_out(replace(leaf((0, "x", {"tv": 16_000})), cell=cell), **CONTROLLER)
    assert [egress.peer for egress in layout.egresses.values()] == ["core"]
