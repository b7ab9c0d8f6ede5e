import pickle
import random
from dataclasses import replace

import pytest

from slotwheel.model import InputError, to_flows, total_utility
from slotwheel.planner import lay_out
from slotwheel.switching import Live, Submit, admit, outcome, rehearse, retire
from slotwheel.verify import verify_timeline
from tests.support import cases
from tests.support.histories import Air, flow_of, network_of, random_flow, random_network

TREE = network_of(
    {"r1": ("core", 400), "r2": ("core", 400), "a": ("r1", 100), "b": ("r1", 100), "c": ("r2", 100)}
)


def changed(change):
    return {switch.parent for switch in change.switches}


def paper_flows(case, deadline, **settings):
    network = cases.network_of(case, **settings)
    flows = list(to_flows(network, cases.paper_slas(case, deadline)))
    random.Random(case["seed"]).shuffle(flows)
    return network, flows


def in_eight_batches(case, deadline, **settings):
    network, flows = paper_flows(case, deadline, **settings)
    batches = [Submit(5000 * n, tuple(flows[50 * n : 50 * n + 50])) for n in range(8)]
    result = rehearse(network, batches)
    assert verify_timeline(network, result.flows, result.timeline).ok
    return result.live


def share_of_dsum(trees, deadline):
    admitted = sum(len(in_eight_batches(case, deadline).promises) for case in trees)
    return admitted / sum(case["dsum"][deadline] for case in trees)


def test_eight_batches_reach_95_percent_of_dsum():
    assert share_of_dsum(cases.paper_trees()[:3], "40") >= 0.95


@pytest.mark.system
def test_eight_batches_reach_95_percent_of_dsum_on_all_trees():
    assert share_of_dsum(cases.paper_trees(), "40") >= 0.95


@pytest.mark.parametrize("deadline", ["8", "12", "16"])
def test_under_tight_deadlines_eight_batches_beat_one_of_dsum(deadline):
    assert share_of_dsum(cases.paper_trees()[:2], deadline) > 1


def test_half_duplex_batches_reach_the_even_and_odd_figure():
    case = cases.paper_trees()[2]
    assert len(in_eight_batches(case, "24", duplex="half").promises) >= case["half_duplex"]["24"]


def test_nothing_is_pinned_where_alignment_is_off():
    live = in_eight_batches(cases.paper_trees()[2], "12", alignment=False)
    assert live.promises
    assert not any(promise.pins for promise in live.promises.values())


@pytest.mark.parametrize("seed", range(8))
def test_a_first_batch_earns_as_much_as_a_plan(seed):
    rng = random.Random(seed)
    network = random_network(rng)
    flows = [random_flow(rng, network, f"s{n}", (6, 10, 30)) for n in range(30)]
    admitted = Air(network).admit(flows).admitted
    planned = lay_out(network, flows).reserved_bits
    assert total_utility(f for f in flows if f.id in admitted) >= total_utility(
        f for f in flows if f.id in planned
    )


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
    assert [s.parent for s in change.switches if s.new.table != s.old.table] == ["a"]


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
    assert air.admit(batch).admitted == ("pays9",)
    assert "cheap" in air.live.promises


def test_freed_capacity_is_reused():
    air = Air(TREE)
    air.admit([flow_of(TREE, "old", "a", 90, 40), flow_of(TREE, "stays", "c", 10, 40)])
    wish = [flow_of(TREE, "new", "b", 90, 40)]
    assert not air.admit(wish).admitted
    assert changed(air.release(["old"])) == {"a", "r1", "core"}
    assert air.admit(wish).admitted == ("new",)
    assert not air.violations()


def test_a_held_cell_rejects_only_those_who_need_it():
    air = Air(TREE)
    batch = [flow_of(TREE, node + "1", node, 10, 40) for node in "ac"]
    change = air.admit(batch, held={"r1": "its agent is silent"})
    (rejection,) = change.rejected
    assert (change.admitted, rejection.kind, rejection.at) == (("c1",), "unavailable", "r1")
    assert "its agent is silent" in rejection.reason


def test_a_held_cell_is_swept_later():
    air = Air(TREE)
    air.admit([flow_of(TREE, "x", "a", 10, 40)])
    air.carry_out(retire(TREE, air.live, ["x"], held={"r1": "silent"}))
    assert set(air.live.cells) == {"r1"}
    assert changed(retire(TREE, air.live, ())) == {"r1"}


def test_promises_hold_whether_or_not_an_unanswered_switch_happened():
    air = Air(TREE)
    air.admit([flow_of(TREE, "x", "a", 10, 40)])
    change = admit(TREE, air.live, [flow_of(TREE, "y", "b", 10, 40)])
    before = air.live.promises["x"].allowances
    assert change.promises["x"].allowances > before
    assert outcome(air.live, change, ["b", "core"]).promises["x"].allowances == before
    unsure = outcome(air.live, change, ["b", "core"], unknown=["r1"])
    assert unsure.promises == {"x": change.promises["x"]}
    assert unsure.cells["r1"] == air.live.cells["r1"]


def test_a_half_duplex_node_frees_a_slot_before_its_parent_takes_it():
    network = network_of({"ap": ("core", 100)}, duplex="half")
    air = Air(network)
    air.admit([flow_of(network, "first", "ap", 10, 60)])
    change = air.admit([flow_of(network, "heavy", "ap", 60, 60)])
    assert change.admitted == ("heavy",)
    assert [[switch.parent for switch in step] for step in change.steps] == [["ap"], ["core"]]
    assert not air.violations()


def test_a_device_cannot_be_in_two_places():
    air = Air(TREE)
    air.admit([flow_of(TREE, "x", "a", 10, 40, device="phone")])
    with pytest.raises(InputError, match=r"'phone' of SLA 'y' carries the live SLA 'x' at 'a'"):
        air.admit([flow_of(TREE, "y", "b", 10, 40, device="phone")])


def test_the_order_of_a_batch_does_not_matter_and_a_change_can_be_pickled():
    network, flows = paper_flows(cases.paper_trees()[2], "20")
    live = outcome(Live(), admit(network, Live(), flows[:60]))
    change = admit(network, live, flows[60:160])
    assert pickle.loads(pickle.dumps(change)) == admit(network, live, flows[60:160][::-1])


def test_a_search_that_is_out_of_time_still_answers_safely():
    class Spent:
        def seconds_left(self):
            return 0

        def report(self, done, total):
            pass

    air = Air(TREE)
    first = flow_of(TREE, "x", "a", 10, 40, device="phone")
    air.admit([first])
    change = air.admit([replace(first, id="y"), flow_of(TREE, "z", "b", 10, 40)], budget=Spent())
    assert change.admitted == ("y",)
    assert "ran out of time" in change.rejected[0].reason
