"""The proof of a change refuses each way of breaking a promise."""

import random
from dataclasses import replace

import pytest

from slotwheel.admission import Request, admit
from slotwheel.calculus.entries import timed
from slotwheel.model import Cell, CellEntry, FlowSpan, ProofError, Timeline
from slotwheel.model.live import Change, Live, Promise, Reservation, Start, Step, Switch
from tests.support.histories import Air, flow_of, network_of
from tests.support.proofs import prove, verify_cells, verify_timeline

NETWORK = network_of({"ap": ("core", 1000)}, alignment=False)
ALIGNED = replace(NETWORK, alignment=True)
FLOW = flow_of(NETWORK, "x", "ap", 10, 10)
ROUTE = ("ap", "core")


def cell(parent, gap, offset=0, bits=None):
    sender = "x" if parent == "ap" else "ap"
    table = tuple(sender if slot == offset else None for slot in range(gap))
    return Cell(parent, table, {sender: {"x": bits or 10 * gap}})


def live_with(first, second, budgets):
    promise = Promise(FLOW, ROUTE, Reservation(10, budgets))
    return Live({"ap": first, "core": second}, {"x": promise})


def change_to(live, *switches, wait_slots=0, **terms):
    promise = replace(live.promises["x"], uplink=replace(live.promises["x"].uplink, **terms))
    return Change(steps=(Step(switches=switches, promises={"x": promise}, wait_slots=wait_slots),))


def outcome(live, change):
    (step,) = change.steps
    return Live(
        {**live.cells, **{each.new.parent: each.new for each in step.switches}}, step.promises
    )


def replayed(entries):
    timeline = Timeline(slot_ns=NETWORK.slot_ns, cells=tuple(entries), flows=(FlowSpan("x", 0),))
    return verify_timeline(NETWORK, [FLOW], timeline)


def refusal(live, change, network=NETWORK):
    with pytest.raises(ProofError) as caught:
        prove(network, live, change)
    return str(caught.value)


def test_gaps_of_8_2_then_2_2_then_2_8_are_each_safe_but_late_together():
    plans = [(cell("ap", a, a - 1), cell("core", b, b - 1)) for a, b in ((8, 2), (2, 2), (2, 8))]
    assert all(verify_cells(NETWORK, [FLOW], plan).ok for plan in plans)
    starts = (0, 807, 8000)
    entries = tuple(CellEntry(t, c) for t, plan in zip(starts, plans, strict=True) for c in plan)
    assert replayed(entries).delays["x"].slots > FLOW.deadline_slots

    live = live_with(*plans[0], budgets=(8, 2))
    second = change_to(live, Switch(plans[0][0], plans[1][0], period=8))
    prove(NETWORK, live, second)
    live = outcome(live, second)
    third = Switch(plans[1][1], plans[2][1], period=8)
    assert "past its budget of 2" in refusal(live, change_to(live, third))
    assert "past its deadline" in refusal(live, change_to(live, third, budgets=(8, 8)))
    assert "forgets data" in refusal(live, change_to(live, third, budgets=(2, 8)))


def test_a_budget_falls_only_after_its_backlog_has_had_time_to_leave():
    live = live_with(cell("ap", 2, bits=22), cell("core", 2, bits=22), budgets=(8, 2))
    # 6 slots' worth at a surplus of a tenth, and a period and a slot for each link.
    prove(NETWORK, live, change_to(live, budgets=(2, 2), wait_slots=66))
    assert "forgets data" in refusal(live, change_to(live, budgets=(2, 2), wait_slots=65))
    stopped = live_with(cell("ap", 2, bits=22), cell("core", 2), budgets=(8, 2))
    assert "forgets data" in refusal(stopped, change_to(stopped, budgets=(2, 2), wait_slots=9999))
    later = live_with(cell("ap", 2), cell("core", 2, bits=22), budgets=(2, 8))
    prove(NETWORK, later, change_to(later, budgets=(2, 2), wait_slots=63))


def test_a_higher_rate_must_first_have_emptied_the_queues():
    live = live_with(cell("ap", 2, bits=30), cell("core", 2, bits=30), budgets=(2, 2))
    # A burst of 10, four slots' data and the links' latency of 4 slots at 15, at a surplus of 5.
    prove(NETWORK, live, change_to(live, rate_bits=15, wait_slots=22))
    assert "forgets data" in refusal(live, change_to(live, rate_bits=15, wait_slots=21))
    assert "backlog" in refusal(live, change_to(live, rate_bits=16, wait_slots=99))


def test_admission_drains_slack_before_it_spends_it_again():
    live = live_with(cell("ap", 2), cell("core", 2), budgets=(8, 2))
    others = [flow_of(NETWORK, f"at-core{n}", "core", 1, 8) for n in range(7)]
    change = admit(NETWORK, live, Request(flows=others))
    prove(NETWORK, live, change)
    assert (len(change.admitted), change.steps[-1].promises.keys() <= {"x"}) == (7, True)
    hasty = tuple(replace(step, wait_slots=0) for step in change.steps)
    assert "forgets data" in refusal(live, replace(change, steps=hasty))


def test_a_bridge_is_judged_slot_by_slot():
    live = live_with(cell("ap", 4), cell("core", 2), budgets=(4, 2))
    switch = Switch(live.cells["ap"], cell("ap", 4, offset=3), 4, (Start(0, ("x",)),))
    prove(NETWORK, live, change_to(live, switch))
    late = replace(switch, starts=(Start(0, (None, "x")),), drain=cell("ap", 4, 3, bits=80))
    assert "could wait 5 slots" in refusal(live, change_to(live, late))


