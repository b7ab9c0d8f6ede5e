"""Inductive Scheduling as constraints on one cell's gaps.

They are derived from IS itself, not copied from the paper's appendix. Three things make them
lighter at no loss: S_xy is tested once, after a chosen number of steps, rather than after each;
no step is taken on four tasks or fewer, where it never helps; and products are left to CP-SAT.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ortools.sat.python.cp_model import CpModel, IntVar, LinearExprT

# The steps need a quadratic number of products. Larger cells get S_xy alone.
_MOST_INDUCTIVE_TASKS = 8
_SXY_SUFFICES = 4
_FULL = 720_720  # a density of 1; every gap up to 16 divides it


class SenderGroup(NamedTuple):
    """`served` senders, of `most`, that each need `gap`."""

    gap: IntVar
    longest: int
    served: IntVar
    most: int
    density: LinearExprT  # of all of them, in units of 1 / _FULL, rounded down


class Menu(NamedTuple):
    """One sender that takes one of some gaps, or none."""

    task: SenderGroup
    picks: dict[int, IntVar]


def one_of(model: CpModel, gaps: Sequence[int]) -> Menu:
    picks = {gap: model.new_bool_var("") for gap in gaps}
    used = model.new_bool_var("")
    model.add_exactly_one([~used, *picks.values()])
    longest = max(gaps)
    gap = model.new_int_var(min(gaps), longest, "")
    model.add(gap == longest - sum((longest - each) * pick for each, pick in picks.items()))
    density = sum(_FULL // each * pick for each, pick in picks.items())
    return Menu(SenderGroup(gap, longest, used, 1, density), picks)


def several(model: CpModel, shortest: int, longest: int, most: int) -> SenderGroup:
    most = min(most, longest)
    gap, count = model.new_int_var(shortest, longest, ""), model.new_int_var(0, most, "")
    return SenderGroup(gap, longest, count, most, _FULL // longest * count)


def require_table(model: CpModel, tasks: Sequence[SenderGroup], max_slots: int) -> None:
    """IS must schedule the tasks. Whether its table is short enough is checked afterwards."""
    if len(tasks) == 1:
        model.add(tasks[0].served <= tasks[0].gap)  # a round robin
        return
    model.add(sum(task.served for task in tasks) <= max_slots)
    # Implied by the rest, but it is what gives the solver a good bound.
    model.add(sum(task.density for task in tasks) <= _FULL)
    if _SXY_SUFFICES < sum(task.most for task in tasks) <= _MOST_INDUCTIVE_TASKS:
        tasks = _after_steps(model, _in_order(model, tasks))
    _require_two_bases(model, tasks)


def _in_order(model: CpModel, tasks: Sequence[SenderGroup]) -> list[SenderGroup]:
    """The same senders one by one, by rising gap, with the unused places last."""
    longest = max(task.longest for task in tasks)
    places = [
        SenderGroup(model.new_int_var(1, longest, ""), longest, model.new_bool_var(""), 1, 0)
        for task in tasks
        for _ in range(task.most)
    ]
    sits = [[model.new_bool_var("") for _ in places] for _ in tasks]
    for task, row in zip(tasks, sits, strict=True):
        model.add(sum(row) == task.served)
        for place, literal in zip(places, row, strict=True):
            model.add(place.gap == task.gap).only_enforce_if(literal)
    for place, column in zip(places, zip(*sits, strict=True), strict=True):
        model.add_exactly_one([~place.served, *column])
        model.add(place.gap == longest).only_enforce_if(~place.served)
    for earlier, later in pairwise(places):
        model.add(earlier.gap <= later.gap)
        model.add_implication(later.served, earlier.served)
    return places


def _after_steps(model: CpModel, places: list[SenderGroup]) -> list[SenderGroup]:
    """What is left for S_xy once the first few tasks have been given exact periods."""
    places = list(places)
    previous = None
    for first in range(len(places) - _SXY_SUFFICES):
        head = places[first]
        removed, stays = model.new_bool_var(""), model.new_bool_var("")
        model.add(removed + stays == head.served)
        model.add_implication(removed, places[first + _SXY_SUFFICES].served)
        if previous is not None:
            model.add_implication(removed, previous)
        previous = removed
        places[first] = head._replace(served=stays)
        for index, task in enumerate(places[first + 1 :], first + 1):
            # k_i becomes k_i - ceil(k_i / k_j).
            lost, gap = (model.new_int_var(1, task.longest, "") for _ in range(2))
            rounded_up = task.gap + head.gap - 1
            model.add_division_equality(
                lost, _variable(model, rounded_up, 2 * task.longest), head.gap
            )
            model.add(gap == task.gap - lost).only_enforce_if(removed)
            model.add(gap == task.gap).only_enforce_if(~removed)
            places[index] = task._replace(gap=gap)
    return places


def _require_two_bases(model: CpModel, tasks: Sequence[SenderGroup]) -> None:
    """S_xy: each gap covers x or y times a power of two, in a and b channels, a/x + b/y <= 1."""
    longest = max(task.longest for task in tasks)
    senders = sum(task.most for task in tasks)
    deepest = min(longest.bit_length() - 1, senders - 1)
    x, y = (model.new_int_var(1, longest, "") for _ in range(2))
    a, b = (model.new_int_var(0, senders, "") for _ in range(2))
    model.add(x <= y)
    loads: tuple[list[LinearExprT], list[LinearExprT]] = ([], [])
    for task in tasks:
        counts = []
        for base, load in zip((x, y), loads, strict=True):
            for depth in range(min(deepest + 1, task.longest.bit_length())):
                count, any_at_all = new_count(model, task.most)
                model.add(base * (1 << depth) <= task.gap).only_enforce_if(any_at_all)
                load.append(count * (1 << (deepest - depth)))
                counts.append(count)
        model.add(sum(counts) == task.served)
    for channels, load in zip((a, b), loads, strict=True):
        model.add(sum(load) <= channels * (1 << deepest))
    ay, bx, xy = (model.new_int_var(0, longest * longest, "") for _ in range(3))
    for product, factors in ((ay, (a, y)), (bx, (b, x)), (xy, (x, y))):
        model.add_multiplication_equality(product, factors)
    model.add(ay + bx <= xy)


def new_count(model: CpModel, most: int) -> tuple[IntVar, IntVar]:
    """A number from 0 to `most`, and a literal that holds whenever it is not 0."""
    any_at_all = model.new_bool_var("")
    if most == 1:
        return any_at_all, any_at_all
    count = model.new_int_var(0, most, "")
    model.add(count == 0).only_enforce_if(~any_at_all)
    return count, any_at_all


def _variable(model: CpModel, value: LinearExprT, most: int) -> IntVar:
    variable = model.new_int_var(1, most, "")
    model.add(variable == value)
    return variable
