import random
from itertools import product
from math import prod

import pytest

from slotwheel.model import Sla
from slotwheel.paper.urr.symmetric import greedily_pruned
from tests.support.cases import network_of, paper_slas, paper_trees
from tests.support.levels import paper_example, proven, symmetric
from tests.support.small_worlds import SECOND


def test_the_papers_example_admits_16():
    result = proven(*paper_example(), "urr")
    assert result.utility == 16
    assert {len(cell.table) for cell in result.cells} == {4}


def test_the_widest_level_is_pruned_first():
    assert greedily_pruned([2, 7, 4], 9) == [2, 3, 4]
    assert greedily_pruned([5, 5, 5], 12) == [4, 4, 4]
    assert greedily_pruned([5, 5, 5], 2) == [1, 1, 1]


@pytest.mark.parametrize("seed", range(25))
def test_theorem_1_no_other_pruning_admits_more(seed):
    rng = random.Random(seed)
    degrees = [rng.randint(1, 5) for _ in range(rng.randint(1, 4))]
    deadline = rng.randint(1, sum(degrees) + 1)
    prunings = product(*(range(1, degree + 1) for degree in degrees))
    best = max((prod(kept) for kept in prunings if sum(kept) <= deadline), default=0)
    network, slas = symmetric(degrees, [10**4] * len(degrees), deadline=deadline)
    assert proven(network, slas, "urr").utility == best


@pytest.mark.parametrize("seed", range(10))
def test_the_feasible_region_is_tight(seed):
    rng = random.Random(seed)
    degrees = [rng.randint(1, 4) for _ in range(rng.randint(1, 3))]
    capacities = [rng.randint(100, 1000) for _ in degrees]
    region = proven(*symmetric(degrees, capacities, deadline=1), "urr").stats["feasible_region"]
    rate, deadline = region["largest_rate_bps"], region["least_deadline_slots"]
    assert region["degrees"] == degrees
    assert region["least_deadline_ns"] == deadline * SECOND

    def all_fit(rate, deadline):
        tree = symmetric(degrees, capacities, rate=rate, deadline=deadline)
        return not proven(*tree, "urr").rejected

    assert all_fit(rate, deadline)
    assert not all_fit(rate + 1, 100)
    assert deadline == 1 or not all_fit(1, deadline - 1)


def test_only_a_symmetric_tree_has_a_region():
    network, slas = paper_example()
    at_the_root = Sla("extra", "r", rate_bps=1, deadline_ns=SECOND)
    for batch in (slas[1:], [*slas, at_the_root], []):
        assert "feasible_region" not in proven(network, batch, "urr").stats
    for settings in ({"duplex": "half"}, {"max_table_slots": 4}, {"packet_size_bits": 8}):
        tree = symmetric((5, 5), (18, 100), deadline=10, **settings)
        assert "feasible_region" not in proven(*tree, "urr").stats


@pytest.mark.parametrize("deadline", ["12", "40"])
def test_uneven_trees_get_round_robins_a_little_below_dsum(deadline):
    for case in paper_trees()[:5]:
        network, slas = network_of(case), paper_slas(case, deadline)
        result = proven(network, slas, "urr")
        assert all(len(set(cell.table)) == len(cell.table) for cell in result.cells)
        by_dsum = proven(network, slas, "dsum").utility
        assert 0.8 * by_dsum <= result.utility <= by_dsum
