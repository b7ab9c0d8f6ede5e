import errno
import struct
import sys
from contextlib import closing
from pathlib import Path

import pytest

from slotwheel_agent.drivers import NodeConfig, Refusal, Setup
from slotwheel_agent.drivers.plugins import load
from slotwheel_agent.drivers.taprio import messages
from slotwheel_agent.drivers.taprio.buckets import Bucket, Queue
from slotwheel_agent.drivers.taprio.gates import MOST_GATES, Gate, GateList
from slotwheel_agent.drivers.taprio.interface import read_interface
from slotwheel_agent.drivers.taprio.netlink import Netlink, attribute, attributes

pytestmark = pytest.mark.skipif(
    (sys.platform, sys.byteorder) != ("linux", "little"), reason="needs little-endian Linux"
)


def test_attributes_are_padded_but_state_their_own_length():
    data = attribute(1, b"abcde") + attribute(0x8002, b"")
    assert data == b"\x09\0\x01\0abcde\0\0\0\x04\0\x02\x80"
    assert list(attributes(data)) == [(1, b"abcde"), (2, b"")]


def test_a_gate_list_has_the_kernels_layout():
    options = messages.gate_options(GateList(0x0102, 0x0304, (Gate(True, 0x0506),)))
    assert options == bytes.fromhex(
        "08000500 01000000"  # the clock
        "0c000300 0201000000000000"  # the base time
        "0c000800 0403000000000000"  # the cycle
        "18000200 14000100 08000300 01000000 08000400 06050000"  # the entries
    )


def test_the_longest_list_fits_one_message_and_a_longer_one_is_never_cut():
    gates = GateList(2**62, 2**31 - 1, tuple(Gate(n % 2 == 0, n) for n in range(MOST_GATES + 5)))
    message = messages.Message(3, 1 << 16, messages.ROOT, "taprio", messages.gate_options(gates))
    assert messages.decode(message.encode()) == message
    assert messages.gate_lists(message.options) == (gates, None)
    with pytest.raises(struct.error):
        messages.gate_options(GateList(0, 1, gates.gates * 2))


def test_a_rate_past_32_bits_is_kept_and_a_burst_is_rounded_up():
    options = messages.queue_class_options(Queue(Bucket(5 * 10**9, 321), 0, priority=7))
    found = dict(attributes(options))
    assert struct.unpack("=8xI8xI5I", found[1]) == (1, 2**32 - 1, 0, 2, 2**30, 0, 7)
    assert found[7] == (5 * 10**9).to_bytes(8, "little")


def test_the_running_kernel_answers_and_refuses():
    with closing(Netlink()) as netlink:
        link = read_interface(netlink, "lo")
        assert link.frame_bytes == int(Path("/sys/class/net/lo/mtu").read_text()) + 14
        assert (link.speed_bps, link.shortest_gate_ns, link.classes) == (10**7, 48_000, 1)
        with pytest.raises(OSError) as refusal:
            read_interface(netlink, "no-such-link")
        assert refusal.value.errno == errno.ENODEV


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"interface": "no-such-link"}, "no-such-link: No such device"),
        ({"interface": "x" * 16}, "too long"),
        ({"notice": "1ms"}, "from 10ms"),
        ({"notice": "50"}, "with its unit"),
        ({"longest_table_slots": "401"}, "at most 400"),
        ({"queue": "61s"}, "from 1ms to 60s"),
        ({"link.ap-1": "eth2,02:00"}, "link.ap-1=eth2,02:00 must name a node"),
        ({"link.": "eth2"}, "must name a node"),
        ({"management": "ctl.example.net"}, "must list IP addresses"),
        ({"management": ",".join(["::1"] * 17)}, "at most 16"),
        ({}, "--option interface=NAME"),
    ],
)
async def test_bad_options_are_refused_with_the_cause(tmp_path, options, cause):
    with pytest.raises(Refusal, match=cause):
        driver = load("taprio")(Setup(node="ap", state_dir=tmp_path, options=options))
        try:
            await driver.start(NodeConfig(node="ap", parent="core", slot_ns=10**6))
        finally:
            await driver.close()


async def test_a_root_needs_no_interface(tmp_path):
    driver = load("taprio")(Setup(node="core", state_dir=tmp_path))
    await driver.start(NodeConfig(node="core", slot_ns=125_000))
    assert not driver.report().faults
    await driver.close()
