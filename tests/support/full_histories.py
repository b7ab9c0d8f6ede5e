"""Seeded lives of a network with everything in play: both directions, loss, fades and failovers."""

import random
from collections import Counter
from dataclasses import replace

from slotwheel import Backup, InputError, LinkState, Management, Network, Node, Sla
from slotwheel.admission import check_management
from slotwheel.service.core.virtual import VirtualNetwork
from slotwheel_api.v1.agent_pb2 import LinkReport
from tests.support.histories import KBPS, SLOT_NS


def random_network(rng):
    half, count = rng.choice([0, 0, 0, 0.4, 1]), rng.randint(3, 8)
    lossy = rng.random() < 0.3

    def capacity(least=300, most=2500):
        return rng.randint(least, most) * KBPS

    nodes = [Node("n0", access_capacity_bps=capacity())]
    for number in range(1, count):
        parent = rng.choice(nodes[: rng.choice([1, 3, 9])]).id
        others = sorted({f"n{each}" for each in range(count)} - {parent, f"n{number}"})
        backups = rng.sample(others, min(len(others), rng.choice([0, 1, 1, 2])))
        nodes.append(
            Node(
                f"n{number}",
                parent,
                capacity_bps=capacity(),
                downlink_capacity_bps=rng.choice([None, capacity()]),
                access_capacity_bps=capacity(200, 900),
                access_downlink_capacity_bps=rng.choice([None, capacity(200, 900)]),
                duplex="half" if rng.random() < half else None,
                loss=rng.choice([None, 0.002, 0.03]) if lossy else None,
                backups=tuple(Backup(name, capacity_bps=capacity()) for name in backups),
            )
        )
    packet = rng.choice([0, 0, 24])
    network = Network(
        slot_ns=SLOT_NS,
        nodes=tuple(nodes),
        alignment=rng.random() < 0.8,
        turnaround_ns=rng.choice([0, 50_000]),
        uplink_share=rng.choice([None, None, 0.3]),
        packet_size_bits=packet,
        whole_packets=bool(packet) and rng.random() < 0.7,
        management=rng.choice([None, Management(rate_bps=KBPS, deadline_ns=100 * SLOT_NS)]),
        table_period_slots=rng.choice([None, None, None, 48]),
    )
    try:
        check_management(network)
    except InputError:
        return random_network(rng)
    return network


def random_sla(rng, network, name, deadlines):
    up, down = rng.choice([(10, 0), (0, 23), (2, 8), (7, 7), (40, 1), (5, 40)])
    return Sla(
        name,
        rng.choice(network.nodes).id,
        rate_bps=up * KBPS,
        downlink_rate_bps=down * KBPS or None,
        burst_bits=rng.choice([None, None, 120]) if up else None,
        downlink_burst_bits=rng.choice([None, None, 90]) if down else None,
        deadline_ns=rng.choice(deadlines) * SLOT_NS,
        utility=rng.choice([1, 1, 2, 9]),
        preemptible=rng.random() < 0.4,
        error_rate=rng.choice([1e-4, 1e-2]),
        duration_ns=rng.choice([None, None, None, rng.randint(1, 3000) * SLOT_NS]),
    )


def _change_a_link(rng, virtual, network):
    node = rng.choice(network.nodes[1:])
    weaker = node.capacity_bps * rng.choice([1, 3, 7]) // 10
    if rng.random() < 0.5:
        states = [None, None, LinkState(is_down=True), LinkState(capacity_bps=weaker)]
        virtual.set_links({node.id: rng.choice([*states, LinkState(loss=0.02)])})
    else:
        reports = [LinkReport(), LinkReport(is_silent=True), LinkReport(capacity_bps=weaker)]
        virtual.report_links(node.id, {node.parent: rng.choice(reports)})


def full_history(seed):
    """The virtual network once it has lived that life, and a count of what it has seen."""
    rng = random.Random(seed)
    network = random_network(rng)
    deadlines = rng.choice([(8, 12, 16), (12, 25, 60), (30, 60, 120)])
    virtual = VirtualNetwork(network)
    return virtual, live_on(rng, virtual, network, deadlines, [])


def live_on(rng, virtual, network, deadlines, known):
    seen = Counter()
    for turn in range(rng.randint(5, 11)):
        virtual.run_until(virtual.slot + rng.choice([0, 3, 500, 3000]))
        kind, some = rng.random() if known else 0, rng.sample(known, min(len(known), 3))
        if kind < 0.5:
            names = (f"s{turn}.{number}" for number in range(rng.randint(1, 14)))
            batch = [random_sla(rng, network, name, deadlines) for name in names]
            outcome = virtual.submit(batch)
            known += [admission.id for admission in outcome.admitted]
            seen["migrations"] += len(outcome.steps) > 1
            seen["displaced"] += len(outcome.displaced)
            seen["advised"] += any(each.release_to_fit for each in outcome.rejected)
        elif kind < 0.6:
            batch = [random_sla(rng, network, name, deadlines) for name in some]
            seen["replaced"] += len(virtual.submit(batch, replace=True).admitted)
        elif kind < 0.65:
            virtual.release(some)
        elif kind < 0.7:
            network = replace(network, guard_ns=rng.choice([0, 100_000, 300_000]))
            virtual.reload(network)
        else:
            _change_a_link(rng, virtual, network)
            seen["on backups"] += bool(virtual.context.ledger.on_backups())
    virtual.run_until(None)
    seen["cut off"] += sum(span.is_cut_off for span in virtual.timeline().flows)
    return seen
