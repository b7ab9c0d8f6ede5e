"""Links that `slotwheel.plan` has sold out, as configs for the drivers at their two ends."""

from dataclasses import replace
from itertools import pairwise

import slotwheel
from slotwheel.calculus import to_flows
from slotwheel_agent.drivers import Entry, Link, NodeConfig, Source

MS, MBPS, FRAME_BITS = 10**6, 10**6, 1514 * 8


def cases():
    """For each: the configs of core and ap, and the most slots that each SLA may spend there."""
    two_way = [
        slotwheel.Sla(
            f"s{n}",
            ("ap", "ap", "other")[n % 3],
            rate_bps=(1 + n % 4) * 2 * MBPS,
            downlink_rate_bps=(1 + n % 5) * 2 * MBPS,
            burst_bits=(2 + n % 4) * FRAME_BITS,
            deadline_ns=(24 + n % 3 * 6) * MS,
            utility=(1 + n % 4) + (1 + n % 5),
        )
        for n in range(30)
    ]
    many = [
        slotwheel.Sla(
            f"s{n}",
            "ap",
            rate_bps=(1 + n % 3) * MBPS,
            downlink_rate_bps=(2 + n % 5) * MBPS,
            deadline_ns=200 * MS,
            device=f"home-{n % 2}",
        )
        for n in range(30)
    ]
    upward = [
        slotwheel.Sla(f"s{n}", "ap", rate_bps=(3 + n % 3) * 400_000, deadline_ns=120 * MS)
        for n in range(12)
    ]
    return {
        "two-way": _case(
            two_way, 100 * MBPS, slot_ns=2 * MS, guard_ns=100_000, turnaround_ns=20_000
        ),
        "two-way with a wide guard": _case(
            [replace(sla, deadline_ns=4 * sla.deadline_ns) for sla in two_way],
            100 * MBPS,
            slot_ns=6 * MS,
            guard_ns=450_000,
            turnaround_ns=450_000,
        ),
        "many SLAs": _case(many, 100 * MBPS, slot_ns=10 * MS, guard_ns=100_000),
        "as fast as its port": _case(upward, 10 * MBPS, slot_ns=10 * MS),
    }


def _case(slas, capacity_bps, **settings):
    access = {"capacity_bps": capacity_bps, "access_capacity_bps": 100 * capacity_bps}
    nodes = (
        slotwheel.Node("core"),
        *(slotwheel.Node(n, "core", **access) for n in ("ap", "other")),
    )
    network = slotwheel.Network(
        nodes=nodes,
        max_table_slots=48,
        whole_packets=True,
        packet_size_bits=FRAME_BITS,
        alignment=False,
        **settings,
    )
    plan = slotwheel.plan(network, slas)
    assert plan.rejected, "the link is not sold out"
    cells = {cell.parent: cell for cell in plan.cells}
    top, link = cells["core"], Link(capacity_bps, capacity_bps)
    flows = [flow for flow in to_flows(network, slas) if flow.id in top.slices["ap"]]
    up = [Source(f.id, f.device, f.rate_bits, f.burst_bits, f.deadline_slots, 0) for f in flows]
    down = [
        replace(source, rate_bits=f.downlink_rate_bits, burst_bits=f.downlink_burst_bits)
        for source, f in zip(up, flows, strict=True)
        if f.downlink_rate_bits
    ]
    table = tuple(name if name == "ap" else None for name in top.table)
    entry = Entry(0, table, top.slices, top.downlink_slices)
    both = NodeConfig(node="", whole_packets=True, packet_size_bits=FRAME_BITS, **settings)
    return (
        replace(both, node="core", cell=(entry,), links={"ap": link}, downlink_sources=tuple(down)),
        replace(
            both, node="ap", parent="core", uplink=(entry,), links={"core": link}, sources=tuple(up)
        ),
        # The device's own link may take the rest of the deadline.
        {f.id: f.deadline_slots - _longest_gap(cells["ap"].table, f.device) for f in flows},
    )


def _longest_gap(table, sender):
    slots = [slot for slot, name in enumerate(table * 2) if name == sender]
    return max(later - slot for slot, later in pairwise(slots))
