"""Gap vectors for Hypothesis."""

from fractions import Fraction
from math import ceil

from hypothesis import strategies as st

from tests.support.gaps import density

# Short gaps are where the solvers differ, and very long ones where a table may grow too long.
ANY_GAP = st.integers(2, 9) | st.integers(2, 90) | st.integers(2, 10**9)


@st.composite
def filling(draw, most=Fraction(1), gap=ANY_GAP, tasks=(1, 30)):
    """Sorted gaps, one of which is the shortest that keeps their density within `most`.

    `tasks` is the range of how many are drawn. Those that would pass `most` are left out.
    """
    gaps = []
    for each in draw(st.lists(gap, min_size=tasks[0], max_size=tasks[1])):
        if density([*gaps, each]) < most:
            gaps.append(each)
    return tuple(sorted([*gaps, ceil(1 / (most - density(gaps)))]))


def near_full(most_tasks):
    """The paper's range: gaps below three times the tasks, and a density of 0.7 to 1."""
    densities = st.sampled_from([Fraction(percent, 100) for percent in range(75, 101, 5)])
    return st.tuples(densities, st.integers(2, most_tasks)).flatmap(
        lambda drawn: filling(drawn[0], st.integers(2, 3 * drawn[1] - 1), (drawn[1] - 1,) * 2)
    )
