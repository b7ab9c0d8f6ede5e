"""The proof of a move refuses one that could strand old data, or make held data late."""

from dataclasses import replace

import pytest

from slotwheel.model import Backup, Cell, Flow, Network, Node, ProofError, Sla
from slotwheel.model.live import Change, Live, Promise, Reservation, Step, Switch
from slotwheel.verify import prove, prove_move

SECOND = 10**9
SLA = Sla("x", "ap", rate_bps=10, downlink_rate_bps=10, deadline_ns=40 * SECOND)
FLOW = Flow("x", "ap", "x", 10, 10, 40, 100, 1, None, 0, 10, 10, 100)
# Either route takes 6 slots.
OWN = Reservation(10, (2, 2, 2))
BEFORE = Promise(FLOW, ("ap", "east", "core"), OWN, OWN)


def network(parent, backup, **link):
    ap = {"capacity_bps": 100, "access_capacity_bps": 100, **link}
    nodes = (
        Node("core"),
        Node("east", "core", capacity_bps=100),
        Node("west", "core", capacity_bps=100, access_capacity_bps=100),
        Node("ap", parent, backups=(Backup(backup, capacity_bps=100),), **ap),
    )
    return Network(slot_ns=SECOND, nodes=nodes, alignment=False)


def cell(parent, *table, bits=40):
    slices = {peer: {"x": bits} for peer in table if peer}
    return Cell(parent, table, slices, slices)


OLD, NEW = network("east", "west"), network("west", "east")
CELLS = {
    "ap": cell("ap", "x", None),
    "east": cell("east", None, "ap"),
    "core": cell("core", "east", "west"),
}
READY = Step(switches=(Switch(Cell("west"), cell("west", None, "ap")),))


def held(lag=6, before=BEFORE, own=OWN, **fields):
    own = replace(own, lag_slots=lag)
    return replace(Promise(FLOW, ("ap", "west", "core"), own, own, replaced=(before,)), **fields)


def fault(promise, *steps, old=OLD, new=NEW, before=BEFORE, dropped=(), **live):
    change = Change(
        steps=steps or (READY,),
        admitted={"x": promise} if promise else {},
        dropped=dict.fromkeys(dropped, ""),
    )
    try:
        prove_move(old, new, Live(CELLS, {"x": before}, **live), change, [SLA])
    except ProofError as error:
        return str(error)
    return ""


def test_the_hold_must_empty_the_old_route_and_leave_time_for_the_new():
    assert fault(held(6)) == fault(held(34)) == ""
    assert "still have data on its old route" in fault(held(5))
    assert "could take 41 slots" in fault(held(35))


@pytest.mark.parametrize(
    ("promise", "words"),
    [
        (None, "a route that the network does not have"),
        (held(route=BEFORE.route), "a route that the network does not have"),
        (held(replaced=()), "forgets data"),
        (held(before=replace(BEFORE, downlink=None)), "forgets data"),
        (held(downlink=replace(OWN, lag_slots=7)), "still have data"),
        (held(uplink=None, downlink=None), "still have data"),
        (held(downlink=None), "needs a budget"),
        (held(flow=replace(FLOW, deadline_slots=41)), "promised less"),
        (held(own=replace(OWN, budgets=(2, 1, 2))), "'ap' -> 'west' could wait 2"),
    ],
)
def test_each_sla_that_crosses_the_node_needs_a_whole_promise_on_the_new_route(promise, words):
    assert words in fault(promise)


def test_a_delay_that_was_found_by_replay_does_not_carry_over_to_the_new_route():
    old, new = (replace(each, alignment=True) for each in (OLD, NEW))
    assert "needs a budget" in fault(held(downlink=None, pinned_delay_slots=6), old=old, new=new)


def test_an_sla_that_is_dropped_needs_no_promise_and_gets_none():
    assert fault(None, dropped=["x"]) == ""
    assert "forgets data" in fault(held(), dropped=["x"])


def test_an_sla_cannot_move_with_data_of_earlier_terms_on_its_way():
    before = replace(BEFORE, replaced=(BEFORE,))
    assert "forgets data" in fault(held(before=before), before=before)


def test_the_hold_is_measured_against_the_promise_that_the_steps_leave():
    slower = replace(BEFORE, uplink=replace(OWN, budgets=(2, 3, 2)))
    step = replace(READY, promises={"x": slower})
    assert fault(held(7, slower), step) == ""
    assert "still have data" in fault(held(6, slower), step)
    assert "forgets data" in fault(held(7), step)


def test_the_steps_keep_the_old_route_and_make_the_new_one_ready():
    closing = Step(switches=(Switch(CELLS["east"], Cell("east")),))
    assert "'ap' -> 'east' is left with a backlog" in fault(held(), READY, closing)
    assert "'ap' -> 'west' is left with a backlog" in fault(held(), Step(switches=()))
    assert "is not known" in fault(held(), undecided=frozenset(["core"]))


def test_the_new_link_must_fit_both_as_a_backup_and_as_the_uplink():
    overfull = Step(switches=(Switch(Cell("west"), cell("west", None, "ap", bits=51)),))
    assert "overfilled" in fault(held(), overfull, new=network("west", "east", capacity_bps=999))
    assert "overfilled" in fault(held(), new=network("west", "east", capacity_bps=79))
    assert "neither a child" in fault(held(), old=network("east", "core"))


def test_a_half_duplex_node_must_be_clear_of_its_new_parent():
    half = {
        "old": network("east", "west", duplex="half"),
        "new": network("west", "east", duplex="half"),
    }
    clashing = Step(switches=(Switch(Cell("west"), cell("west", "ap", None)),))
    assert fault(held(), **half) == ""
    assert "half duplex" in fault(held(), clashing, **half)


def test_lost_grants_count_on_the_old_route_within_the_hold_and_on_the_new_one_after_it():
    own = replace(OWN, rate_bits=20)
    before = replace(BEFORE, uplink=own, downlink=own)

    def safe_holds(**lossy):
        lags = range(6, 35)
        return [n for n in lags if not fault(held(n, before, own), before=before, **lossy)]

    leaving = safe_holds(old=network("east", "west", loss=0.01))
    arriving = safe_holds(new=network("west", "east", loss=0.01))
    assert leaving[0] > 6 and leaving[-1] == 34
    assert arriving[0] == 6 and arriving[-1] == 40 - leaving[0]


def test_no_promise_may_use_a_backup_link():
    own = Reservation(10, (2, 2))
    promise = Promise(replace(FLOW, node="west", device="ap"), ("west", "core"), own, own)
    change = Change(steps=(READY,), admitted={"x": promise})
    with pytest.raises(ProofError, match="neither a child"):
        prove(OLD, Live(CELLS), change, [replace(SLA, node="west", device="ap")])
