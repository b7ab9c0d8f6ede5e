import random
import signal
import subprocess
import sys
from dataclasses import replace

import pytest
from ortools.sat.python import cp_model

from slotwheel import plan
from slotwheel.model import InputError, Network, Node
from slotwheel.paper.milp import conditions, runner
from slotwheel.pinwheel import fits
from tests.support.cases import CASES, network_of, paper_slas, paper_trees
from tests.support.gaps import paper_vector
from tests.support.levels import equal_slas, paper_example, proven, symmetric
from tests.support.small_worlds import SECOND, random_network

both = pytest.mark.parametrize("method", ["milp", "dsum-milp"])


def satisfies_the_conditions(gaps):
    model = cp_model.CpModel()
    tasks = [conditions.one_of(model, [gap]).task for gap in gaps]
    conditions.require_table(model, tasks, 4096)
    model.add_bool_and([task.served for task in tasks])
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    return solver.solve(model) == cp_model.OPTIMAL


def test_the_conditions_are_exactly_is():
    rng = random.Random(1)
    vectors = [(3, 5, 5, 9, 9), (3, 5, 8, 8, 14, 14), (3, 5, 8, 8, 8), (3, 4, 5, 30), (2, 3, 50)]
    vectors += [paper_vector(rng, rng.randint(2, 7)) for _ in range(50)]
    for gaps in vectors:
        shuffled = rng.sample(gaps, len(gaps))
        assert satisfies_the_conditions(shuffled) == fits(gaps, "is", 4096), gaps


@both
def test_the_papers_example_admits_17(method):
    result = proven(*paper_example(), method)
    assert result.utility == 17
    assert result.stats["complete"]


@both
def test_a_cell_that_needs_an_inductive_step(method):
    gaps = (3, 5, 5, 9, 9)
    leaves = [Node(f"a{n}", "r", capacity_bps=k, access_capacity_bps=9) for n, k in enumerate(gaps)]
    network = Network(slot_ns=SECOND, nodes=(Node("r"), *leaves))
    slas = equal_slas({leaf.id: 1 for leaf in leaves}, rate=1, deadline=10)
    assert not proven(network, slas, method).rejected


@pytest.mark.parametrize("seed", range(25))
def test_fast_dsum_and_both_programs_reach_the_same_optimum(seed):
    rng = random.Random(seed)
    network = random_network(rng, nodes=rng.randint(2, 7), bits=(4, 30))
    counts = {
        node: rng.choice((0, 0, 1, 2)) if children else rng.randint(2, 8)
        for node, children in network.children.items()
    }
    slas = equal_slas(counts, rate=rng.randint(1, 2), deadline=rng.randint(4, 14))
    fast = proven(network, slas, "dsum")
    for method in ("milp", "dsum-milp"):
        result = proven(network, slas, method)
        assert result.stats["complete"]
        assert not result.stats["fell_back"]
        assert result.utility == fast.utility


@both
def test_out_of_time_it_still_has_a_plan(method):
    case = paper_trees()[0]
    result = proven(network_of(case), paper_slas(case, 30), method, time_limit=0.05)
    assert result.utility > 0
    assert not result.stats["complete"]


@both
def test_out_of_work_it_gives_the_same_plan_each_time(method, monkeypatch):
    monkeypatch.setattr(runner, "_DEFAULT_WORK", 0.1)
    case = paper_trees()[0]
    network, slas = network_of(case), paper_slas(case, 30)
    first, second = proven(network, slas, method), proven(network, slas[::-1], method)
    assert not first.stats["complete"]
    assert first.cells == second.cells


@both
def test_ctrl_c_stops_the_solver(method):
    script = f"""
import signal, threading
from slotwheel import plan
from tests.support.cases import network_of, paper_slas, paper_trees

def announce(done, total):
    if threading.active_count() > 1:
        print("solving", flush=True)

signal.signal(signal.SIGINT, signal.default_int_handler)
network, slas = network_of(paper_trees()[0]), paper_slas(paper_trees()[0], 60)
try:
    plan(network, slas, method="{method}", time_limit=3600, progress=announce)
except KeyboardInterrupt:
    raise SystemExit(130)
"""
    root = CASES.parent.parent
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, cwd=root
    ) as child:
        try:
            assert child.stdout.readline() == b"solving\n"
            child.send_signal(signal.SIGINT)
            assert child.wait(60) == 130
        finally:
            child.kill()


def test_one_program_for_a_whole_city_is_refused():
    network, slas = symmetric((3000,), (10**6,), deadline=10)
    distinct = [replace(sla, rate_bps=number) for number, sla in enumerate(slas, 1)]
    with pytest.raises(InputError, match="at most 2,000"):
        plan(network, distinct, method="milp")
