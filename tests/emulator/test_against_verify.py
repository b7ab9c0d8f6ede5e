"""The emulator and `verify` share no code, so each is a check on the other."""

import random
from dataclasses import replace
from math import lcm

import pytest

from slotwheel.cli.emulation import node_configs
from slotwheel.model import Cell, Flow, Management, Network, Node, Sla
from slotwheel.service.core.virtual import VirtualNetwork
from slotwheel_agent.emulator import loads
from slotwheel_agent.emulator.frames import Piece
from slotwheel_agent.emulator.shaper import WAITING_SLOTS
from slotwheel_agent.emulator.virtual import VirtualForest
from tests.support.emulator import emulated, steady
from tests.support.histories import Release, Submit, play
from tests.support.proofs import verify_cells

AMPLE = 10**13
CYCLE = 12
MBPS = 10**6


def random_plan(chance, *, bursts):
    """A tree of uneven depth with arbitrary tables, and slices that are at least stable."""
    nodes = [Node("n0", access_capacity_bps=AMPLE)]
    for number in range(1, chance.randint(2, 5)):
        parent = chance.choice(nodes).id
        nodes.append(Node(f"n{number}", parent, capacity_bps=AMPLE, access_capacity_bps=AMPLE))
    network = Network(slot_ns=1000, nodes=tuple(nodes))
    flows = []
    for number in range(chance.randint(1, 4)):
        node, rate = chance.choice(nodes).id, chance.randint(1, 9)
        burst = rate + bursts * chance.randint(0, 40)
        device = chance.choice([f"{node}-shared", f"device{number}"])
        flows.append(Flow(f"f{number}", node, device, rate, burst, 500, 10**6))
    carried = {}
    for flow in flows:
        route = network.routes[flow.node]
        for sender, parent in zip((flow.device, *route), route, strict=False):
            carried.setdefault(parent, {}).setdefault(sender, []).append(flow)
    cells = []
    for parent, senders in carried.items():
        length = chance.choice([n for n in (1, 2, 3, 4, 6, CYCLE) if n >= len(senders)])
        table = [*senders, *chance.choices([None, *senders], k=length - len(senders))]
        chance.shuffle(table)
        slices = {
            sender: {
                flow.id: -(-flow.rate_bits * length // table.count(sender))
                + chance.choice([0, 0, 1, 20])
                for flow in own
            }
            for sender, own in senders.items()
        }
        cells.append(Cell(parent, tuple(table), slices))
    return network, flows, cells


def greedy(source, start, stop):
    """One burst, and the full rate ever after."""
    if start == source.from_slot:
        yield Piece(start, source.burst_bits, 0, source.burst_bits, source.deadline_slots)
        start += 1
    if start < stop:
        rate = source.rate_bits
        yield Piece(start, rate, 0, rate * (stop - start), source.deadline_slots)


def worst_over_burst_starts(network, flows, cells, slots=200):
    starts = range(lcm(*(len(cell.table) for cell in cells)))
    runs = [
        emulated(steady(network, flows, cells, start), slots, load_of=lambda _: greedy).counters.up
        for start in starts
    ]
    return {flow.id: max(run[flow.id].worst_delay_slots for run in runs) for flow in flows}


def proven(network, flows, cells):
    proof = verify_cells(network, flows, cells)
    assert proof.ok
    assert all(delay.exact for delay in proof.delays.values())
    return {name: delay.slots for name, delay in proof.delays.items()}


@pytest.mark.parametrize("seed", range(100))
def test_the_worst_delay_of_smooth_traffic_equals_the_proof(seed):
    chance = random.Random(seed)
    network, flows, cells = random_plan(chance, bursts=False)
    window_slots = chance.choice([1, 7, 1024])
    tallies = emulated(steady(network, flows, cells), 200, window_slots=window_slots).counters.up
    assert {sla: t.worst_delay_slots for sla, t in tallies.items()} == proven(network, flows, cells)
    assert all(tallies[flow.id].delivered_bits == 200 * flow.rate_bits for flow in flows)


@pytest.mark.parametrize("seed", range(60))
def test_the_worst_delay_over_every_burst_start_equals_the_proof(seed):
    network, flows, cells = random_plan(random.Random(seed), bursts=True)
    assert worst_over_burst_starts(network, flows, cells) == proven(network, flows, cells)


@pytest.mark.parametrize("seed", range(20))
def test_the_default_traffic_finds_the_worst_burst_by_itself(seed):
    network, flows, cells = random_plan(random.Random(seed), bursts=True)
    delays = proven(network, flows, cells)
    flows = [replace(flow, deadline_slots=delays[flow.id]) for flow in flows]
    tallies = emulated(steady(network, flows, cells), 6000).counters.up
    assert {sla: tally.worst_delay_slots for sla, tally in tallies.items()} == delays
    assert all(tally.kept_promise and not tally.refused_bits for tally in tallies.values())


def turned_down(flows, cells):
    """The same plan with every SLA going the other way."""
    return [
        replace(
            flow,
            rate_bits=0,
            burst_bits=0,
            downlink_rate_bits=flow.rate_bits,
            downlink_burst_bits=flow.burst_bits,
            downlink_bits=flow.link_bits,
        )
        for flow in flows
    ], [Cell(cell.parent, cell.table, {}, cell.slices) for cell in cells]


@pytest.mark.parametrize("seed", range(40))
def test_the_worst_delay_on_the_way_down_equals_the_proof(seed):
    chance = random.Random(seed)
    network, *plan = random_plan(chance, bursts=seed % 2)
    flows, cells = turned_down(*plan)
    delays = proven(network, flows, cells)
    flows = [replace(flow, deadline_slots=delays[flow.id]) for flow in flows]
    configs, window_slots = steady(network, flows, cells), chance.choice([97, 1024])
    counters = emulated(configs, 3000, window_slots=window_slots).counters
    assert {sla: tally.worst_delay_slots for sla, tally in counters.down.items()} == delays
    assert all(tally.delivered_bits == tally.entered_bits for tally in counters.down.values())
    assert not counters.up


@pytest.mark.parametrize("seed", range(8))
def test_what_is_admitted_is_on_time_both_ways_on_every_kind_of_radio(seed):
    chance = random.Random(seed)
    links = {"capacity_bps": 60 * MBPS, "downlink_capacity_bps": 90 * MBPS}
    links |= {"access_capacity_bps": 50 * MBPS}
    nodes = [Node("core"), Node("relay", "core", **links), Node("near", "core", **links)]
    network = Network(
        slot_ns=10**6,
        nodes=(*nodes, Node("far", "relay", **links)),
        duplex=chance.choice(["full", "half"]),
        turnaround_ns=chance.choice([0, 50_000]),
        guard_ns=chance.choice([0, 20_000]),
        uplink_share=chance.choice([None, 0.3]),
        packet_size_bits=4000,
        whole_packets=seed % 2 == 0,
        management=Management(rate_bps=100_000, deadline_ns=10**8) if seed % 3 else None,
    )
    virtual = VirtualNetwork(network)
    for batch in "ab":
        slas = [
            Sla(
                f"{batch}{number}",
                chance.choice(["relay", "near", "far"]),
                rate_bps=chance.choice([0, MBPS, 3 * MBPS]),
                downlink_rate_bps=chance.choice([MBPS, 9 * MBPS]),
                downlink_burst_bits=chance.choice([None, 40_000]),
                deadline_ns=chance.choice([30, 80]) * 10**6,
            )
            for number in range(7)
        ]
        virtual.submit(slas)
        virtual.run_until(virtual.slot + 200)
    configs = node_configs(network, virtual.timeline(), [flow for *_, flow in virtual.spans()])
    forest = emulated(configs, virtual.slot + 300)
    assert len(forest.counters.down) >= 4
    assert not forest.clashes
    for tally in (*forest.counters.up.values(), *forest.counters.down.values()):
        assert (tally.late_bits, tally.refused_bits) == (0, 0)
        assert tally.delivered_bits == tally.entered_bits > 0


def altered(chance, cell):
    table = list(cell.table)
    first, second = chance.randrange(len(table)), chance.randrange(len(table))
    match chance.choice(["swap", "turn", "remove", "give", "trim"]):
        case "swap":
            table[first], table[second] = table[second], table[first]
        case "turn":
            table = table[first:] + table[:first]
        case "remove":
            table[first] = None
        case "give":
            table[first] = chance.choice(list(cell.slices))
        case "trim":
            sender = chance.choice(list(cell.slices))
            trimmed = {sla: max(1, bits - 1) for sla, bits in cell.slices[sender].items()}
            return replace(cell, slices={**cell.slices, sender: trimmed})
    return replace(cell, table=tuple(table))


def test_both_fault_the_same_slas_of_an_altered_plan():
    verdicts = []
    for seed in range(150):
        chance = random.Random(seed)
        network, flows, cells = random_plan(chance, bursts=seed % 3 == 0)
        delays = proven(network, flows, cells)
        flows = [replace(flow, deadline_slots=delays[flow.id]) for flow in flows]
        index = chance.randrange(len(cells))
        cells[index] = altered(chance, cells[index])
        proof = verify_cells(network, flows, cells)
        tallies = emulated(steady(network, flows, cells), 5000).counters.up
        broken = {sla for sla, tally in tallies.items() if not tally.kept_promise}
        assert broken == {violation.sla for violation in proof.violations} - {None}, seed
        verdicts.append(proof.ok)
    assert 30 < sum(verdicts) < 120


@pytest.mark.parametrize("seed", range(10))
def test_how_time_is_cut_into_windows_changes_nothing(seed):
    configs = steady(*random_plan(random.Random(seed), bursts=True))
    for load in (loads.full_rate, loads.packets(50), loads.mixed_packets(7)):
        one, *others = (
            emulated(
                configs, 300, load_of=lambda _, load=load: load, window_slots=slots
            ).counters.up
            for slots in (1024, 1, 13)
        )
        assert all(other == one for other in others)


@pytest.mark.parametrize("seed", range(8))
def test_a_source_over_its_rate_harms_only_itself(seed):
    network, flows, cells = random_plan(random.Random(seed), bursts=True)
    delays = proven(network, flows, cells)
    flows = [replace(flow, deadline_slots=delays[flow.id]) for flow in flows]
    configs, slots, rogue = steady(network, flows, cells), 3000, flows[0]
    forest = VirtualForest(
        configs, lambda sla: loads.flood(5) if sla == rogue.id else loads.full_rate
    )
    forest.run(0, slots)
    in_flight = sum(flow.burst_bits + flow.rate_bits * flow.deadline_slots for flow in flows)
    assert forest.queued_bits <= in_flight + rogue.burst_bits + rogue.rate_bits * WAITING_SLOTS
    forest.drain()

    tally, calm = forest.counters.up.pop(rogue.id), emulated(configs, slots).counters.up
    assert tally.refused_bits > 3 * rogue.rate_bits * slots
    assert tally.refused_bits + tally.delivered_bits == 5 * rogue.rate_bits * slots
    assert forest.counters.up == {sla: each for sla, each in calm.items() if sla != rogue.id}


@pytest.mark.parametrize("seed", range(12))
def test_no_bit_is_late_through_random_batches_releases_and_changes_of_terms(seed):
    chance = random.Random(seed)
    links = {"capacity_bps": 300_000, "access_capacity_bps": 300_000}
    nodes = [Node("core"), Node("relay", "core", **links), Node("near", "core", **links)]
    nodes += [Node(name, "relay", **links) for name in ("left", "right")]
    network = Network(slot_ns=10**6, nodes=tuple(nodes), duplex="full" if seed % 3 else "half")
    homes = {f"f{number}": chance.choice(nodes[1:]).id for number in range(12)}

    def flow(name):
        rate, deadline = chance.randint(3, 30), chance.randint(12, 60)
        burst, duration = rate + chance.choice([0, 90]), chance.choice([None, None, 150])
        return Flow(name, homes[name], name, rate, burst, deadline, 300, duration_slots=duration)

    events = []
    for slot in range(0, 1000, 200):
        events.append(Submit(slot, tuple(map(flow, chance.sample(list(homes), 4))), replace=True))
        events.append(Release(slot + chance.randrange(200), tuple(chance.sample(list(homes), 2))))
    rehearsal = play(network, events)
    forest = emulated(node_configs(network, rehearsal.timeline, rehearsal.flows), 1500)
    assert len(forest.counters.up) >= 4
    assert not forest.clashes
    for tally in forest.counters.up.values():
        assert (tally.late_bits, tally.delivered_bits) == (0, tally.entered_bits)