def test_an_aligned_budget_holds_only_while_the_next_link_stays_in_phase():
    live = live_with(cell("ap", 8), cell("core", 8, 1), budgets=(1, 8))
    prove(ALIGNED, live, change_to(live))
    assert "could wait 8 slots" in refusal(live, change_to(live))
    moved = Switch(live.cells["core"], cell("core", 8, 0), 8, (Start(2),), drain_slots=8)
    assert "'x' -> 'ap' could wait 8" in refusal(live, change_to(live, moved), ALIGNED)


def test_a_switch_is_judged_at_every_slot_in_which_it_may_begin():
    live = live_with(cell("ap", 4), cell("core", 2), budgets=(4, 2))
    old, new = live.cells["ap"], cell("ap", 4, offset=3)
    safe = Switch(old, new, period=4, starts=(Start(1),))
    prove(NETWORK, live, change_to(live, safe))
    drained = replace(
        safe, starts=(Start(0), Start(1)), drain=cell("ap", 4, 3, bits=80), drain_slots=4
    )
    assert "could wait 7 slots" in refusal(live, change_to(live, drained))
    prove(NETWORK, live, change_to(live, drained, budgets=(7, 2)))
    undrained = replace(safe, period=1)
    assert "backlog" in refusal(live, change_to(live, undrained, budgets=(7, 2)))


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        (cell("core", 2, bits=19), "backlog"),
        (cell("core", 2, bits=1001), "overfilled"),
        (Cell("core"), "backlog"),
        (Cell("core", ("ap", None) * 2049, {"ap": {"x": 20}}), "max_table_slots"),
    ],
)
def test_a_bad_table_is_refused(new, fault):
    live = live_with(cell("ap", 4), cell("core", 2), budgets=(4, 2))
    assert fault in refusal(live, change_to(live, Switch(live.cells["core"], new)))


def test_a_switch_must_begin_with_what_is_live():
    live = live_with(cell("ap", 4), cell("core", 2), budgets=(4, 2))
    assert "is live" in refusal(live, change_to(live, Switch(cell("ap", 1), cell("ap", 1))))


def test_an_sla_pinned_by_an_earlier_release_keeps_its_grants_and_slices():
    cells = {"ap": cell("ap", 8), "core": cell("core", 8, 1)}
    live = Live(cells, {"x": Promise(FLOW, ROUTE, pinned_delay_slots=9)})

    def to(new):
        return Change(steps=(Step(switches=(Switch(cells["core"], new, 8),)),))

    prove(ALIGNED, live, to(cell("core", 8, 1, bits=90)))
    for new in (cell("core", 8, 2), cell("core", 8, 1, bits=79)):
        assert "must keep" in refusal(live, to(new), ALIGNED)


def test_a_new_sla_needs_slices_in_cells_that_do_not_switch():
    change = Air(NETWORK).plan([FLOW])
    part = Step(switches=change.steps[0].switches[:1])
    assert "backlog" in refusal(Live(), replace(change, steps=(part,)))


def test_a_parent_cannot_take_a_slot_before_its_half_duplex_child_has_left_it():
    network = replace(NETWORK, duplex="half")
    live = Live({"ap": cell("ap", 2), "core": cell("core", 4, 1)})
    leaves = Switch(live.cells["ap"], cell("ap", 4))
    takes = Switch(live.cells["core"], Cell("core", (None, "ap", "ap", None)))
    prove(network, live, Change(steps=(Step(switches=(leaves,)), Step(switches=(takes,)))))
    for steps in ([(leaves, takes)], [(takes,), (leaves,)]):
        change = Change(steps=tuple(Step(switches=step) for step in steps))
        assert "half duplex" in refusal(live, change, network)
    bridged = replace(leaves, period=4, starts=(Start(0, (None, "x")),))
    assert "half duplex" in refusal(live, Change(steps=(Step(switches=(bridged,)),)), network)


def test_new_terms_cannot_start_before_the_old_data_is_clear():
    air = Air(NETWORK)
    air.admit([FLOW])
    change = air.plan([replace(FLOW, device="another")])
    prove(NETWORK, air.live, change)
    assert "too soon" in refusal(air.live, replace(change, pauses={}))


def test_whatever_random_switches_it_passes_are_on_time():
    rng, verdicts = random.Random(0), []

    def random_cell(parent):
        gap = rng.randint(1, 6)
        return cell(parent, gap, rng.randrange(gap), 10 * gap + rng.choice([0, 0, 7, 40]))

    for _ in range(150):
        live = live_with(cell("ap", 5), cell("core", 5), budgets=(5, 5))
        entries, now = [CellEntry(0, cell) for cell in live.cells.values()], 50
        for parent in rng.choices(ROUTE, k=12):
            new = random_cell(parent)
            drain = replace(new, slices=cell(parent, 20).slices) if rng.random() < 0.5 else None
            switch = Switch(live.cells[parent], new, 60, (Start(rng.randrange(60)),), drain, 6)
            try:
                prove(NETWORK, live, change := change_to(live, switch))
            except ProofError:
                verdicts.append(False)
                continue
            verdicts.append(True)
            entries += timed(switch, now).entries
            live, now = outcome(live, change), timed(switch, now).end_slot
        timeline = Timeline(
            slot_ns=NETWORK.slot_ns, cells=tuple(entries), flows=(FlowSpan("x", 0),)
        )
        assert verify_timeline(NETWORK, [FLOW], timeline).ok
    assert 0.2 < sum(verdicts) / len(verdicts) < 0.8
