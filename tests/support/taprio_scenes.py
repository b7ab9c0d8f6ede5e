"""Runs inside the guest: each scene drives a real taprio and watches the packets that leave."""

import asyncio
import ctypes
import json
import multiprocessing
import os
import random
import socket
import struct
import subprocess
import time
import traceback
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import replace
from itertools import count, pairwise
from pathlib import Path
from typing import NamedTuple

from slotwheel_agent.drivers import Entry, NodeConfig, Refusal, Setup, conformance
from slotwheel_agent.drivers.taprio import TaprioDriver
from slotwheel_agent.drivers.taprio.buckets import mark

MS = 10**6
ETHER_TYPE = 0x88B5  # set aside for experiments
SO_RCVBUFFORCE, SO_SNDBUFFORCE, SO_TIMESTAMPNS = 33, 32, 35
# A frame is stamped a little after it has passed the gate.
PASSAGE_NS = 10_000
SCENES = {}
FRAME = struct.Struct("!12xHIIq70x")


class Frame(NamedTuple):
    mark: int
    number: int
    offered_ns: int
    left_ns: int


def scene(function):
    SCENES[function.__name__] = function
    return function


def shell(command):
    return subprocess.run(command.split(), check=True, capture_output=True, text=True).stdout


def entry(from_slot, marks, **slices):
    return Entry(from_slot, tuple("ap" if m == "x" else None for m in marks), {"ap": slices})


def config(*uplink, slot_ns=2 * MS, guard_ns=0):
    return NodeConfig(node="ap", parent="core", slot_ns=slot_ns, guard_ns=guard_ns, uplink=uplink)


def random_marks(length, seed):
    return "".join(random.Random(seed).choices("x.", k=length))


def slot_in(milliseconds, slot_ns=2 * MS):
    return (time.time_ns() + milliseconds * MS) // slot_ns


async def until(slot, slot_ns=2 * MS):
    await asyncio.sleep((slot * slot_ns - time.time_ns()) / 1e9)


@asynccontextmanager
async def driver_on(saved=None, interface="va"):
    driver = TaprioDriver(Setup(node="ap", state_dir=Path(), options={"interface": interface}))
    try:
        await driver.start(saved)
        yield driver
        assert not driver.report().faults
    finally:
        await driver.close()


async def apply(driver, wanted):
    await driver.stage(wanted)
    await driver.commit(wanted)


async def settle(driver, wanted):
    await apply(driver, wanted)
    await asyncio.sleep(0.15)


@contextmanager
def traffic(every_ns, marks=(0,)):
    """Offers 100-byte frames all the time. The list fills with those that left."""
    left = []
    sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
    sender.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 1 << 26)
    receiver = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
    receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 26)
    receiver.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    receiver.bind(("vb", ETHER_TYPE))

    def offer():
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))  # The driver cannot starve it.
        for number in count():
            time.sleep(every_ns / 1e9)
            for each in marks:
                sender.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, struct.pack("I", each))
                with suppress(OSError):  # A full queue drops it.
                    frame = FRAME.pack(ETHER_TYPE, each, number, time.time_ns())
                    sender.sendto(frame, ("va", ETHER_TYPE))

    source = multiprocessing.get_context("fork").Process(target=offer)
    with sender, receiver:
        source.start()
        try:
            yield left
        finally:
            source.kill()
            source.join()
        with suppress(BlockingIOError):
            while True:
                frame, ((_, _, stamp),), _, _ = receiver.recvmsg(128, 64)
                seconds, ns = struct.unpack("qq", stamp)
                left.append(Frame(*FRAME.unpack(frame)[1:], seconds * 10**9 + ns))


def slots_with_no_frame(left, slot_ns):
    """Now and then the source oversleeps, and even an open gate has nothing to pass."""
    return {
        slot
        for one, other in pairwise(left)
        if other.number == one.number + 1
        for slot in range(one.left_ns // slot_ns + 1, (other.offered_ns + PASSAGE_NS) // slot_ns)
    }


def assert_on_time(left, wanted, first, end, strays=0):
    """From `first` to `end`, packets left in every slot of the node's, and in no other."""
    own = set()
    for slot in range(first, end):
        table = [e for e in wanted.uplink if e.from_slot <= slot][-1].table
        if table[slot % len(table)]:
            own.add(slot)
    used, stray = set(), {}
    for frame in left:
        slot, into = divmod(frame.left_ns, wanted.slot_ns)
        was_open = slot - 1 in own or slot - 1 - first in stray
        if slot in own:
            used.add(slot)
        elif first < slot < end and not (was_open and into < PASSAGE_NS):
            stray[slot - first] = into
    starved = own & slots_with_no_frame(left, wanted.slot_ns)
    assert len(starved) < len(own) / 20, f"no frame for {len(starved)} of {len(own)} slots"
    assert not (unused := own - used - starved), f"unused: {sorted(s - first for s in unused)}"
    assert len(stray) <= strays, f"stray slots, and ns into each: {stray}"


async def watch(driver, before, after, end, strays=0):
    slot_ns = after.slot_ns
    await settle(driver, before)
    with traffic(slot_ns // 3) as left:
        first = slot_in(10, slot_ns)
        await until(first + 5, slot_ns)
        await apply(driver, after)
        await until(end + 1, slot_ns)
    assert_on_time(left, after, first, end, strays)
    return left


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
        await watch(driver, before, after, at + 200, strays=1)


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


async def refusal(call):
    try:
        await call
    except Refusal as found:
        return str(found)
    raise AssertionError("it was accepted")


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
    assert shell("tc class show dev va").count("class htb") == 2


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
        assert "dropped 0" in _class_statistics(mark("calm"))
        await apply(driver, config(entry(0, "x.", calm=3600)))
        assert shell("tc class show dev va").count("class htb") == 2


def _class_statistics(sla_mark):
    filters = [line for line in _filters() if f"{sla_mark:#x}" in line]
    return shell(f"tc -s class show dev va classid {filters[0].split()[-1]}")


def _filters():
    handle = shell("tc qdisc show dev va").split("qdisc htb ")[1].split()[0]
    return shell(f"tc filter show dev va parent {handle}").splitlines()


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


def main():
    Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    for name, function in SCENES.items():
        shell("ip link add va numtxqueues 4 up type veth peer name vb")
        shell("ip link set vb up")
        # The guest's clock races while it waits for the host's files, so read them beforehand.
        with traffic(MS):
            shell("tc qdisc show")
        time.sleep(1.1)  # The kernel acts on a new carrier within a second.
        try:
            asyncio.run(function())
            failure = ""
        except Exception:
            failure = traceback.format_exc()
        print("\nSCENE", json.dumps([name, failure]))
        shell("ip link del va")


if __name__ == "__main__":
    main()
