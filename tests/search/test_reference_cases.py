"""The utility that `dsum` and `auto` reach on the reference workloads."""

import subprocess
import sys
from dataclasses import replace

import pytest

from benchmarks import workloads
from slotwheel.admission.bound import upper_bound
from slotwheel.admission.search import auto, dsum
from slotwheel.calculus import to_flows
from slotwheel.model import Sla
from tests.support import cases
from tests.support.planner import flow, network_of, proven, symmetric


def _utility(method, network, slas):
    flows = to_flows(network, slas)
    return proven(network, flows, method(network, flows))


def _on_paper_tree(method, tree, deadline, **settings):
    return _utility(method, cases.network_of(tree, **settings), cases.paper_slas(tree, deadline))


def test_the_papers_example_admits_17():
    network = network_of({f"ap{number}": ("root", 18) for number in range(5)})
    flows = [flow(f"{ap}.{n}", ap, 10) for ap in network.children["root"] for n in range(5)]
    assert proven(network, flows, dsum(network, flows)) == 17


@pytest.mark.parametrize("deadline", ["8", "12", "16", "20", "30", "40", "60"])
def test_dsum_reaches_every_floor(deadline):
    for tree in cases.paper_trees():
        assert _on_paper_tree(dsum, tree, deadline) >= tree["dsum"][deadline], tree["seed"]


@pytest.mark.parametrize("deadline", ["8", "12", "16", "20"])
def test_auto_reaches_the_aligned_floors(deadline):
    for tree in cases.paper_trees():
        floor = max(tree["aligned"][deadline], tree["dsum"][deadline])
        assert _on_paper_tree(auto, tree, deadline) >= floor, tree["seed"]


def test_weighted_cells_come_within_one_percent_of_the_fluid_bound():
    trees = cases.paper_trees()
    admitted = sum(_on_paper_tree(auto, tree, 60) for tree in trees)
    assert admitted >= 0.99 * sum(tree["fluid_bound"] for tree in trees)


@pytest.mark.parametrize("deadline", ["24", "60"])
def test_uneven_shares_beat_alternate_slots_under_half_duplex(deadline):
    for tree in cases.paper_trees()[::5]:
        assert _on_paper_tree(auto, tree, deadline, duplex="half") > tree["half_duplex"][deadline]


@pytest.mark.parametrize(("alignment", "least", "most"), [(True, 95, 125), (False, 64, 64)])
def test_alignment_carries_95_where_the_paper_carries_64(alignment, least, most):
    network, flows = symmetric([5, 5, 5], deadline=12, alignment=alignment)
    assert least <= proven(network, flows, auto(network, flows)) <= most


@pytest.mark.parametrize("duplex", ["full", "half"])
def test_without_alignment_no_promise_rests_on_phases(duplex):
    tree = cases.paper_trees()[0]
    network = cases.network_of(tree, alignment=False, duplex=duplex)
    flows = to_flows(network, cases.paper_slas(tree, 16))
    layout = auto(network, flows)
    admitted = proven(network, flows, layout)
    assert admitted > tree["dsum"]["12"]
    for turn in range(1, 4):
        cells = {}
        for node, cell in layout.cells.items():
            shift = turn * len(network.routes[node]) % len(cell.table)
            cells[node] = replace(cell, table=cell.table[shift:] + cell.table[:shift])
        # Turned tables would collide under half duplex, but they must still be on time.
        turned = replace(layout, cells=cells)
        assert proven(replace(network, duplex="full"), flows, turned) == admitted


@pytest.mark.parametrize("number", range(3))
def test_mixed_classes_beat_both_floors(number):
    tree = cases.mixed_trees()[number]
    utility = _utility(auto, cases.network_of(tree), cases.mixed_slas(tree))
    assert utility > max(tree["cp_sat"], tree["priced"])


def test_every_5g_class_fits_on_a_lightly_loaded_tree():
    milliseconds = (10, 10, 30, 5, 5, 5, 10, 15, 20, 1)
    burst_bytes = (255, 1354, 1354, 255, 1354, 500, 1125, 17_000, 63_000, 56)
    tree = cases.paper_trees()[0]
    slas = [
        Sla(f"c{n}", node, rate_bps=224_000, deadline_ns=ms * 10**6, burst_bits=8 * size)
        for n, (node, ms, size) in enumerate(
            zip(list(tree["demand"])[::2], milliseconds, burst_bytes, strict=False)
        )
    ]
    assert _utility(auto, cases.network_of(tree), slas) == 10


@pytest.mark.parametrize("shape", ["hub of 150", "14 hops", "500 devices", "8,000 slots"])
def test_odd_shapes_come_close_to_the_bound(shape):
    network, slas = workloads.odd_shapes()[f"{shape}, equal"]
    assert _utility(auto, network, slas) >= 0.9 * upper_bound(network, to_flows(network, slas))


def test_a_deep_tree_keeps_its_trunk_fast_for_mixed_deadlines():
    network, slas = workloads.odd_shapes()["14 hops, different"]
    assert _utility(auto, network, slas) >= 0.8 * upper_bound(network, to_flows(network, slas))


def test_planning_equal_flows_loads_no_heavy_library():
    script = (
        "import sys; from tests.support.planner import symmetric;"
        "from slotwheel.admission.search import auto;"
        "assert auto(*symmetric([3, 3, 3], 7)).cells;"
        "assert not {'numpy', 'ortools'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=cases.CASES.parent.parent)
