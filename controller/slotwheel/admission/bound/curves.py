"""The least cost of each whole amount of utility, as a convex curve in exact integers.

Every operation here may lower a curve and never raises it, so a lower bound stays one.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

# Runs of (units of utility, the cost of each), cheapest first.
Curve = list[tuple[int, int]]
# (slope, offset): y units cost at least slope * y - offset.
Line = tuple[int, int]


class Detail(NamedTuple):
    """Less of any of these is quicker and looser, and never wrong."""

    bands: int  # of utility, in the timing argument
    runs: int  # a curve with more is thinned,
    closeness: int  # by joining costs within one part in this many
    halvings: int  # of the search for a full cell's tangents


def total_units(curve: Curve) -> int:
    return sum(units for units, _ in curve)


def merged(runs: Iterable[tuple[int, int]], detail: Detail) -> Curve:
    """The curve of taking the cheapest of `runs` first."""
    by_cost: dict[int, int] = {}
    for units, cost in runs:
        by_cost[cost] = by_cost.get(cost, 0) + units
    curve = [(by_cost[cost], cost) for cost in sorted(by_cost)]
    return _thinned(curve, detail.closeness) if len(curve) > detail.runs else curve


def _thinned(curve: Curve, closeness: int) -> Curve:
    """Replace each stretch of nearly equal costs by the tangents at its two ends."""
    thin: Curve = []
    start = 0
    while start < len(curve):
        low = high = curve[start][1]
        end, units, paid = start, 0, 0
        while end < len(curve) and curve[end][1] <= low + low // closeness:
            more, high = curve[end]
            end, units, paid = end + 1, units + more, paid + more * high
        dear = (paid - low * units) // (high - low) if high > low else 0
        thin += [(units - dear, low), (dear, high)] if dear else [(units, low)]
        start = end
    return thin


def lines_of(curve: Curve) -> Iterator[Line]:
    reached = paid = 0
    for units, cost in curve:
        yield cost, cost * reached - paid
        reached += units
        paid += units * cost


def envelope(lines: Iterable[Line], top: int) -> Curve:
    """The highest of `lines` at each whole amount up to `top`. One of them passes through zero."""
    kept: list[tuple[int, int, int]] = []  # each line with the first amount at which it is highest
    for slope, offset in sorted(lines):
        if kept and kept[-1][0] == slope:
            continue
        start = 0
        while kept:
            start = -((kept[-1][1] - offset) // (slope - kept[-1][0]))
            if start > kept[-1][2]:
                break
            kept.pop()
            start = 0
        if start <= top:
            kept.append((slope, offset, start))
    curve: Curve = []
    reached = paid = 0
    ends = [start - 1 for _, _, start in kept[1:]]
    for (slope, offset, start), end in zip(kept, [*ends, top], strict=True):
        if start > reached and (step := slope * start - offset - paid) != slope:
            curve.append((1, step))  # two lines cross between whole amounts
            reached = start
        if end > reached:
            curve.append((end - reached, slope))
        reached, paid = end, slope * end - offset
    return curve


def under(points: Iterable[tuple[int, int]]) -> Curve:
    """The highest curve from zero that passes under every (amount, cost). Amounts must rise."""
    hull = [(0, 0)]
    for amount, cost in points:
        while len(hull) > 1:
            (first, first_cost), (last, last_cost) = hull[-2:]
            if (last_cost - first_cost) * (amount - first) < (cost - first_cost) * (last - first):
                break
            hull.pop()
        hull.append((amount, cost))
    return [(b - a, (b_cost - a_cost) // (b - a)) for (a, a_cost), (b, b_cost) in pairwise(hull)]


def side_by_side(first: Curve, second: Curve) -> Iterator[tuple[int, int, int]]:
    """Runs of (units, cost on the first curve, cost on the second), as far as both go."""
    others = iter(second)
    left = other_cost = 0
    for units, cost in first:
        while units:
            if not left:
                left, other_cost = next(others, (0, 0))
                if not left:
                    return
            shared = min(units, left)
            yield shared, cost, other_cost
            units -= shared
            left -= shared
