"""Random lives of a network, judged by a replay that knows nothing of promises."""

import random
from collections import Counter
from copy import deepcopy
from dataclasses import replace

import pytest

from slotwheel.admission import lay_out
from slotwheel.model import CellEntry, FlowSpan, Timeline
from tests.support.histories import (
    Air,
    Submit,
    migrations,
    play,
    random_flow,
    random_history,
    random_network,
)
from tests.support.proofs import verify_cells, verify_timeline


def assert_nothing_late(seeds):
    seen = Counter()
    for seed in seeds:
        network, events = random_history(seed)
        result = play(network, events)
        proof = verify_timeline(network, result.flows, result.timeline)
        assert proof.ok, (seed, proof.violations)
        spans = result.timeline.flows
        seen["bursts"] += sum(flow.burst_bits > flow.rate_bits for flow in result.flows)
        seen["ended"] += sum(span.until_slot is not None for span in spans)
        seen["replaced"] += len(spans) - len({span.id for span in spans})
        seen["rejected"] += sum(len(outcome.rejected) for outcome in result.outcomes)
        seen["migrated"] += sum(len(outcome.steps) > 1 for outcome in result.outcomes)
    assert min(seen.values()) > len(seeds) / 10, seen


def test_no_bit_is_late():
    assert_nothing_late(range(20))


@pytest.mark.system
@pytest.mark.parametrize("first", [20, 60])
def test_no_bit_is_late_in_more_histories(first):
    assert_nothing_late(range(first, first + 40))


@pytest.mark.long
@pytest.mark.parametrize("first", range(100, 1100, 250))
def test_no_bit_is_late_in_a_thousand_histories(first):
    assert_nothing_late(range(first, first + 250))


def naive_swaps(network, batches):
    """Plan everything afresh for each batch, and swap all tables at once. Each plan is safe."""
    flows, entries, spans = [], [], []
    for number, batch in enumerate(batches):
        new = [flow for flow in batch.flows if flow.id not in {span.id for span in spans}]
        layout = lay_out(network, [*(replace(flow, utility=1000) for flow in flows), *new])
        if any(flow.id not in layout.reserved_bits for flow in flows):
            continue
        new = [flow for flow in new if flow.id in layout.reserved_bits]
        flows += new
        assert verify_cells(network, flows, layout.cells.values()).ok
        entries += [CellEntry(1001 * number, cell) for cell in layout.cells.values()]
        spans += [FlowSpan(flow.id, 1001 * number) for flow in new]
    return flows, Timeline(slot_ns=network.slot_ns, cells=tuple(entries), flows=tuple(spans))


def test_the_same_judge_fails_a_naive_swap():
    def is_late(seed):
        network, events = random_history(seed)
        batches = [event for event in events if isinstance(event, Submit) and not event.replace]
        proof = verify_timeline(network, *naive_swaps(network, batches))
        return any(violation.kind == "late" for violation in proof.violations)

    assert any(map(is_late, range(60)))


@pytest.mark.parametrize("seed", range(15))
def test_cells_may_fail_to_switch_or_be_held(seed):
    rng = random.Random(seed)
    air = Air(random_network(rng))
    for turn in range(7):
        flows = [random_flow(rng, air.network, f"s{turn}.{n}", (8, 16, 40)) for n in range(6)]
        held = {node.id: "silent" for node in air.network.nodes if rng.random() < 0.1}
        change = air.plan(flows, held=held)
        assert not held.keys() & {
            each.new.parent for step in change.steps for each in step.switches
        }
        before = set(air.live.promises)
        air.carry_out(change, happens=lambda switch: rng.random() < 0.85)
        assert before <= air.live.promises.keys()
        if rng.random() < 0.3:
            air.release(rng.sample(sorted(before), len(before) // 2))
    assert not air.violations()

    air.release(list(air.live.promises))
    assert air.live.cells == {}
    assert air.plan(cells_to_free=air.network.top_down).steps == ()


@pytest.mark.parametrize("seed", range(12))
def test_a_migration_may_stop_at_any_switch_and_be_planned_again(seed):
    rng = random.Random(seed)
    for air, flows, change in migrations(rng, count=1):
        switches = [switch for step in change.steps for switch in step.switches]
        for failing in switches:
            stopped = deepcopy(air)
            stopped.carry_out(change, happens=lambda switch, failing=failing: switch is not failing)
            stopped.now += rng.randrange(50)
            stopped.admit([flow for flow in flows if flow.id not in stopped.live.promises])
            assert air.live.promises.keys() <= stopped.live.promises.keys()
            assert not stopped.violations()
