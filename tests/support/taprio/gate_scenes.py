"""Inside the guest: the gate opens in the node's slots and in no others, whatever happens."""

import asyncio
import ctypes
import struct
import time
from dataclasses import replace

from slotwheel_agent.drivers import conformance
from slotwheel_agent.drivers.taprio import TaprioDriver
from slotwheel_agent.drivers.taprio.buckets import mark
from tests.support.taprio.bench import (
    MS,
    Scenes,
    apply,
    assert_on_time,
    config,
    driver_on,
    entry,
    play,
    random_marks,
    refusal,
    settle,
    shell,
    slot_in,
    traffic,
    until,
    watch,
)

scene = Scenes()


@scene
async def conforms():
    assert not (found := await conformance.failures(TaprioDriver, {"interface": "va"})), found


@scene
async def a_table_of_400_slots_replaces_another_at_its_slot():
    async with driver_on() as driver:
        old, at = entry(0, random_marks(400, 1)), slot_in(1300)
        await watch(driver, config(old), config(old, entry(at, random_marks(397, 2))), at + 420)
        assert shell("tc qdisc show dev va").count("gatemask") == 398


@scene
async def the_longest_lists_replace_each_other_and_keep_the_guard():
    async with driver_on() as driver:
        old, at = entry(0, "x" * 399 + "."), slot_in(500)
        before = config(old, guard_ns=MS // 2)
        after = replace(before, uplink=(old, entry(at, "." + "x" * 399)))
        left = await watch(driver, before, after, at + 420)
        assert max(frame.left_ns % (2 * MS) for frame in left) < 1.55 * MS
        assert shell("tc qdisc show dev va").count("gatemask") == 800


@scene
async def no_seam_opens_or_shuts_a_slot_early():
    async with driver_on() as driver:
        # Each switch falls on the first slot of both tables; the seams differ in every way.
        first = slot_in(400) // 4 * 4
        tables = ("xx..", "x..x", ".xx.", "..xx", "x.x.", ".x..", "x.xx", "xx.x", ".x.x", "...x")
        entries = [entry(first + 60 * n, marks) for n, marks in enumerate(tables)]
        old = entry(0, ".x.x")
        await watch(driver, config(old), config(old, *entries), first + 620)


@scene
async def switches_a_few_slots_apart_all_land():
    async with driver_on() as driver:
        old, at = entry(0, "x.."), slot_in(400)
        bridge = (entry(at, ".xx.x"), entry(at + 2, "x."), entry(at + 7, "..x.x"))
        await watch(driver, config(old), config(old, *bridge), at + 200)


@scene
async def slots_of_125_us_switch_on_time():
    async with driver_on() as driver:
        old, at = entry(0, random_marks(64, 3)), slot_in(330, 125_000)
        before = config(old, slot_ns=125_000)
        after = replace(before, uplink=(old, entry(at, random_marks(48, 4))))
        # The call that queues a list is too slow to aim at so short a slot.
        await watch(driver, before, after, at + 200, lapse_ns=125_000)


@scene
async def a_withdrawn_switch_never_happens():
    async with driver_on() as driver:
        old, at = entry(0, "x.."), slot_in(400)
        await watch(driver, config(old, entry(at, ".xx")), config(old), at + 50)


@scene
async def a_refusal_changes_nothing():
    async with driver_on() as driver:
        running = config(entry(0, "x.."))
        await settle(driver, running)
        with traffic(MS // 2) as left:
            first = slot_in(10)
            for cause, refused in {
                "401 slots": config(entry(0, "x" + "." * 400)),
                "longest_table_slots=214": config(entry(0, "x" + "." * 299), slot_ns=10 * MS),
                "10,000 Mbit/s": config(entry(0, "x.", cam=20_000_001)),
                "a frame of 1,514 bytes": config(entry(0, "x."), guard_ns=2 * MS - 1000),
                "one firewall mark": config(entry(0, "x.", plumless=8, buckeroo=8)),
            }.items():
                assert cause in await refusal(driver.stage(refused))
            await until(first + 61)
        assert_on_time(left, running, first, first + 60)


@scene
async def the_kernels_own_refusal_is_passed_on():
    async def start(interface):
        async with driver_on(interface=interface):
            pass

    shell("ip link add one numtxqueues 1 numrxqueues 1 type veth")
    assert "Multi-queue device is required" in await refusal(start("one"))


@scene
async def a_restart_neither_misses_a_slot_nor_forgets_a_switch():
    old, at = entry(0, "x..", cam=800), slot_in(500)
    saved = config(old, entry(at, ".x", cam=800), entry(at + 150, "..xx", cam=800))
    async with driver_on() as driver:
        await settle(driver, saved)
    with traffic(MS // 2) as left:
        first = slot_in(10)
        await until(at + 20)  # The kernel makes the first switch alone.
        async with driver_on(saved):
            await until(at + 201)
    assert_on_time(left, saved, first, at + 200)
    assert shell("tc qdisc show dev va").count("bfifo") == 3


@scene
async def setting_the_tai_offset_moves_no_slot():
    def set_offset(seconds):
        timex = ctypes.create_string_buffer(struct.pack("I44xq", 0x80, seconds), 208)
        assert ctypes.CDLL(None).adjtimex(timex) >= 0
        assert round(time.clock_gettime(time.CLOCK_TAI) - time.time()) == seconds

    async with driver_on() as driver:
        old, at = entry(0, "x..x..."), slot_in(500)
        asyncio.get_running_loop().call_later(0.3, set_offset, 37)
        await watch(driver, config(old), config(old, entry(at, "..x")), at + 50)
        assert time.clock_gettime(time.CLOCK_TAI) - time.time() > 36


@scene
async def a_step_of_the_clock_or_a_leap_second_neither_stalls_nor_shifts_the_gate():
    async with driver_on() as driver:
        running = config(entry(0, "x..x..."))
        await settle(driver, running)
        for step_ns in (10**14 + 700_000, -(10**9), -3600 * 10**9 - 300_000):
            began = time.monotonic()
            time.clock_settime_ns(time.CLOCK_REALTIME, time.time_ns() + step_ns)
            await asyncio.sleep(0.2)
            assert time.monotonic() - began < 0.21, "the kernel was busy catching up"
            with traffic(MS // 2) as left:
                first = slot_in(10)
                await until(first + 71)
            assert_on_time(left, running, first, first + 70)


@scene
async def a_flood_gets_its_slice_and_its_neighbour_loses_nothing():
    async with driver_on() as driver:
        # A grant every 4 ms, in which the flood is offered 20 frames and may send 2.
        await settle(driver, config(entry(0, "x.", flood=1600, calm=3600)))
        with traffic(MS, [mark("flood")] * 5 + [mark("calm")]) as left:
            first = slot_in(50) // 2 * 2
            await until(first + 201)
        times = {n: [f.left_ns for f in left if f.mark == mark(n)] for n in ("flood", "calm")}
        grants = range(first, first + 200, 2)
        flood, calm = (
            [sum(ns // (2 * MS) == slot for ns in times[name]) for slot in grants] for name in times
        )
        assert 198 <= sum(flood) <= 203 and max(flood) <= 4, flood
        assert min(calm) >= 2 and sum(calm) >= 300, calm
        await apply(driver, config(entry(0, "x.", calm=3600)))
        assert driver.report().traffic.keys() == {"calm"}
        assert not driver.report().traffic["calm"].dropped_bits
        assert shell("tc qdisc show dev va").count("bfifo") == 3


@scene
async def the_gates_come_back_after_a_lost_carrier_or_a_deleted_qdisc():
    async with driver_on() as driver:
        running = config(entry(0, "x.."))
        await settle(driver, running)
        for harm in ("ip link set vb down,ip link set vb up", "tc qdisc del dev va root"):
            for command in harm.split(","):
                shell(command)
                await asyncio.sleep(1.3)
            with traffic(MS // 2) as left:
                first = slot_in(10)
                await until(first + 31)
            assert_on_time(left, running, first, first + 30)


if __name__ == "__main__":
    play(scene)
