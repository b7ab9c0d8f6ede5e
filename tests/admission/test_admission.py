import pickle
import random
from dataclasses import replace

import pytest

from slotwheel.admission import lay_out
from slotwheel.calculus import to_flows
from slotwheel.model import InputError
from slotwheel.model.live import Live
from tests.support import cases
from tests.support.histories import (
    Air,
    Submit,
    flow_of,
    network_of,
    play,
    random_flow,
    random_network,
)
from tests.support.proofs import verify_timeline

TREE = network_of(
    {"r1": ("core", 400), "r2": ("core", 400), "a": ("r1", 100), "b": ("r1", 100), "c": ("r2", 100)}
)


def changed(change):
    return {switch.new.parent for step in change.steps for switch in step.switches}


def paper_flows(case, deadline, **settings):
    network = cases.network_of(case, **settings)
    flows = list(to_flows(network, cases.paper_slas(case, deadline)))
    random.Random(case["seed"]).shuffle(flows)
    return network, flows


def in_eight_batches(case, deadline, **settings):
    network, flows = paper_flows(case, deadline, **settings)
    batches = [Submit(5000 * n, tuple(flows[50 * n : 50 * n + 50])) for n in range(8)]
    result = play(network, batches)
    assert verify_timeline(network, result.flows, result.timeline).ok
    return result.live


def share_of_dsum(trees, deadline):
    admitted = sum(len(in_eight_batches(case, deadline).promises) for case in trees)
    return admitted / sum(case["dsum"][deadline] for case in trees)


def test_eight_batches_reach_95_percent_of_dsum():
    assert share_of_dsum(cases.paper_trees()[:3], "40") >= 0.95


@pytest.mark.long
def test_eight_batches_reach_95_percent_of_dsum_on_all_trees():
    assert share_of_dsum(cases.paper_trees(), "40") >= 0.95


@pytest.mark.parametrize("deadline", ["8", "12", pytest.param("16", marks=pytest.mark.system)])
def test_under_tight_deadlines_eight_batches_beat_one_of_dsum(deadline):
    assert share_of_dsum(cases.paper_trees()[:2], deadline) > 1


def test_half_duplex_batches_reach_the_even_and_odd_figure():
    case = cases.paper_trees()[2]
    assert len(in_eight_batches(case, "24", duplex="half").promises) >= case["half_duplex"]["24"]


@pytest.mark.parametrize("seed", range(8))
def test_a_first_batch_admits_exactly_what_a_plan_does(seed):
    rng = random.Random(seed)
    network = random_network(rng)
    flows = [random_flow(rng, network, f"s{n}", (6, 10, 30)) for n in range(30)]
    admitted = Air(network).admit(flows).admitted
    planned = lay_out(network, flows).reserved_bits
    assert admitted.keys() == planned.keys()


def test_a_few_live_slas_cost_a_large_batch_little():
    network, flows = paper_flows(cases.paper_trees()[0], "40")
    air = Air(network)
    air.admit(flows[:5])
    air.admit(flows[5:])
    assert len(air.live.promises) >= 0.98 * len(lay_out(network, flows).reserved_bits)
    assert not air.violations()


def test_only_the_cells_on_the_route_change_and_their_tables_only_if_they_must():
    air = Air(TREE)
    air.admit([flow_of(TREE, node + "1", node, 10, 40) for node in "abc"])
    change = air.admit([flow_of(TREE, "a2", "a", 10, 40)])
    assert changed(change) == {"a", "r1", "core"}
    assert [s.new.parent for s in change.steps[0].switches if s.new.table != s.old.table] == ["a"]


def test_a_rejected_batch_changes_nothing_and_names_the_full_cell():
    air = Air(TREE)
    air.admit([flow_of(TREE, "big", "a", 90, 40)])
    before = air.live
    change = air.admit([flow_of(TREE, "x", "b", 30, 40), flow_of(TREE, "y", "c", 1, 2)])
    assert (change.steps, air.live) == ((), before)
    lost, never = change.rejected
    assert (lost.kind, never.kind) == ("lost_to_others", "never_fits")
    assert lost.at == "r1"
    assert "r1" in lost.reason


