"""What `dsum` and `auto` promise on any input."""

import pickle
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from dataclasses import replace
from itertools import pairwise
from multiprocessing import get_context
from random import Random

import pytest

from benchmarks import workloads
from slotwheel.admission.search import auto, dsum
from slotwheel.calculus import to_flows
from slotwheel.paper.alternate import on_alternate_slots
from tests.support.planner import (
    brute_force,
    brute_force_equal,
    flow,
    network_of,
    proven,
    rough_problem,
    symmetric,
    tiny_network,
)


@pytest.mark.parametrize("seed", range(50))
def test_every_plan_is_proven_and_auto_is_never_below_dsum(seed):
    network, flows = rough_problem(Random(seed))
    by_dsum = proven(network, flows, dsum(network, flows))
    assert proven(network, flows, auto(network, flows)) >= by_dsum


def test_dsum_equals_brute_force_on_equal_flows():
    for seed in range(150):
        random = Random(seed)
        network = tiny_network(random, most_nodes=5, most_bits=30)
        deadline, link = random.randint(3, 9), random.randint(2, 12)
        flows = [
            flow(f"f{number}", random.choice(network.nodes).id, deadline, link=link)
            for number in range(random.randint(1, 20))
        ]
        found = proven(network, flows, dsum(network, flows))
        assert found == brute_force_equal(network, flows), seed


def test_tiny_mixed_batches_reach_brute_force():
    for seed in range(100):
        random = Random(seed)
        network = tiny_network(random, most_nodes=4, most_bits=24)
        flows = []
        for number in range(random.randint(1, 8)):
            node = random.choice(network.nodes).id
            terms = {"rate": random.randint(1, 6), "utility": random.randint(1, 9), "link": 16}
            device = random.choice([None, None, f"{node}-box"])
            flows.append(flow(f"f{number}", node, random.randint(2, 9), device=device, **terms))
        best = brute_force(network, flows)
        assert proven(network, flows, dsum(network, flows)) == best, seed


def test_one_large_flow_beats_a_denser_small_one():
    network = network_of({"ap": ("root", 10)})
    flows = [flow("small", "ap", 9, utility=2), flow("large", "ap", 9, rate=10, utility=10)]
    assert set(auto(network, flows).reserved_bits) == {"large"}


@pytest.mark.parametrize("seed", range(8))
def test_the_order_of_a_batch_changes_nothing(seed):
    random = Random(seed)
    network, flows = rough_problem(random)
    reordered = replace(network, nodes=network.nodes[::-1])
    assert auto(reordered, random.sample(flows, len(flows))) == auto(network, flows)


def _chain(hops, bits, **settings):
    """The last node, with `hops` links from its devices to the root."""
    names = ["root", *(f"n{number}" for number in range(1, hops))]
    links = {name: (parent, bits) for parent, name in pairwise(names)}
    return network_of(links, **settings), names[-1]


@pytest.mark.parametrize("hops", [1, 2, 5, 14, 200])
@pytest.mark.parametrize("grants", [1, 7, 4000])
def test_a_burst_alone_is_admitted_down_to_the_least_deadline(hops, grants):
    network, node = _chain(hops, 100)
    least = hops + grants - 1
    for deadline, expected in ((least, 1), (least - 1, 0)):
        flows = [flow("only", node, deadline, burst=100 * grants, link=100)]
        assert proven(network, flows, auto(network, flows)) == expected


@pytest.mark.parametrize("hops", [2, 3, 8, 60])
@pytest.mark.parametrize("grants", [1, 7, 4000])
@pytest.mark.parametrize("alignment", [True, False])
def test_half_duplex_relays_pass_a_burst_on_in_alternate_slots(hops, grants, alignment):
    network, node = _chain(hops, 100, duplex="half", alignment=alignment)
    deadline = (hops + 1 if alignment else 2 * hops) + grants - 1
    flows = [flow("only", node, deadline, burst=50 * grants, link=100)]
    assert proven(network, flows, auto(network, flows)) == 1


