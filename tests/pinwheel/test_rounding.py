"""S_xy and IS, against the definitions tried the slow way."""

from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement, product
from math import ceil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from slotwheel.pinwheel import fits, schedule
from tests.support.gap_strategies import filling, near_full
from tests.support.gaps import density, meets
from tests.support.properties import examples


def channels(base, gaps):
    return ceil(sum(Fraction(1, 1 << ((gap // base).bit_length() - 1)) for gap in gaps))


@cache
def sxy_by_definition(gaps):
    """Every split of the tasks in two, and every base for each part."""

    def least_share(part):
        bases = range(1, min(part) + 1) if part else [1]
        return min(Fraction(channels(base, part), base) for base in bases)

    for sides in product((0, 1), repeat=len(gaps) - 1):
        parts = [gaps[0]], []
        for gap, side in zip(gaps[1:], sides, strict=True):
            parts[side].append(gap)
        if sum(map(least_share, parts)) <= 1:
            return True
    return False


def is_by_definition(gaps):
    while gaps and gaps[0] and density(gaps) <= 1:
        if sxy_by_definition(gaps):
            return True
        gaps = tuple(gap - ceil(gap / gaps[0]) for gap in gaps[1:])
    return False


@pytest.mark.parametrize("gaps", [(3, 5, 5, 9, 9), (3, 5, 8, 8, 14, 14), (3, 5, 8, 8, 8)])
def test_is_schedules_the_papers_vectors_and_sxy_does_not(gaps):
    assert meets(gaps, schedule(gaps, "is").table)
    assert schedule(gaps, "sxy").schedulable is None


def test_is_gives_the_papers_table():
    assert schedule((3, 5, 5, 9, 9), "is").table == (0, 1, 2, 0, 3, 1, 0, 2, 4)


@pytest.mark.parametrize("last", [8, 20, 1000, 10**18])
def test_the_conjecture_fails(last):
    gaps = (3, 4, 5, last)
    assert schedule(gaps, "is").schedulable is None
    assert meets(gaps, schedule(gaps, "auto").table)


@examples(200)
@given(near_full(7), st.integers(1, 4))
def test_both_agree_with_their_definitions(gaps, stretch):
    # With a far longer gap, the second base may lie octaves higher.
    gaps = (*gaps[:-1], min(gaps[-1], 24) * stretch)
    assert fits(gaps, "sxy", 4096) == sxy_by_definition(gaps)
    assert fits(gaps, "is", 4096) == is_by_definition(gaps)


def test_loosening_a_gap_never_makes_is_fail():
    assert fits((4, 4, 6, 7, 8), "is", 4096)
    for gaps in combinations_with_replacement(range(2, 12), 5):
        if fits(gaps, "is", 4096):
            for task in range(5):
                looser = sorted([*gaps[:task], gaps[task] + 1, *gaps[task + 1 :]])
                assert fits(tuple(looser), "is", 4096), (gaps, looser)


@given(filling(Fraction(7, 10), st.integers(2, 8) | st.integers(2, 90)))
def test_sxy_schedules_every_density_up_to_seven_tenths(gaps):
    assert meets(gaps, schedule(gaps, "sxy").table)


@pytest.mark.parametrize("method", ["sxy", "is"])
def test_very_long_gaps_are_tightened_for_a_short_table(method):
    gaps = (2, 4, 8000, 10**6, 10**30)
    table = schedule(gaps, method, max_slots=16).table
    assert meets(gaps, table)
    assert len(table) <= 16
