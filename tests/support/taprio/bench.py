"""Inside the guest: a driver on the interface va, and what arrives at its other end, vb."""

import asyncio
import json
import multiprocessing
import os
import random
import socket
import struct
import subprocess
import sys
import tempfile
import time
import traceback
from contextlib import asynccontextmanager, contextmanager, suppress
from itertools import count, pairwise
from pathlib import Path
from typing import NamedTuple

from slotwheel_agent.drivers import Entry, NodeConfig, Refusal, Setup
from slotwheel_agent.drivers.taprio import TaprioDriver

MS = 10**6
# Every scene starts at this time, so it meets each table in the same phase on every run.
START_NS = 1_800_000_000 * 10**9
ETHER_TYPE = 0x88B5  # set aside for experiments
EVERY_TYPE = 3
SO_RCVBUFFORCE, SO_SNDBUFFORCE, SO_TIMESTAMPNS = 33, 32, 35
# A frame is stamped a little after it has passed the gate.
PASSAGE_NS = 10_000
# To whom, the type, the mark, its number and when it was offered.
HEADER = struct.Struct("!6s6xHIIq")


class Frame(NamedTuple):
    mark: int
    number: int
    offered_ns: int
    left_ns: int
    size_bytes: int


class Offer(NamedTuple):
    at_ns: int
    mark: int = 0
    size_bytes: int = 100
    interface: str = "va"
    mac: bytes = bytes(6)


class Scenes(list):
    """A decorator that collects the checks of one module."""

    def __call__(self, function):
        self.append(function)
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
async def driver_on(saved=None, node="ap", notify=lambda: None, faults=False, **options):
    state_dir = Path(tempfile.gettempdir(), node)
    state_dir.mkdir(exist_ok=True)
    options = {"interface": "va", **options}
    driver = TaprioDriver(Setup(node=node, state_dir=state_dir, options=options, notify=notify))
    try:
        await driver.start(saved)
        yield driver
        assert faults or not driver.report().faults, driver.report().faults
    finally:
        await driver.close()


async def apply(driver, wanted):
    await driver.stage(wanted)
    await driver.commit(wanted)


async def settle(driver, wanted):
    await apply(driver, wanted)
    await asyncio.sleep(0.15)


async def refusal(call):
    try:
        await call
    except Refusal as found:
        return str(found)
    raise AssertionError("it was accepted")


def traffic(every_ns, marks=(0,)):
    """Offers a 100-byte frame for each mark, again and again."""
    times = (time.time_ns() + every_ns for _ in count())
    return offering(Offer(at_ns, each) for at_ns in times for each in marks)


@contextmanager
def offering(offers, far_ends=("vb",)):
    """Sends each frame at its time. The list fills with those that left."""
    left = []
    sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
    sender.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 1 << 27)
    receivers = [socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for _ in far_ends]
    for receiver, name in zip(receivers, far_ends, strict=True):
        receiver.setblocking(False)
        receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 27)
        receiver.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        # An interface with no other end is watched as it sends.
        receiver.bind((name, EVERY_TYPE if name == "slow" else ETHER_TYPE))

    def send():
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))  # The driver cannot starve it.
        for number, offer in enumerate(offers):
            if (wait_ns := offer.at_ns - time.time_ns()) > 0:
                time.sleep(wait_ns / 1e9)
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, struct.pack("I", offer.mark))
            header = HEADER.pack(offer.mac, ETHER_TYPE, offer.mark, number, time.time_ns())
            with suppress(OSError):  # A full queue drops it.
                sender.sendto(header.ljust(offer.size_bytes), (offer.interface, ETHER_TYPE))

    source = multiprocessing.get_context("fork").Process(target=send)
    source.start()
    try:
        yield left
    finally:
        source.kill()
        source.join()
        sender.close()
        for receiver in receivers:
            with receiver, suppress(BlockingIOError):
                while True:
                    frame, ((_, _, stamp),), _, _ = receiver.recvmsg(1 << 16, 64)
                    seconds, ns = struct.unpack("qq", stamp)
                    left.append(
                        Frame(*HEADER.unpack_from(frame)[2:], seconds * 10**9 + ns, len(frame))
                    )


def slots_with_no_frame(left, slot_ns):
    """Now and then the source oversleeps, and even an open gate has nothing to pass."""
    return {
        slot
        for one, other in pairwise(left)
        if other.number == one.number + 1
        for slot in range(one.left_ns // slot_ns + 1, (other.offered_ns + PASSAGE_NS) // slot_ns)
    }


def assert_on_time(left, wanted, first, end, lapse_ns=0):
    """From `first` to `end`, packets left in every slot of the node's, and in no other.

    The gate may once be open out of turn, for less than `lapse_ns`.
    """
    own = set()
    for slot in range(first, end):
        table = [e for e in wanted.uplink if e.from_slot <= slot][-1].table
        if table[slot % len(table)]:
            own.add(slot)
    used, stray = set(), []
    for frame in left:
        slot, into = divmod(frame.left_ns, wanted.slot_ns)
        if slot in own:
            used.add(slot)
        elif first < slot < end and not (slot - 1 in own and into < PASSAGE_NS):
            stray.append(frame.left_ns)
    starved = own & slots_with_no_frame(left, wanted.slot_ns)
    assert len(starved) < len(own) / 20, f"no frame for {len(starved)} of {len(own)} slots"
    assert not (unused := own - used - starved), f"unused: {sorted(s - first for s in unused)}"
    places = [divmod(ns - first * wanted.slot_ns, wanted.slot_ns) for ns in stray]
    assert not stray or max(stray) - min(stray) < lapse_ns, f"stray slots, and ns in: {places}"


async def watch(driver, before, after, end, lapse_ns=0):
    slot_ns = after.slot_ns
    await settle(driver, before)
    with traffic(slot_ns // 3) as left:
        first = slot_in(10, slot_ns)
        await until(first + 5, slot_ns)
        await apply(driver, after)
        await until(end + 1, slot_ns)
    assert_on_time(left, after, first, end, lapse_ns)
    return left


def hurry_the_qdiscs():
    """Once ksoftirqd is woken, Linux 6.1 sends nothing that is queued until it has run."""
    for name in Path("/proc").glob("[0-9]*/comm"):
        if name.read_text().startswith("ksoftirqd/"):
            os.sched_setscheduler(int(name.parent.name), os.SCHED_FIFO, os.sched_param(2))


def play(scenes):
    """Each on a new pair of interfaces. The arguments are a file of inputs, and names to pick."""
    Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    hurry_the_qdiscs()
    for function in scenes:
        if sys.argv[2:] and function.__name__ not in sys.argv[2:]:
            continue
        shell("ip link add va numtxqueues 4 up type veth peer name vb numtxqueues 4")
        shell("ip link set vb up")
        # The kernel acts on a new carrier within a second. The rest puts its ticks in phase.
        time.sleep(2.5 - time.monotonic() % 1)
        time.clock_settime_ns(time.CLOCK_REALTIME, START_NS)
        try:
            asyncio.run(function())
            failure = ""
        except Exception:
            failure = traceback.format_exc()
        print("\nSCENE", json.dumps([function.__name__, failure]))
        shell("ip link del va")
