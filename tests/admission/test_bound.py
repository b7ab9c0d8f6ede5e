import random
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate

import pytest
from ortools.linear_solver import pywraplp

from slotwheel import plan
from slotwheel.admission.bound import curves, upper_bound
from slotwheel.calculus import to_flows
from slotwheel.model import Network, Node, Sla
from slotwheel.planning.methods import METHODS
from tests.support.cases import mixed_slas, mixed_trees, network_of, paper_slas, paper_trees
from tests.support.raw_tables import best_utility
from tests.support.small_worlds import SECOND, links_of, random_network, random_slas


def bound_of(network, slas):
    return upper_bound(network, to_flows(network, slas))


def exhaust(seeds, longest):
    """Checks the bound on each tiny case, and counts those where it is both met and of use."""
    tight = 0
    for seed in seeds:
        rng = random.Random(seed)
        duplex = "half" if seed % 4 == 0 else "full"
        network = random_network(rng, nodes=rng.randint(2, 3), bits=(2, 4), duplex=duplex)
        slas = random_slas(rng, network, count=4, rate=1 + seed % 2, deadline=(2, 6), burst=4)
        flows = to_flows(network, slas)
        best = best_utility(network, flows, longest - (duplex == "half"))
        bound = upper_bound(network, flows)
        assert bound >= best, f"seed {seed}"
        tight += 0 < best == bound < sum(sla.utility for sla in slas)
    return tight


def test_no_short_tables_beat_the_bound():
    assert exhaust(range(40), longest=3) >= 10


@pytest.mark.system
def test_no_longer_tables_beat_the_bound():
    assert exhaust(range(100, 130), longest=4) >= 8


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("seeds", "count"), [(12, 14), pytest.param(40, 25, marks=pytest.mark.system)]
)
def test_no_method_beats_the_bound(method, seeds, count):
    seeds, count = (seeds // 4, 6) if "milp" in method else (seeds, count)
    for seed in range(seeds):
        rng = random.Random(seed)
        network = random_network(rng, nodes=4, bits=(4, 30), duplex=rng.choice(["full", "half"]))
        slas = random_slas(rng, network, count=count, rate=4, deadline=(2, 14), burst=20)
        made = plan(network, slas, method=method, time_limit=2 if "milp" in method else None)
        assert made.utility <= made.upper_bound == bound_of(network, slas), f"seed {seed}"


@pytest.mark.parametrize("deadline", ["8", "12", "16", "20", "60"])
def test_deadlines_bring_the_bound_close_to_known_plans(deadline):
    known = bounds = 0
    for case in paper_trees():
        reached = case["aligned"].get(deadline, case["dsum"][deadline])
        bound = bound_of(network_of(case), paper_slas(case, deadline))
        assert reached <= bound <= case["fluid_bound"]
        known, bounds = known + reached, bounds + bound
    assert bounds <= 1.11 * known


def test_ninety_five_is_the_most_on_a_five_by_five_by_five_tree():
    ample = {"capacity_bps": 1000, "access_capacity_bps": 1000}
    relays = [Node(f"r{n}", "core", **ample) for n in range(5)]
    points = [Node(f"{relay.id}a{n}", relay.id, **ample) for relay in relays for n in range(5)]
    network = Network(slot_ns=SECOND, nodes=(Node("core"), *relays, *points))
    slas = [
        Sla(f"{point.id}.{n}", point.id, rate_bps=1, deadline_ns=12 * SECOND)
        for point in points
        for n in range(5)
    ]
    assert bound_of(network, slas) == 95


def airtime_optimum(network, flows):
    solver = pywraplp.Solver.CreateSolver("GLOP")
    airtime = {node: solver.Constraint(0, 1) for node in network.by_id}
    for flow in flows:
        share = solver.NumVar(0, 1, flow.id)
        solver.Objective().SetCoefficient(share, flow.utility)
        for _, parent, bits in links_of(network, flow):
            airtime[parent].SetCoefficient(share, flow.rate_bits / bits)
    solver.Objective().SetMaximization()
    assert solver.Solve() == solver.OPTIMAL
    return solver.Objective().Value()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("many_kinds", "slack"), [(20_000, 1.005), (0, 1.06)])
def test_with_loose_deadlines_it_is_the_airtime_optimum(monkeypatch, many_kinds, slack, seed):
    monkeypatch.setattr("slotwheel.admission.bound._MANY_KINDS", many_kinds)
    rng = random.Random(seed)
    network = random_network(rng, nodes=12, bits=(500, 4000))
    slas = random_slas(rng, network, count=400, rate=90, deadline=(3000, 3600))
    slas = [replace(sla, rate_bps=sla.rate_bps + 9, utility=rng.randint(1, 10**6)) for sla in slas]
    optimum = airtime_optimum(network, to_flows(network, slas))
    assert optimum * (1 - 1e-6) <= bound_of(network, slas) <= optimum * slack


def test_mixed_trees_are_bounded_by_their_airtime_whatever_the_order():
    for case in mixed_trees():
        network, slas = network_of(case), mixed_slas(case)
        bound = bound_of(network, slas)
        assert case["priced"] <= bound < airtime_optimum(network, to_flows(network, slas))
        assert bound == bound_of(network, slas[::-1])


@pytest.mark.parametrize(
    ("utilities", "expected"),
    [([0.1] * 5, 0.3), ([0] * 5, 0), ([], 0), ([10**12] * 4, 3 * 10**12), ([0.1, 0.2], 0.3)],
)
def test_a_cell_that_is_exactly_full_is_counted_in_decimals(utilities, expected):
    network = Network(slot_ns=SECOND, nodes=(Node("ap", access_capacity_bps=3),))
    slas = [
        Sla(f"s{n}", "ap", rate_bps=1, deadline_ns=100 * SECOND, utility=utility)
        for n, utility in enumerate(utilities)
    ]
    assert bound_of(network, slas) == expected


def test_utilities_of_very_different_sizes_round_up():
    network = Network(slot_ns=SECOND, nodes=(Node("ap", access_capacity_bps=9),))
    slas = [
        Sla(f"s{n}", "ap", rate_bps=1, deadline_ns=9 * SECOND, utility=utility)
        for n, utility in enumerate([1e-300, 1 / 3, 1e12])
    ]
    assert 10**12 + Fraction(1, 3) <= bound_of(network, slas) < 1.000001e12


def costs(curve):
    return list(accumulate((cost for units, cost in curve for _ in range(units)), initial=0))


def test_curves_are_never_raised():
    rng = random.Random(1)
    for _ in range(200):
        runs = [(rng.randint(1, 4), rng.randint(100, 900)) for _ in range(rng.randint(1, 90))]
        exact = costs(sorted(runs, key=lambda run: run[1]))
        for thinned, true in zip(
            costs(curves.merged(runs, curves.Detail(1, 48, 8, 1))), exact, strict=True
        ):
            assert true * 8 // 9 <= thinned <= true
        lines = [(rng.randint(1, 9), 0), *((rng.randint(1, 60), rng.randint(0, 300)) for _ in runs)]
        top = rng.randint(0, 30)
        highest = [max(slope * y - offset for slope, offset in lines) for y in range(top + 1)]
        assert costs(curves.envelope(lines, top)) == highest
