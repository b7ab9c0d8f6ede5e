"""The promises of `schedule` and `fits`, and what the search adds to IS."""

import random
from fractions import Fraction
from itertools import combinations_with_replacement, product

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from slotwheel.pinwheel import METHODS, Verdict, fits, schedule
from tests.support.gap_strategies import ANY_GAP, filling, near_full
from tests.support.gaps import five_sixths, meets, paper_vector
from tests.support.properties import examples


def has_a_schedule(gaps):
    """Strike out the states that lead nowhere, until none is left or all lead on."""
    states = set(product(*(range(1, gap + 1) for gap in gaps)))
    while True:
        alive = {
            state
            for state in states
            if any(
                tuple(gap if task == served else state[task] - 1 for task, gap in enumerate(gaps))
                in states
                for served in range(len(gaps))
            )
        }
        if alive == states:
            return bool(alive)
        states = alive


@pytest.mark.parametrize("method", ["sxy", "is", "auto"])
@examples(60)
@given(gaps=near_full(14).flatmap(st.permutations), limit=st.sampled_from((4096, 64, 20, 8)))
def test_tables_meet_their_gaps_and_limit_and_fits_keeps_its_word(method, gaps, limit):
    assume(fits(tuple(sorted(gaps)), method, limit))
    table = schedule(gaps, method, max_slots=limit).table
    assert meets(gaps, table)
    assert len(table) <= limit


def test_auto_schedules_what_is_misses_below_five_sixths():
    for gaps in five_sixths():
        assert meets(gaps, schedule(gaps).table), gaps


@examples(200)
@given(filling(Fraction(5, 6)) | filling(Fraction(5, 6), st.integers(20, 400), (30, 150)))
def test_auto_schedules_every_vector_at_five_sixths(gaps):
    assert meets(gaps, schedule(gaps).table)


def test_auto_schedules_more_than_is():
    rng = random.Random(3)
    vectors = [paper_vector(rng, 7) for _ in range(60)]
    by_is = {gaps for gaps in vectors if schedule(gaps, "is").table}
    by_auto = {gaps for gaps in vectors if (t := schedule(gaps).table) and meets(gaps, t)}
    assert by_is < by_auto


def test_verdicts_agree_with_plain_elimination():
    small = [gaps for n in (2, 3, 4) for gaps in combinations_with_replacement(range(1, 8), n)]
    dense = [(3, 4, 5, 8), (2, 4, 7, 10), (3, 4, 7, 8, 8), (3, 5, 5, 8, 8), (3, 5, 6, 7, 7)]
    for gaps in [*small, *dense]:
        assert schedule(gaps).schedulable == has_a_schedule(gaps), gaps


@examples(200)
@given(st.lists(st.integers(3, 9) | ANY_GAP, min_size=5, max_size=5))
def test_five_tasks_are_always_decided_and_consistently(gaps):
    verdict = schedule(gaps)
    assert verdict.schedulable is not None
    if verdict.schedulable:
        assert meets(gaps, verdict.table)
    else:
        assert schedule([min(gap, 16) for gap in gaps]).schedulable is False


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize(
    "gaps", [(2, 3, 10**30), (3, 4, 4, 10**9), (2, 3, *[10**6] * 300), (2, 4, 5, 1000, 1000)]
)
def test_short_gaps_can_leave_no_room_for_any_other(gaps, method):
    assert schedule(gaps, method) == Verdict(False)


@pytest.mark.parametrize("method", METHODS)
def test_density_is_exact(method):
    assert schedule([49] * 49, method).schedulable
    assert schedule([2, 4, 8, 8], method).schedulable
    assert schedule([2, 4, 8, 8, 10**40], method) == Verdict(False)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("gaps", "limit"), [((4, 4, 6, 6, 6), 11), ((9, 9, 9), 2), ((2, 4, 4), 3)])
def test_a_table_limit_is_no_proof(gaps, limit, method):
    assert schedule(gaps, method, max_slots=limit) == Verdict(None)
    assert not fits(gaps, method, limit)
    assert schedule(gaps, method, max_slots=limit + 1).schedulable


def test_exact_decides_what_auto_gives_up_on():
    rng = random.Random(5)
    vectors = (paper_vector(rng, 7) for _ in range(300))
    hard = next(gaps for gaps in vectors if schedule(gaps).schedulable is None)
    verdict = schedule(hard, "exact")
    assert verdict.schedulable is False or meets(hard, verdict.table)


@pytest.mark.parametrize(
    ("short", "count", "low", "high"),
    [((), 500, 300, 1100), ((3, 4, 5), 400, 8000, 10**9), ((2, 4), 300, 6000, 9000)],
)
def test_hundreds_of_tasks(short, count, low, high):
    rng = random.Random(6)
    gaps = [*short, *(rng.randint(low, high) for _ in range(count))]
    table = schedule(gaps).table
    assert meets(gaps, table)
    assert len(table) <= 4096


def test_a_few_very_short_gaps_among_many_long_ones():
    gaps = [4, 5, 6, 21, 22, 25, 30, 47, 235, 280, 310, 328, 420, 426, 448, 506, 528, 834, 1053]
    gaps += [1523, 1627, 5755, 9237, *[15_000] * 16]
    assert meets(gaps, schedule(gaps).table)


def test_tables_are_short():
    assert len(schedule([3, 4, 5, 10**9]).table) == 8
    assert len(schedule([8000] * 500).table) == 500
    assert schedule([]) == Verdict(True, (None,))


@pytest.mark.parametrize("gaps", [[0], [3, -1], [2.5], ["3"]])
def test_bad_gaps_are_refused(gaps):
    with pytest.raises(ValueError, match="whole numbers"):
        schedule(gaps)
