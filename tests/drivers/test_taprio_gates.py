import random
from itertools import accumulate

import pytest

from slotwheel_agent.drivers import Entry, NodeConfig
from slotwheel_agent.drivers.taprio.buckets import Bucket, mark, queues
from slotwheel_agent.drivers.taprio.egress import egresses
from slotwheel_agent.drivers.taprio.gates import Gate, GateList, Timetable, shut
from slotwheel_agent.drivers.taprio.interface import Interface
from slotwheel_agent.drivers.taprio.settings import read_settings

SLOT, NOTICE_SLOTS = 1000, 8


def config_of(*uplink, guard_ns=0):
    return NodeConfig(node="ap", parent="core", slot_ns=SLOT, guard_ns=guard_ns, uplink=uplink)


def entry(from_slot, marks, bits=8):
    return Entry(from_slot, tuple("ap" if m == "x" else None for m in marks), {"ap": {"a": bits}})


def uplink_of(config):
    state = {"is_running": True, "has_carrier": True, "carrier_changes": 0}
    interface = Interface(index=1, mtu_bytes=1500, speed_bps=10**11, classes=1, **state)
    return egresses(config, read_settings({"interface": "eth1"}), "eth1", interface)[0]


def timetable_of(config):
    grants = {0: uplink_of(config).grants}
    return Timetable(grants, slot_ns=SLOT, notice_ns=NOTICE_SLOTS * SLOT, shortest_gate_ns=10)


def buckets(config, slot):
    found = queues(config, uplink_of(config), slot, 10**9).slas
    return {sla: queue.bucket for sla, queue in found.items()}


def spans(gates):
    """(start, end, is_open) of each entry, for ever."""
    base = gates.base_ns
    while True:
        edges = [*accumulate((gate.interval_ns for gate in gates.gates), initial=base)]
        base += gates.cycle_ns
        for gate, start, end in zip(gates.gates, edges, edges[1:], strict=False):
            yield start, min(end, base), gate.mask


def on_the_air(lists, until_ns):
    """As the kernel does it: the entry that reaches the next base time gives way at its start."""
    at = lists[0].base_ns
    for running, queued in zip(lists, [*lists[1:], None], strict=True):
        for _, end, is_open in spans(running):
            if at >= until_ns or (queued and queued.base_ns <= end):
                break
            yield at, end, is_open
            at = end


@pytest.mark.parametrize("guard_ns", [0, 100])
def test_the_gate_is_open_in_the_nodes_slots_and_never_else(guard_ns):
    for seed in range(300):
        draw = random.Random(seed)
        starts = accumulate(draw.choices((1, 2, 7, 8, 9, 30), k=5), initial=20)
        uplink = [entry(at, draw.choices("x.", k=draw.randint(1, 9))) for at in starts]
        timetable = timetable_of(config_of(*uplink, guard_ns=guard_ns))
        lists = [shut(17, 333)]
        while queued := timetable.list_after(lists[-1], lists[-1].base_ns // SLOT + 3):
            lists.append(queued)
        open_ns = [0] * 260
        for start, end, is_open in on_the_air(lists, 250 * SLOT):
            assert not is_open or start // SLOT == (end - 1) // SLOT
            open_ns[start // SLOT] += (end - start) * is_open
        for slot in range(240):
            table = [(None,), *(e.table for e in uplink if e.from_slot <= slot)][-1]
            assert open_ns[slot] == (SLOT - guard_ns if table[slot % len(table)] else 0), seed


def test_a_list_starts_a_nanosecond_into_its_slot():
    gates = (Gate(False, 999), Gate(True, 1000), Gate(False, 1000), Gate(False, 10))
    assert timetable_of(config_of(entry(0, "x.."))).list_from(5) == GateList(5001, 3000, gates)


def test_a_switch_that_keeps_the_nodes_slots_leaves_the_kernel_alone():
    timetable = timetable_of(config_of(entry(0, "x."), entry(50, "x.x.x.", bits=99)))
    assert timetable.list_after(timetable.list_from(3), 10) is None


def test_a_switch_learnt_of_late_runs_at_once():
    running = timetable_of(config_of(entry(0, "x."))).list_from(0)
    timetable = timetable_of(config_of(entry(0, "x."), entry(50, "..x")))
    assert timetable.list_after(running, 70) == timetable.list_from(70)


def test_an_even_table_gets_a_bucket_of_one_slice():
    assert buckets(config_of(entry(0, "x...x...", bits=800)), 0) == {"a": Bucket(25_000_000, 100)}


def test_a_bucket_tightens_once_the_first_grant_after_its_switch_has_passed():
    config = config_of(entry(0, "x", bits=800), entry(9, "x...", bits=80))
    assert buckets(config, 8) == {"a": Bucket(100_000_000, 100)}
    assert buckets(config, 13) == {"a": Bucket(2_500_000, 10)}
    # The grant in slot 10 comes two slots after the old table's last.
    config = config_of(entry(0, "x", bits=800), entry(9, "..x.", bits=80))
    assert buckets(config, 10) == {"a": Bucket(5_000_000, 10)}
    assert buckets(config, 11) == {"a": Bucket(2_500_000, 10)}


def test_every_grant_finds_a_slice_in_the_bucket_and_no_turn_outlasts_the_largest():
    for seed in range(300):
        draw = random.Random(seed)
        starts = accumulate((draw.randint(1, 20) for _ in range(2)), initial=0)
        entries = [
            entry(at, draw.choices("x..", k=draw.randint(1, 13)), draw.randint(1, 90_000))
            for at in starts
        ]
        config, last = config_of(*entries), None
        for slot in range(70):
            running = [each for each in entries if each.from_slot <= slot][-1]
            if not running.table[slot % len(running.table)]:
                continue
            # The driver may have set the bucket at any time since the last grant.
            for since in {slot, slot if last is None else last + 1}:
                bucket, bits = buckets(config, since)["a"], running.slices["ap"]["a"]
                turn_bits = 8 * bucket.burst_bytes / (1 - 8 * bucket.bytes_per_second / 10**11)
                assert bits <= turn_bits + 1e-6, seed
                assert turn_bits < max(each.slices["ap"]["a"] for each in entries) + 80, seed
                if last is not None:
                    assert 8 * bucket.bytes_per_second * (slot - last) * SLOT >= bits * 10**9, seed
            last = slot


def test_a_mark_is_the_crc_32_of_the_id():
    assert mark("123456789") == 0xCBF43926