def test_a_burst_reserves_no_more_than_its_deadline_needs():
    network, node = _chain(2, 1000)
    layout = auto(network, [flow("alarm", node, 11, burst=95)])
    assert layout.reserved_bits == {"alarm": 10}


def test_a_flow_of_no_utility_is_admitted_where_it_costs_nothing():
    network, node = _chain(2, 2)
    flows = [flow(f"paid{n}", node, 9, utility=0.1) for n in range(2)]
    free = flow("free", node, 9, utility=0)
    assert set(auto(network, [free, flows[0]]).reserved_bits) == {"free", "paid0"}
    assert set(auto(network, [free, *flows]).reserved_bits) == {"paid0", "paid1"}


def test_weighted_shares_can_fill_links_to_the_last_bit():
    network = network_of({"market": ("root", 150), "school": ("root", 240)})
    flows = [flow(f"camera{n}", "market", 80, rate=10, burst=100) for n in range(10)]
    flows += [flow(f"class{n}", "school", 160, rate=20, burst=100) for n in range(4)]
    assert proven(network, flows, auto(network, flows)) == 14


def test_an_empty_batch_has_no_cells():
    assert auto(network_of({}), []).cells == {}


def test_a_light_load_gets_plain_round_robins():
    network, flows = symmetric([3, 2, 4], deadline=8000)
    lengths = {len(cell.table) for cell in auto(network, flows).cells.values()}
    assert lengths == {3, 2, 4}


def test_alternate_slots_make_any_method_safe_for_half_duplex():
    carrying = 0
    for seed in range(30):
        network, flows = rough_problem(Random(seed))
        network = replace(network, duplex="half")
        carrying += proven(network, flows, on_alternate_slots(network, flows, dsum)) > 0
    assert carrying >= 20


class Countdown:
    """A timer that runs out after it has been asked so many times."""

    def __init__(self, looks, error=None):
        self.looks, self.error, self.reports = looks, error, []

    def seconds_left(self):
        self.looks -= 1
        return self.looks

    def report(self, done, total):
        self.reports.append((done, total))
        if self.error and len(self.reports) > 3:
            raise self.error


class Pickling(Executor):
    """Runs each job at once, on a copy that has been through pickle as a worker's would."""

    def __init__(self, finish=True):
        self.futures, self.finish = [], finish

    def submit(self, function, /, *arguments):
        self.futures.append(future := Future())
        if self.finish:
            function, arguments = pickle.loads(pickle.dumps((function, arguments)))
            future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


def _too_many_children(roots):
    network = workloads.layered([(3, 3), (2, 3)], Random(1), roots=roots, top_mbps=1000)
    return network, to_flows(network, workloads.different_slas(network, 150, Random(1)))


@pytest.mark.parametrize("looks", [0, 5, 40])
def test_a_search_cut_short_still_gives_a_proven_plan(looks):
    network, flows = _too_many_children(roots=1)
    timer = Countdown(looks)
    layout = auto(network, flows, timer=timer)
    assert proven(network, flows, layout) > 0
    assert layout.stats["cut_short"]
    assert timer.looks > -100
    assert timer.reports == sorted(timer.reports)
    assert all(0 <= done <= total for done, total in timer.reports)


def test_a_progress_report_can_cancel_the_search():
    with pytest.raises(KeyboardInterrupt):
        auto(*_too_many_children(roots=1), timer=Countdown(10**9, KeyboardInterrupt))


@pytest.mark.parametrize("roots", [1, 3])
def test_an_executor_gets_subtrees_and_changes_nothing(roots):
    network, flows = _too_many_children(roots)
    executor = Pickling()
    assert auto(network, flows, executor=executor) == auto(network, flows)
    assert len(executor.futures) >= 3


def test_real_processes_give_the_same_plan():
    network, flows = _too_many_children(roots=3)
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        assert dsum(network, flows, executor=pool) == dsum(network, flows)


def test_workers_that_never_answer_do_not_outlast_the_time_limit():
    network, flows = _too_many_children(roots=3)
    executor = Pickling(finish=False)
    layout = auto(network, flows, timer=Countdown(2), executor=executor)
    assert proven(network, flows, layout) > 0
    assert all(future.cancelled() for future in executor.futures)
