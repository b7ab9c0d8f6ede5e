import random
from dataclasses import replace
from math import lcm

import pytest

from slotwheel.model import Cell, CellEntry, Flow, FlowSpan, Network, Node, Timeline
from slotwheel.verify.timeline import journey
from tests.support.proofs import verify_cells, verify_timeline
from tests.support.slow_replay import worst_delay

CHAIN = Network(
    slot_ns=10**9,
    nodes=(
        Node("root"),
        Node("relay", "root", capacity_bps=1000),
        Node("ap", "relay", capacity_bps=1000, access_capacity_bps=1000),
    ),
)
LINKS = (("device", "ap"), ("ap", "relay"), ("relay", "root"))


def random_flow(rng):
    rate = rng.randint(1, 4)
    return Flow("f", "ap", "device", rate, rate + rng.choice([0, 0, 1, 5, 17]), 200, 1000)


def random_cell(rng, flow, sender, parent, lengths=(1, 2, 3, 4, 6, 8, 12)):
    length = rng.choice(lengths)
    grants = rng.sample(range(length), rng.randint(1, length))
    least = -(-flow.rate_bits * length // len(grants))
    table = tuple(sender if slot in grants else None for slot in range(length))
    return Cell(parent, table, {sender: {"f": least + rng.choice([0, 0, 1, 6])}})


@pytest.mark.parametrize("seed", range(150))
def test_a_plans_delay_is_the_worst_over_every_burst_start(seed):
    rng = random.Random(seed)
    flow = random_flow(rng)
    cells = [random_cell(rng, flow, *link) for link in LINKS]
    entries = [CellEntry(0, cell) for cell in cells]
    cycle = lcm(*(len(cell.table) for cell in cells))
    replayed = max(
        worst_delay(CHAIN, flow, entries, 0, 5 * cycle + 10, burst_slot=slot)
        for slot in range(cycle)
    )

    exact = verify_cells(CHAIN, [flow], cells).delays["f"]
    bound = verify_cells(CHAIN, [flow], cells, exact=False).delays["f"]

    assert (exact.slots, exact.exact) == (replayed, True)
    assert bound.slots >= replayed
    for deadline, ok in ((replayed, True), (replayed - 1, False)):
        tight = replace(flow, deadline_slots=deadline)
        assert verify_cells(CHAIN, [tight], cells, exact=False).ok is ok


def random_timeline(rng, flow, last_slot):
    entries = [
        CellEntry(slot, random_cell(rng, flow, *link))
        for link in LINKS
        for slot in (0, *sorted(rng.sample(range(1, last_slot), rng.randint(0, 3))))
    ]
    span = FlowSpan("f", rng.randrange(10), last_slot - rng.randrange(10))
    return Timeline(slot_ns=CHAIN.slot_ns, cells=tuple(entries), flows=(span,))


@pytest.mark.parametrize("seed", range(60))
def test_a_timelines_delay_is_the_worst_over_every_burst_start(seed):
    rng = random.Random(seed)
    flow = random_flow(rng)
    timeline = random_timeline(rng, flow, 50)
    (span,) = timeline.flows
    replayed = max(
        worst_delay(CHAIN, flow, timeline.cells, 0, span.until_slot, burst_slot=slot)
        for slot in range(span.from_slot, span.until_slot)
    )
    assert verify_timeline(CHAIN, [flow], timeline).delays["f"].slots == replayed


@pytest.mark.parametrize("seed", range(20))
def test_skipping_long_stretches_changes_nothing(seed):
    rng = random.Random(seed)
    flow = random_flow(rng)
    flow = replace(flow, burst_bits=flow.rate_bits, deadline_slots=60)
    timeline = random_timeline(rng, flow, 6000)
    (span,) = timeline.flows
    replayed = worst_delay(CHAIN, flow, timeline.cells, span.from_slot, span.until_slot)
    assert verify_timeline(CHAIN, [flow], timeline).delays["f"].slots == replayed


@pytest.mark.parametrize("seed", range(60))
def test_the_link_by_link_bound_is_never_below_the_replay(seed, monkeypatch):
    rng = random.Random(seed)
    flow = random_flow(rng)
    timeline = random_timeline(rng, flow, 300)
    exact = verify_timeline(CHAIN, [flow], timeline).delays["f"]

    cross = journey._Replay._cross

    def too_long_for_whole_routes(self, start, stop):
        if len(self.backlog) > 1:
            raise journey._TooLong
        cross(self, start, stop)

    monkeypatch.setattr(journey._Replay, "_cross", too_long_for_whole_routes)
    bound = verify_timeline(CHAIN, [flow], timeline).delays["f"]

    assert not bound.exact
    assert bound.slots >= exact.slots


def test_the_phase_aware_bound_is_never_below_the_replay():
    rng = random.Random(0)
    helped = 0
    for _ in range(1500):
        flow = random_flow(rng)
        cells = []
        for sender, parent in LINKS:
            stride, turns = rng.choice([1, 2, 3, 4]), rng.choice([1, 2, 3, 4])
            first = rng.randrange(stride)
            own = {
                first + stride * turn for turn in rng.sample(range(turns), rng.randint(1, turns))
            }
            table = tuple(sender if slot in own else None for slot in range(stride * turns))
            bits = -(-flow.rate_bits * len(table) // len(own)) * rng.choice([1, 2, 3])
            cells.append(Cell(parent, table, {sender: {"f": bits}}))
        exact = verify_cells(CHAIN, [flow], cells).delays["f"].slots
        bound = verify_cells(CHAIN, [flow], cells, exact=False).delays["f"].slots
        phase_free = verify_cells(replace(CHAIN, alignment=False), [flow], cells).delays["f"].slots
        assert exact <= bound <= phase_free
        helped += bound < phase_free
    assert helped > 300
