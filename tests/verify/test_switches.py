"""A switch is proven just when a walk through its slots keeps the budget and ends settled."""

import random
from dataclasses import replace

import pytest

from slotwheel.model import Cell, Flow, Network, Node, ProofError
from slotwheel.model.live import Change, Live, Promise, Reservation, Start, Step, Switch
from slotwheel.verify import prove
from tests.support.queues import PERIOD, levels, longest_wait, random_offsets, service, settled

NODES = (Node("top"), Node("core", "top", capacity_bps=999), Node("ap", "core", capacity_bps=999))
NETWORK = Network(slot_ns=10**9, nodes=NODES)
PEERS = {"ap": "x", "core": "ap", "top": "core"}
RATE = 5


def cell(parent, period, offsets, bits=99, down=False):
    peer = PEERS[parent]
    table = tuple(peer if slot in offsets else None for slot in range(period))
    return Cell(parent, table, **{"downlink_slices" if down else "slices": {peer: {"x": bits}}})


def promise(*budgets, down=False):
    flow, own = Flow("x", "ap", "x", 0, 0, 999, 999, downlink_bits=999), Reservation(RATE, budgets)
    if down:
        flow = replace(flow, downlink_rate_bits=RATE, downlink_burst_bits=RATE)
        return Promise(flow, tuple(PEERS), downlink=own)
    return Promise(replace(flow, rate_bits=RATE, burst_bits=RATE), tuple(PEERS), own)


def is_proven(cells, own, *switches, network=NETWORK, after=None, **live):
    state = Live({each.parent: each for each in cells}, {"x": own}, **live)
    step = Step(switches=switches, promises={"x": after} if after else {})
    try:
        prove(network, state, Change(steps=(step,)))
    except ProofError:
        return False
    return True


