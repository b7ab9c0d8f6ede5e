"""The proof of a change refuses each way of breaking a promise."""

import random
from dataclasses import replace

import pytest

from slotwheel.model import Cell, CellEntry, FlowSpan, ProofError, Timeline
from slotwheel.model.live import Pin
from slotwheel.switching import Change, Live, Promise, Switch, admit, outcome, prove
from slotwheel.verify import verify_cells, verify_timeline
from tests.support.histories import Air, flow_of, network_of

NETWORK = network_of({"ap": ("core", 1000)})
FLOW = flow_of(NETWORK, "x", "ap", 10, 10)
ROUTE = ("ap", "core")


def cell(parent, gap, offset=0, bits=None):
    sender = "x" if parent == "ap" else "ap"
    table = tuple(sender if slot == offset else None for slot in range(gap))
    return Cell(parent, table, {sender: {"x": bits or 10 * gap}})


def live_with(first, second, **terms):
    promise = Promise(FLOW, ROUTE, 10, **terms)
    return Live({"ap": first, "core": second}, {"x": promise})


def change_to(live, *switches, **terms):
    return Change(promises={"x": replace(live.promises["x"], **terms)}, steps=(switches,))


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

    live = live_with(*plans[0], allowances=(8, 2))
    second = change_to(live, Switch(plans[0][0], plans[1][0], period=8))
    prove(NETWORK, live, second)
    live = outcome(live, second)
    third = Switch(plans[1][1], plans[2][1], period=8)
    assert "past its allowance of 2" in refusal(live, change_to(live, third))
    assert "past its deadline" in refusal(live, change_to(live, third, allowances=(8, 8)))
    assert "forgets data" in refusal(live, change_to(live, third, allowances=(2, 8)))


def test_admission_does_not_spend_the_same_slack_twice():
    live = live_with(cell("ap", 2), cell("core", 2), allowances=(8, 2))
    crowd = [flow_of(NETWORK, f"at-core{n}", "core", 1, 8) for n in range(7)]
    change = admit(NETWORK, live, crowd)
    prove(NETWORK, live, change)
    assert (len(change.admitted), change.promises["x"].allowances) == (4, (8, 2))


def test_a_seam_is_judged_at_every_slot_in_which_it_may_begin():
    live = live_with(cell("ap", 4), cell("core", 2), allowances=(4, 2))
    old, new = live.cells["ap"], cell("ap", 4, offset=3)
    safe = Switch(old, new, period=4, starts=(1,))
    prove(NETWORK, live, change_to(live, safe))
    drained = replace(safe, starts=(0, 1), drain=cell("ap", 4, 3, bits=80), drain_slots=4)
    assert "could wait 7 slots" in refusal(live, change_to(live, drained))
    prove(NETWORK, live, change_to(live, drained, allowances=(7, 2)))
    undrained = replace(safe, period=1)
    assert "backlog" in refusal(live, change_to(live, undrained, allowances=(7, 2)))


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
    live = live_with(cell("ap", 4), cell("core", 2), allowances=(4, 2))
    assert fault in refusal(live, change_to(live, Switch(live.cells["core"], new)))


def test_a_switch_must_begin_with_what_is_live():
    live = live_with(cell("ap", 4), cell("core", 2), allowances=(4, 2))
    assert "is live" in refusal(live, change_to(live, Switch(cell("ap", 1), cell("ap", 1))))


def test_pins_must_suffice_and_be_kept():
    pins = (Pin(8, (0,), 80), Pin(8, (1,), 80))
    live = live_with(cell("ap", 8), cell("core", 8, 1), pins=pins, pinned_delay_slots=9)
    switches = tuple(Switch(Cell(parent), cell) for parent, cell in live.cells.items())
    opening = Change(promises=live.promises, steps=(switches,), admitted=("x",))
    prove(NETWORK, Live(), opening)
    boast = {"x": replace(live.promises["x"], pinned_delay_slots=8)}
    assert "do not meet" in refusal(Live(), replace(opening, promises=boast))

    old = live.cells["core"]
    prove(NETWORK, live, change_to(live, Switch(old, cell("core", 4, 1, bits=80))))
    for new in (cell("core", 4, 0, bits=80), cell("core", 4, 1), cell("core", 3, 1, bits=80)):
        assert "loses a pinned" in refusal(live, change_to(live, Switch(old, new)))


def test_a_new_sla_needs_slices_in_cells_that_do_not_switch():
    change = admit(NETWORK, Live(), [FLOW])
    assert "backlog" in refusal(Live(), replace(change, steps=(change.switches[:1],)))


def test_half_duplex_steps_cannot_be_merged_or_swapped():
    network = network_of({"ap": ("core", 100)}, duplex="half")
    air = Air(network)
    air.admit([flow_of(network, "first", "ap", 10, 60)])
    change = admit(network, air.live, [flow_of(network, "heavy", "ap", 60, 60)])
    for steps in ((change.switches,), change.steps[::-1]):
        assert "half duplex" in refusal(air.live, replace(change, steps=steps), network)


def test_new_terms_cannot_start_before_the_old_data_is_clear():
    air = Air(NETWORK)
    air.admit([FLOW])
    change = admit(NETWORK, air.live, [replace(FLOW, device="another")])
    prove(NETWORK, air.live, change)
    assert "too soon" in refusal(air.live, replace(change, pauses={}))


def test_whatever_random_switches_it_passes_are_on_time():
    rng, verdicts = random.Random(0), []

    def random_cell(parent):
        gap = rng.randint(1, 6)
        return cell(parent, gap, rng.randrange(gap), 10 * gap + rng.choice([0, 0, 7, 40]))

    for _ in range(150):
        live = live_with(cell("ap", 5), cell("core", 5), allowances=(5, 5))
        entries, now = [CellEntry(0, cell) for cell in live.cells.values()], 50
        for parent in rng.choices(ROUTE, k=12):
            new = random_cell(parent)
            drain = replace(new, slices=cell(parent, 20).slices) if rng.random() < 0.5 else None
            switch = Switch(live.cells[parent], new, 60, (rng.randrange(60),), drain, 6)
            try:
                prove(NETWORK, live, change := change_to(live, switch))
            except ProofError:
                verdicts.append(False)
                continue
            verdicts.append(True)
            entries += switch.entries(now)
            live, now = outcome(live, change), entries[-1].from_slot
        timeline = Timeline(
            slot_ns=NETWORK.slot_ns, cells=tuple(entries), flows=(FlowSpan("x", 0),)
        )
        assert verify_timeline(NETWORK, [FLOW], timeline).ok
    assert 0.2 < sum(verdicts) / len(verdicts) < 0.8
