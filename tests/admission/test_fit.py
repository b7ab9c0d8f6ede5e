import random

import pytest

from slotwheel import plan
from slotwheel.admission.draft import Draft
from slotwheel.admission.fit import fit
from slotwheel.admission.promises import change_of
from slotwheel.calculus import to_flows
from slotwheel.calculus.delay import delay, traffic_of
from slotwheel.calculus.slots import ALL_SLOTS, slots_of
from slotwheel.calculus.waits import wait
from slotwheel.model import UNLIMITED, Cell, Flow, Network, Node, Sla
from slotwheel.model.live import Live
from tests.support.cases import mixed_slas, mixed_trees, network_of, paper_slas, paper_trees
from tests.support.proofs import prove, verify_cells
from tests.support.small_worlds import SECOND, links_of, lone_cells, random_network, random_slas


def with_idle_slots(network, cells, flow, takes=lambda parent, place: True):
    """The cells of its route, with `flow` given all spare bits and the idle slots that it takes."""
    given = {}
    for sender, parent, bits in links_of(network, flow):
        cell = cells.get(parent, Cell(parent))
        table = [
            sender if entry is None and takes(parent, place) else entry
            for place, entry in enumerate(cell.table)
        ]
        slices = cell.slices.get(sender, {})
        more = {**slices, flow.id: bits - sum(slices.values())}
        given[parent] = Cell(parent, tuple(table), {**cell.slices, sender: more})
    return {**cells, **given}


def is_carried(network, cells, flow):
    proof = verify_cells(network, [flow], cells.values(), exact=False)
    return not any(found.kind in ("late", "unstable", "duplex") for found in proof.violations)


def assert_only_added(before, after):
    for parent, old in before.items():
        new = after[parent]
        assert len(new.table) % len(old.table) == 0
        for place, sender in enumerate(new.table):
            assert old.table[place % len(old.table)] in (None, sender)
        for sender, slices in old.slices.items():
            assert slices.keys() <= new.slices[sender].keys()


def fitted(network, live, flows):
    """With spare bits and idle slots alone."""
    draft = Draft(network, live, UNLIMITED)
    fit(draft, flows, rebuild=False)
    change = change_of(draft, {})
    prove(network, live, change)
    moved = {name: promise for step in change.steps for name, promise in step.promises.items()}
    return Live(
        {**live.cells, **draft.changed_cells()}, {**live.promises, **moved, **change.admitted}
    )


def filled_twice(seed, **settings):
    rng = random.Random(seed)
    network = random_network(rng, nodes=rng.randint(2, 6), bits=(8, 60), **settings)
    slas = random_slas(rng, network, count=30, rate=5, deadline=(2, 24), burst=40)
    flows = to_flows(network, slas)
    first = fitted(network, Live(), flows[:5])
    second = fitted(network, first, flows[5:])
    reserved = second.promises
    assert_only_added(first.cells, second.cells)
    admitted = [flow for flow in flows if flow.id in reserved]
    proof = verify_cells(network, admitted, second.cells.values(), exact=False)
    assert proof.violations == (), f"seed {seed}"
    return network, flows, second.cells, reserved, proof


@pytest.mark.parametrize("limit", [3, 10, 4096])
def test_little_is_passed_over_that_would_fit_with_all_that_is_left(limit):
    verdicts = []
    for seed in range(40):
        network, flows, cells, reserved, _ = filled_twice(seed, max_table_slots=limit)
        left = (flow for flow in flows if flow.id not in reserved)
        verdicts += [is_carried(network, with_idle_slots(network, cells, f), f) for f in left]
    assert 200 < len(verdicts) < 1100
    assert sum(verdicts) < 0.005 * len(verdicts)


@pytest.mark.parametrize("limit", [2, 6, 4096])
def test_half_duplex_relays_never_send_while_they_receive(limit):
    relayed = 0
    for seed in range(40):
        _, flows, _, reserved, _ = filled_twice(seed, duplex="half", max_table_slots=limit)
        relayed += sum(flow.id in reserved and flow.node != "n0" for flow in flows)
    assert relayed > 40


def test_without_alignment_every_promise_survives_a_shift_of_each_table():
    for seed in range(30):
        network, flows, cells, reserved, _ = filled_twice(seed, alignment=False)
        rng = random.Random(seed)
        shifted = []
        for cell in cells.values():
            by = rng.randrange(len(cell.table))
            shifted.append(Cell(cell.parent, cell.table[by:] + cell.table[:by], cell.slices))
        assert verify_cells(network, [f for f in flows if f.id in reserved], shifted).ok


def test_the_sum_of_waits_is_never_below_the_replayed_delay():
    rng = random.Random(0)
    ample = {"capacity_bps": 99, "access_capacity_bps": 99}
    nodes = (Node("a"), Node("b", "a", **ample), Node("c", "b", **ample))
    network = Network(slot_ns=SECOND, nodes=nodes)
    tight = 0
    for _ in range(300):
        rate = rng.randint(1, 3)
        flow = Flow("s", "c", "s", rate, rate + rng.choice([0, rng.randint(1, 30)]), 999, 99)
        slots = [[True, *(rng.random() < 0.4 for _ in range(rng.randint(0, 6)))] for _ in "abc"]
        for pattern in slots:
            rng.shuffle(pattern)
        slices = [-(-rate * len(on) // sum(on)) + rng.choice([0, 0, 1, 7]) for on in slots]
        proof = verify_cells(network, [flow], lone_cells(network, flow, slots, slices))
        exact = proof.delays["s"].slots
        grants = [slots_of(len(on), [n for n in range(len(on)) if on[n]]) for on in slots]
        readers = [*grants[1:], ALL_SLOTS]
        waits = [wait(*link, rate, at) for *link, at in zip(grants, slices, readers, strict=True)]
        bound = delay(traffic_of(flow, down=False), rate, waits)
        assert exact <= bound
        tight += exact == bound
    assert tight > 80


def test_one_light_sla_leaves_an_empty_network_to_the_others():
    nodes = (Node("core"), Node("ap", "core", capacity_bps=100, access_capacity_bps=100))
    network = Network(slot_ns=SECOND, nodes=nodes)
    slas = [Sla(f"s{n}", "ap", rate_bps=1, deadline_ns=200 * SECOND) for n in range(60)]
    assert len(fitted(network, Live(), to_flows(network, slas)).promises) == 60


def auto_cases():
    yield network_of(mixed_trees()[0]), mixed_slas(mixed_trees()[0])
    for case, deadline in zip(paper_trees(), (8, 16, 40), strict=False):
        yield network_of(case), paper_slas(case, deadline)


def test_auto_rejects_nothing_that_fits_its_plan():
    for network, slas in auto_cases():
        made = plan(network, slas, time_limit=1)
        cells = {cell.parent: cell for cell in made.cells}
        rejected = {entry.id for entry in made.rejected}
        kinds = {(f.node, f.rate_bits): f for f in to_flows(network, slas) if f.id in rejected}
        assert kinds
        for flow in kinds.values():
            assert not is_carried(network, with_idle_slots(network, cells, flow), flow)
