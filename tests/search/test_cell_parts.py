"""The small algorithms behind the kinds of cell, each against a direct computation."""

from itertools import permutations, product
from random import Random

import pytest

from slotwheel.admission.search.allocations import Mask, allocation_in
from slotwheel.admission.search.effort import Meter
from slotwheel.admission.search.kinds.assignment import assign
from slotwheel.admission.search.kinds.ranking import FULL, Ranking
from slotwheel.model import UNLIMITED


def test_assignment_is_optimal():
    random = Random(0)
    for _ in range(200):
        rows, columns = random.randint(1, 5), random.randint(1, 5)
        values = [[random.randint(0, 9) for _ in range(columns)] for _ in range(rows)]
        best = max(
            sum(values[row][column] for row, column in enumerate(order[:rows]) if column < columns)
            for order in permutations(range(max(rows, columns)))
        )
        pairs = assign(values)
        assert len({row for row, _ in pairs}) == len({c for _, c in pairs}) == min(rows, columns)
        assert sum(values[row][column] for row, column in pairs) == best


@pytest.mark.parametrize("price", [0, 20, 90])
def test_ranking_lists_every_better_solution_in_order(price):
    random = Random(price)
    for _ in range(40):
        levels = [
            [(0, 0, None)] + [(1 / gap, random.randint(1, 20), gap) for gap in (2, 3, 5, 8)]
            for _ in range(random.randint(1, 4))
        ]
        fitting = [each for each in product(*levels) if sum(o[0] for o in each) <= FULL]
        values = sorted((sum(option[1] for option in each) for each in fitting), reverse=True)
        to_beat = values[0] - 6.5
        ranking = Ranking(levels, price, to_beat, Meter(UNLIMITED, 1))
        listed = [value for value, _ in ranking.best_first(lambda _: True, 10**9)]
        assert listed == [value for value in values if value > to_beat]


@pytest.mark.parametrize("skip", [2, 3, 4, 7])
@pytest.mark.parametrize("turns", range(1, 14))
def test_a_lane_states_the_real_gap_and_the_wait_for_the_uplink(skip, turns):
    mask = Mask(skip, aligned=True)
    table = mask.stretch(list(range(turns)))
    assert set(table[::skip]) == {None}
    last, ages = {}, {}
    for slot, sender in enumerate(table * 3):
        if len(last) > turns:
            ages[slot] = max(slot - since for who, since in last.items() if who is not None)
        last[sender] = slot
    allocation = allocation_in(mask, turns)
    assert max(ages.values()) == allocation.length
    assert max(age for slot, age in ages.items() if slot % skip == 0) <= allocation.cost
    assert mask.most_turns(allocation.cost, allocation.length) == turns