def walk(old, new, draining, start, drain_slots, reader):
    """The longest wait, or None if the switch ends above the new table's steady state."""
    begin = start.slot + len(start.bridge)
    end = begin + drain_slots
    offered = [draining * (name == "x") for name in start.bridge]
    offered += service(*new[:2], draining, begin, end)
    held, left = levels(offered, RATE, settled(*old, RATE, start.slot))
    waits = [longest_wait(*each, RATE, reader) for each in (old, new)]
    if None in waits or left > settled(*new, RATE, end):
        return None
    read = [bits for slot, bits in enumerate(held, start.slot) if slot % reader[0] in reader[1]]
    return max(*waits, -(-max(read, default=0) // RATE))


@pytest.mark.parametrize("seed", range(12))
def test_a_random_switch_is_judged_exactly(seed):
    rng, down, padding = random.Random(seed), seed % 3 == 2, 3 * (seed % 2)
    network = replace(NETWORK, packet_size_bits=padding + 1, whole_packets=bool(padding))

    def link(*spare):
        period, offsets = random_offsets(rng, (2, 3, 4, 6, 12))
        return period, offsets, -(-RATE * period // len(offsets)) + rng.choice(spare)

    def first(period, offsets, bits):
        return cell("ap", period, offsets, bits + padding, down)

    for _ in range(25):
        old, onward = link(0, 0, 4), random_offsets(rng, (2, 3, 4, 6))
        new = rng.choice(
            [link(-1, 0, 0, 0, 4), link(0, 2), (*old[:2], old[2] + rng.choice([-4, 4]))]
        )
        draining, drain_slots = new[2] + rng.choice([0, 20, 20]), rng.choice([0, 3, 13])
        starts = tuple(
            Start(
                rng.randrange(PERIOD), tuple(rng.choices(["x", None], k=rng.choice([0, 0, 2, 5])))
            )
            for _ in range(rng.choice([1, 1, 2]))
        )
        drain = first(*new[:2], draining)
        switch = Switch(first(*old), first(*new), PERIOD, starts, drain, drain_slots)
        cells = [switch.old, cell("core", *onward, down=down), cell("top", 1, (0,), down=down)]
        reader = (1, (0,)) if down else onward
        waits = [walk(old, new, draining, start, drain_slots, reader) for start in starts]
        wait = 99 if None in waits else max(waits)
        verdicts = [
            is_proven(cells, promise(budget, 6, 1, down=down), switch, network=network)
            for budget in (wait, wait - 1)
        ]
        if wait > longest_wait(*old, RATE, reader):
            assert not verdicts[1]
        if None in waits:
            assert not verdicts[0]
        elif service(*old[:2], 1, 0, PERIOD) != service(*new[:2], 1, 0, PERIOD):
            assert verdicts[0]


ABOVE = [cell("core", 1, (0,)), cell("top", 1, (0,))]


def test_on_the_same_grants_a_larger_slice_must_run_for_a_period_before_it_counts():
    lean, full = cell("ap", 6, (0, 1), 15), cell("ap", 6, (0, 1), 25)
    own, cells = promise(7, 1, 1), [lean, *ABOVE]
    assert is_proven(cells, own, Switch(lean, full, drain_slots=6))
    assert not is_proven(cells, own, Switch(lean, full, drain_slots=5))
    assert not is_proven(cells, own, Switch(lean, full, drain=lean, drain_slots=6))
    assert is_proven([full, *ABOVE], own, Switch(full, lean))
    assert is_proven([full, *ABOVE], own, Switch(full, cell("ap", 6, (0, 1), 26)))
    starved = cell("ap", 6, (0, 1), 14)
    assert not is_proven(cells, own, Switch(lean, lean, drain=starved, drain_slots=6))


@pytest.mark.parametrize(("old", "new"), [(4, 3), (3, 4)])
def test_a_switchs_period_must_be_one_of_both_tables(old, new):
    was, now, own = cell("ap", old, (old - 1,)), cell("ap", new, (new - 1,)), promise(9, 1, 1)
    assert is_proven([was, *ABOVE], own, Switch(was, now, 12))
    assert not is_proven([was, *ABOVE], own, Switch(was, now, 4))


def test_a_bridge_may_not_take_the_slot_of_a_sender_whose_table_stays():
    was, own = cell("ap", 2, (0,), 10), promise(2, 1, 1)
    assert is_proven([was, *ABOVE], own, Switch(was, was, 2, (Start(0, ("x", None)),)))
    assert not is_proven([was, *ABOVE], own, Switch(was, was, 2, (Start(0, (None, None)),)))
    assert not is_proven([was, *ABOVE], own, Switch(was, was, 1, (Start(0, ("x", None)),)))
    assert not is_proven([was, *ABOVE], own, Switch(was, was, 2, (Start(1, ("top",)),)))


def test_a_sender_cannot_lose_its_slices_and_keep_its_slots():
    was = cell("ap", 1, (0,), 10)
    assert not is_proven([was, *ABOVE], promise(9, 1, 1), Switch(was, Cell("ap", was.table)))


def test_links_that_look_alike_are_each_judged_by_their_own_switch():
    was = [cell(parent, 4, (0,), 20) for parent in PEERS]
    own = promise(4, 4, 4)
    for slots, is_safe in (((1, 1), True), ((1, 0), False), ((0, 1), False)):
        switches = [
            Switch(old, cell(old.parent, 4, (3,), 20), 4, (Start(slot),))
            for old, slot in zip(was, slots, strict=False)
        ]
        assert is_proven(was, own, *switches, network=replace(NETWORK, alignment=False)) == is_safe


ALIGNED = [cell("ap", 4, (0,)), cell("core", 4, (1,)), cell("top", 1, (0,))]


def test_a_wait_is_never_read_at_the_grants_of_the_link_after_next():
    cells = [*ALIGNED[:2], cell("top", 4, (1,))]
    moved = Switch(cells[1], cell("core", 4, (0,)), 4, (Start(2),))
    assert is_proven(cells, promise(4, 4, 4), moved)
    assert not is_proven(cells, promise(1, 4, 4), moved)


@pytest.mark.parametrize(
    ("old", "new", "bridge", "wait"),
    [
        ((1,), (1, 2), (), 2),
        ((1, 3), (1,), (), 3),
        ((1,), (2,), (), 2),
        ((1,), (2,), (None, "ap"), 3),
    ],
)
def test_while_the_next_link_moves_a_wait_is_read_at_all_its_grants(old, new, bridge, wait):
    cells = [ALIGNED[0], cell("core", 4, old), ALIGNED[2]]
    moved = Switch(cells[1], cell("core", 4, new), 4, (Start(2, bridge),), drain_slots=4)
    assert is_proven(cells, promise(wait, 8, 1), moved)
    assert not is_proven(cells, promise(wait - 1, 8, 1), moved)


def test_beside_a_table_in_doubt_only_what_was_proven_counts():
    own, (first, second, third) = promise(1, 4, 1), ALIGNED
    wider = Switch(third, cell("top", 1, (0,), 100))
    assert is_proven(ALIGNED, own, wider, undecided={"core"})
    assert is_proven(ALIGNED, own, wider, undecided={"ap"})
    # The table on record would do for a budget of 4, but the one that was proven needed 7.
    moved = Switch(second, cell("core", 4, (0,)), 4, (Start(2),))
    for budget, is_safe in ((10, True), (9, False)):
        after = promise(budget, 4, 1)
        assert is_proven(ALIGNED, promise(7, 4, 1), moved, after=after, undecided={"ap"}) == is_safe
    assert is_proven(ALIGNED, promise(4, 4, 1), moved, undecided={"top"})
    assert not is_proven(ALIGNED, own, moved, undecided={"top"})
    for new in (cell("ap", 4, (0,), 98), cell("ap", 4, (0, 2))):
        switch = Switch(first, new, 4, (Start(1),))
        assert is_proven(ALIGNED, own, switch)
        assert not is_proven(ALIGNED, own, switch, undecided={"core"})
        assert is_proven(ALIGNED, promise(4, 4, 1), switch, undecided={"core"})
    starved = Switch(first, cell("ap", 4, (0,), 19))
    assert not is_proven(ALIGNED, promise(4, 4, 1), starved, undecided={"core"})
