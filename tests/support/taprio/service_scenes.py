"""Inside the guest: SLAs get what they were sold, in both directions, and the reports are true."""

import asyncio
import pickle
import random
import socket
import struct
import sys
from collections import Counter
from contextlib import AsyncExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from slotwheel_agent.drivers import Entry, Link, NodeConfig, Source, SpareParent
from slotwheel_agent.drivers.taprio.buckets import mark
from tests.support.taprio.bench import (
    MS,
    PASSAGE_NS,
    Offer,
    Scenes,
    apply,
    assert_on_time,
    config,
    driver_on,
    entry,
    offering,
    play,
    refusal,
    settle,
    shell,
    slot_in,
    traffic,
    until,
)

FULL = 1514
LINK = Link(10**8, 10**8)
scene = Scenes()


def greedy(source, first_slot, slots, slot_ns, interface, sizes, times=1):
    """All that the SLA's terms allow, as early as they allow it, just before each slot ends."""
    allowed_bits, size = times * source.burst_bits, next(sizes)
    for slot in range(first_slot, first_slot + slots):
        while 8 * size <= allowed_bits:
            yield Offer((slot + 1) * slot_ns - slot_ns // 4, mark(source.sla), size, interface)
            allowed_bits, size = allowed_bits - 8 * size, next(sizes)
        allowed_bits += times * source.rate_bits


def flood(first_slot, slots, slot_ns, interface, rate_bps):
    every_ns = 8 * FULL * 10**9 // rate_bps
    times = range(first_slot * slot_ns, (first_slot + slots) * slot_ns, every_ns)
    return [Offer(at_ns, 0, FULL, interface) for at_ns in times]


def on_the_air(left, rate_bps):
    """Each frame with the time at which a radio of this rate would have sent its last bit."""
    free_ns = 0
    for frame in sorted(left, key=lambda frame: frame.left_ns):
        free_ns = max(free_ns, frame.left_ns) + 8 * frame.size_bytes * 10**9 // rate_bps
        yield frame, free_ns


def worst_under_exact_slices(frames, table, slice_bits, slot_ns):
    """The longest wait of these frames on the planner's radio, which keeps exactly to slices."""
    slot, room_bits, worst = 0, 0, 0
    for frame in frames:
        offered = frame.offered_ns // slot_ns
        while slot <= offered or room_bits < 8 * frame.size_bytes:
            slot = max(slot, offered) + 1
            room_bits = slice_bits if table[slot % len(table)] else 0
        room_bits -= 8 * frame.size_bytes
        worst = max(worst, slot - offered)
    return worst


def later_than_proven(frames, table, slice_bits, slot_ns):
    """The frames that left after the grant by which the proof counts on them.

    It counts on a busy grant to move its slice less a packet, and to end with a whole one.
    """
    slot, room_bits = 0, 0
    for frame in frames:
        if slot <= (offered := frame.offered_ns // slot_ns):
            slot, room_bits = offered, 0
        while room_bits <= 0:
            slot += 1
            room_bits += slice_bits - (8 * FULL - 1) if table[slot % len(table)] else 0
        room_bits -= 8 * frame.size_bytes
        if frame.left_ns // slot_ns > slot:
            yield frame


async def sell_out(case, slots, *, mixed=False, near="va"):
    """Every SLA sends all it may, while unmarked traffic floods the link.

    With `mixed`, frames have awkward sizes, bursts come at different times, and the first SLA
    sends three times too much.
    """
    core, ap, most_slots = pickle.loads(Path(sys.argv[1]).read_bytes())[case]
    ends = [(ap, ap.sources, near), (core, core.downlink_sources, "vb")][: 1 + (near == "va")]
    slot_ns, rate_bps, draw = ap.slot_ns, ap.links["core"].capacity_bps, random.Random(5)
    sizes = iter(lambda: draw.choice((FULL, FULL, 760, 1000, 200) if mixed else (FULL,)), 0)
    cheat = ap.sources[0].sla if mixed else None
    async with AsyncExitStack() as stack:
        drivers = [
            await stack.enter_async_context(driver_on(node=own.node, interface=name))
            for own, _, name in ends
        ]
        for driver, (own, _, _) in zip(drivers, ends, strict=True):
            await settle(driver, own)
        first, offers = slot_in(300, slot_ns), []
        for _, sources, name in ends:
            offers += flood(first - 5, slots + 5, slot_ns, name, rate_bps * 6 // 10)
            for source in sources:
                times = 3 if source.sla == cheat else 1
                late = draw.randrange(8) if mixed else 0
                offers += greedy(source, first + late, slots - late, slot_ns, name, sizes, times)
        offers.sort(key=lambda offer: offer.at_ns)
        with offering(offers, ("vb", "va") if near == "va" else (near,)) as left:
            await until(first + slots + 2 * max(most_slots.values()), slot_ns)
            await asyncio.sleep(1.1)  # The counters are read once a second.
        reports = [driver.report() for driver in drivers]
    (cell,) = ap.uplink
    table, delays, unmarked = cell.table, [], 0
    for (_, sources, name), report in zip(ends, reports, strict=True):
        aired = list(on_the_air((f for f in left if offers[f.number].interface == name), rate_bps))
        assert all(table[f.left_ns // slot_ns % len(table)] for f, _ in aired), "out of turn"
        unmarked += sum(not frame.mark for frame, _ in aired)
        for sla in {source.sla for source in sources} - {cheat}:
            own = [(frame, end_ns) for frame, end_ns in aired if frame.mark == mark(sla)]
            offered = [o.size_bytes for o in offers if (o.mark, o.interface) == (mark(sla), name)]
            assert [frame.size_bytes for frame, _ in own] == offered, f"{sla} lost frames"
            counted = report.traffic[sla]
            assert (counted.sent_bits, counted.dropped_bits) == (8 * sum(offered), 0), counted
            worst = max(end_ns // slot_ns - frame.offered_ns // slot_ns for frame, end_ns in own)
            slices = (cell.downlink_slices if name == "vb" else cell.slices)["ap"]
            terms = [frame for frame, _ in own], table, slices[sla], slot_ns
            assert not (behind := list(later_than_proven(*terms))), (sla, behind)
            exact = worst_under_exact_slices(*terms)
            delays.append((worst, exact, most_slots[sla]))
        flooded = sum((offer.mark, offer.interface) == (0, name) for offer in offers)
        rest = report.best_effort
        assert rest.sent_bits + rest.dropped_bits == 8 * FULL * flooded, rest
    print(f"{case}: {len(left)} frames, {unmarked} unmarked, delays {dict(Counter(delays))}")
    assert all(worst <= exact <= allowed for worst, exact, allowed in delays), delays
    return left, offers, ap


def assert_no_overlap(left, offers, wanted):
    """A radio at the link's rate is done with each direction before the other begins."""
    spans = sorted(
        (end_ns - 8 * frame.size_bytes * 10**9 // LINK.capacity_bps, end_ns, name, frame)
        for name in ("va", "vb")
        for frame, end_ns in on_the_air(
            (frame for frame in left if offers[frame.number].interface == name), LINK.capacity_bps
        )
    )
    for (_, end_ns, name, frame), (start_ns, _, other, _) in pairwise(spans):
        assert name == other or end_ns <= start_ns, f"both ends send at {start_ns}"
        assert end_ns // wanted.slot_ns == frame.left_ns // wanted.slot_ns, f"{frame} overruns"


@scene
async def a_sold_out_link_keeps_every_sla_with_full_frames():
    await sell_out("two-way", 100)
    await sell_out("many SLAs", 25)


@scene
async def neither_best_effort_nor_a_cheat_makes_an_sla_late():
    left, offers, ap = await sell_out("two-way with a wide guard", 50, mixed=True)
    assert sum(not frame.mark for frame in left) > 100
    assert_no_overlap(left, offers, ap)


@scene
async def a_cheat_takes_none_of_anothers_slice_where_grants_are_uneven():
    slot_ns, slice_bits = 6 * MS, 277_500
    wanted = replace(
        config(entry(0, "xx...", cheat=slice_bits, calm=slice_bits), slot_ns=slot_ns),
        guard_ns=450_000,
        links={"core": LINK},
        whole_packets=True,
        packet_size_bits=8 * FULL,
    )
    async with driver_on() as driver:
        await settle(driver, wanted)
        first = slot_in(100, slot_ns) // 5 * 5
        offers = [Offer((first - 3) * slot_ns, mark("cheat"), FULL)] * 400
        for slot in range(first - 1, first + 29, 5):
            offers += [Offer(slot * slot_ns, mark("calm"), FULL)] * (slice_bits // (8 * FULL))
        with offering(offers) as left:
            await until(first + 30, slot_ns)
    calm = Counter(f.left_ns // slot_ns - first for f in left if f.mark == mark("calm"))
    assert calm == dict.fromkeys(range(0, 30, 5), 22), calm
    assert len(left) - calm.total() >= 12 * 22, "the cheat did not get its own slices"


@scene
async def a_link_as_fast_as_its_port_keeps_every_sla():
    # The kernel takes an interface that states no speed for 10 Mbit/s.
    shell("ip link add slow numtxqueues 2 up type dummy")
    await asyncio.sleep(1.1)
    await sell_out("as fast as its port", 100, near="slow")


@scene
async def a_burst_of_4000_small_packets_is_kept_and_a_larger_ones_loss_is_counted():
    source = Source("cam", "cam", 10_000, 4000 * 800, 200, 0)
    wanted = replace(config(entry(0, "x.", cam=40_000)), sources=(source,), links={"core": LINK})
    async with driver_on() as driver:
        await settle(driver, wanted)
        for packets in (4000, 16_000):
            before = driver.report().traffic["cam"]
            with offering([Offer(0, mark("cam"))] * packets) as left:
                await asyncio.sleep(2.6)
            after = driver.report().traffic["cam"]
            assert (len(left) == packets) == (packets == 4000), len(left)
            assert after.sent_bits - before.sent_bits == 800 * len(left)
            assert after.dropped_bits - before.dropped_bits == 800 * (packets - len(left))


@scene
async def unmarked_traffic_leaves_at_the_radios_rate():
    wanted = replace(config(entry(0, "x.", cam=8000)), links={"core": LINK})
    async with driver_on() as driver:
        await settle(driver, wanted)
        first = slot_in(50) // 2 * 2
        with offering(flood(first - 10, 60, 2 * MS, "va", 3 * 10**8)) as left:
            await until(first + 50)
    aired = list(on_the_air(left, LINK.capacity_bps))
    assert all(end_ns // (2 * MS) % 2 == 0 for _, end_ns in aired), "it overruns the slot"
    frames = Counter(frame.left_ns // (2 * MS) for frame in left)
    # A slot holds 16.5 frames.
    assert {frames[slot] for slot in range(first, first + 50, 2)} <= {15, 16}, frames


def join_by_ip():
    """Packets for 10.9.0.0/24 leave by va, and a packet socket sees them arrive."""
    shell("ip addr add 10.9.0.1/24 dev va")
    for host in (2, 3, 4):
        shell(f"ip neigh add 10.9.0.{host} lladdr 02:00:00:00:00:0{host} dev va")
    receiver = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
    receiver.bind(("vb", 0x0800))
    return receiver


def sizes_at(receiver):
    sizes = []
    try:
        while True:
            sizes.append(len(receiver.recv(1 << 16)))
    except BlockingIOError:
        return sizes


@scene
async def no_choice_of_queue_or_priority_loses_a_packet_and_none_exceeds_the_mtu():
    with join_by_ip() as receiver:
        async with driver_on() as driver:
            await settle(driver, config(entry(0, "x.", cam=80_000)))
            # This processor's packets now prefer a queue that has no link.
            Path("/sys/class/net/va/queues/tx-3/xps_cpus").write_text("1")
            for priority in range(32):
                with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
                    sender.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, priority)
                    sender.setsockopt(
                        socket.SOL_SOCKET, socket.SO_MARK, struct.pack("I", mark("cam"))
                    )
                    sender.connect(("10.9.0.2", 9))
                    sender.send(bytes(58))
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
                sender.setsockopt(socket.SOL_UDP, 103, 1400)  # UDP_SEGMENT: four packets as one
                sender.sendto(bytes(5600), ("10.9.0.2", 9))
            await asyncio.sleep(0.1)
        assert Counter(sizes_at(receiver)) == {100: 32, 1442: 4}


def parent_of(table, *later, **downlink_slices):
    cell = (Entry(0, table, {}, downlink_slices), *later)
    links = dict.fromkeys(downlink_slices, LINK)
    return NodeConfig(node="core", slot_ns=2 * MS, cell=cell, links=links)


@scene
async def the_longest_prefix_chooses_the_sla():
    wanted = parent_of(("ap",), ap={"wide": 8000, "narrow": 8000})
    sources = (
        Source("wide", "a", 800, 8000, 50, 0, addresses=("10.9.0.2/31", "2001:db8::/64")),
        Source("narrow", "b", 800, 8000, 50, 0, addresses=("10.9.0.3",)),
    )
    with join_by_ip(), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        async with driver_on(node="core") as driver:
            await settle(driver, replace(wanted, downlink_sources=sources))
            for host in (2, 3, 3, 4, 4, 4):
                sender.sendto(bytes(58), (f"10.9.0.{host}", 9))
            await asyncio.sleep(1.1)
            report = driver.report()
    sent = {sla: own.sent_bits for sla, own in report.traffic.items()}
    assert (sent, report.best_effort.sent_bits) == ({"wide": 800, "narrow": 1600}, 2400), report


@scene
async def a_parent_sends_to_each_of_16_children_in_its_own_slots_through_a_switch():
    shell("ip link add vc numtxqueues 20 up type veth peer name vd")
    shell("ip link set vd up")
    await asyncio.sleep(1.1)
    children = [f"c{number:02}" for number in range(16)]
    # Half are known by their SLA's mark, and half by their address, with unmarked packets.
    macs = {child: bytes((2, 0, 0, 0, 0, n)) for n, child in enumerate(children) if n % 2}
    options = {f"link.{child}": f"vc,{mac.hex(':')}" for child, mac in macs.items()}
    slices = {child: {f"to-{child}": 80_000} for child in children}
    before = parent_of(tuple(children), **slices)
    async with driver_on(node="core", interface="vc", **options) as driver:
        assert (driver.limits.sends_down, driver.limits.most_children) == (True, 15)
        too_many = parent_of((*children, "c16"), **slices, c16={"one-more": 8})
        assert "17 links, and it has 16 traffic classes" in await refusal(driver.stage(too_many))
        await settle(driver, before)
        at = slot_in(400)
        after = parent_of(tuple(children), Entry(at, (*children[::-1], None), {}, slices), **slices)
        await apply(driver, after)
        offers = [
            Offer(slot * 2 * MS, 0, 100, "vc", macs[child])
            if child in macs
            else Offer(slot * 2 * MS, mark(f"to-{child}"), 100, "vc")
            for slot in range(at - 48, at + 48, 4)
            for child in children
        ]
        with offering(offers, ("vd",)) as left:
            await until(at + 80)
    shell("ip link del vc")
    assert len(left) == len(offers), len(left)
    for frame in left:
        slots = {frame.left_ns // (2 * MS), (frame.left_ns - PASSAGE_NS) // (2 * MS)}
        tables = {slot: after.cell[slot >= at].table for slot in slots}
        assert children[frame.number % 16] in {t[slot % len(t)] for slot, t in tables.items()}, (
            frame
        )


@scene
async def a_lost_carrier_is_told_at_once_and_a_named_backup_takes_over():
    shell("ip link add vc numtxqueues 2 up type veth peer name vd")
    shell("ip link set vd up")
    await asyncio.sleep(1.1)
    home = replace(config(entry(0, "x..")), spare_parents={"west": SpareParent("", "")})
    away = replace(
        config(entry(0, ".x")), parent="west", spare_parents={"core": SpareParent("", "")}
    )
    async with driver_on() as driver:
        await settle(driver, home)
        assert "give --option link.west=INTERFACE" in await refusal(driver.stage(away))
    news = asyncio.Event()

    async def silent_after(command):
        news.clear()
        shell(command)
        await asyncio.wait_for(news.wait(), 0.3)
        return {peer: link.is_silent for peer, link in driver.report().links.items()}

    async with driver_on(home, notify=news.set, **{"link.core": "va", "link.west": "vc"}) as driver:
        assert await silent_after("ip link set vb down") == {"core": True, "west": False}
        await settle(driver, away)
        first = slot_in(30)
        offers = [Offer(first * 2 * MS + n * MS // 2, interface="vc") for n in range(-8, 140)]
        with offering(offers, ("vd",)) as left:
            await until(first + 31)
        assert_on_time(left, away, first, first + 30)
        assert await silent_after("ip link set vb up") == {"core": False, "west": False}
        await settle(driver, home)
        with traffic(MS // 2) as left:
            first = slot_in(10)
            await until(first + 31)
        assert_on_time(left, home, first, first + 30)
    shell("ip link del vc")


if __name__ == "__main__":
    play(scene)