def test_scarce_room_goes_to_the_most_utility_and_evicts_nobody():
    air = Air(TREE)
    air.admit([flow_of(TREE, "cheap", "a", 50, 60, utility=0.1)])
    batch = [flow_of(TREE, f"pays{n}", "b", 40, 60, utility=n) for n in (1, 9, 3)]
    assert air.admit(batch).admitted.keys() == {"pays9"}
    assert "cheap" in air.live.promises


def test_freed_capacity_is_reused():
    air = Air(TREE)
    air.admit([flow_of(TREE, "old", "a", 90, 40), flow_of(TREE, "stays", "c", 10, 40)])
    wish = [flow_of(TREE, "new", "b", 90, 40)]
    assert not air.admit(wish).admitted
    assert changed(air.release(["old"])) == {"a", "r1", "core"}
    assert air.admit(wish).admitted.keys() == {"new"}
    assert not air.violations()


def test_a_held_cell_rejects_only_those_who_need_it():
    air = Air(TREE)
    batch = [flow_of(TREE, node + "1", node, 10, 40) for node in "ac"]
    change = air.admit(batch, held={"r1": "its agent is silent"})
    (rejection,) = change.rejected
    assert ([*change.admitted], rejection.kind, rejection.at) == (["c1"], "unavailable", "r1")
    assert "its agent is silent" in rejection.reason


def test_a_held_cell_is_swept_later():
    air = Air(TREE)
    air.admit([flow_of(TREE, "x", "a", 10, 40)])
    air.release(["x"], held={"r1": "silent"})
    assert set(air.live.cells) == {"r1"}
    assert changed(air.plan(cells_to_free=["r1"])) == {"r1"}


def test_promises_hold_whether_or_not_an_unanswered_switch_happened():
    for has_happened in (False, True):
        air = Air(TREE)
        air.admit([flow_of(TREE, "x", "a", 10, 40), flow_of(TREE, "z", "b", 10, 40)])
        old, change = air.live.cells["a"], air.plan([flow_of(TREE, "y", "a", 10, 40)])
        air.carry_out(
            replace(change, admitted={}),
            lambda switch, h=has_happened: h or switch.new.parent != "a",
        )
        air.live = Live({**air.live.cells, "a": old}, air.live.promises, undecided=frozenset("a"))
        wishes = [flow_of(TREE, "at-r1", "r1", 10, 40), flow_of(TREE, "at-c", "c", 10, 40)]
        assert len(air.admit(wishes, held={"a": "silent"}).admitted) == 2
        assert not air.violations()


def test_a_half_duplex_node_frees_a_slot_before_its_parent_takes_it():
    network = network_of({"ap": ("core", 100)}, duplex="half")
    air = Air(network)
    air.admit([flow_of(network, "first", "ap", 10, 60)])
    change = air.admit([flow_of(network, "heavy", "ap", 60, 60)])
    assert change.admitted.keys() == {"heavy"}
    moved = [
        s.new.parent for step in change.steps for s in step.switches if s.new.table != s.old.table
    ]
    assert moved[:2] == ["ap", "core"]
    assert not air.violations()


def test_a_device_cannot_have_two_capacities():
    air = Air(TREE)
    air.admit([flow_of(TREE, "x", "a", 10, 40, device="phone")])
    with pytest.raises(InputError, match=r"'phone' of SLA 'y' carries the live SLA 'x', which"):
        air.admit([flow_of(TREE, "y", "a", 10, 40, device="phone", capacity_bps=10**6)])


def test_the_order_of_a_batch_does_not_matter_and_a_change_can_be_pickled():
    network, flows = paper_flows(cases.paper_trees()[2], "20")
    air = Air(network)
    air.admit(flows[:60])
    assert pickle.loads(pickle.dumps(air.plan(flows[60:160]))) == air.plan(flows[60:160][::-1])


def test_a_search_that_is_out_of_time_still_answers_safely():
    class Spent:
        def seconds_left(self):
            return 0

        def report(self, done, total):
            pass

    air = Air(TREE)
    first = flow_of(TREE, "x", "a", 10, 40, device="phone")
    air.admit([first])
    change = air.admit([replace(first, id="y"), flow_of(TREE, "z", "b", 10, 40)], timer=Spent())
    assert change.admitted.keys() == {"y"}
    assert "ran out of time" in change.rejected[0].reason
