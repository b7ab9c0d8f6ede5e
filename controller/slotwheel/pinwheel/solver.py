"""The pinwheel methods by name: what each tries, in which order, and how hard."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from slotwheel.pinwheel import attempts
from slotwheel.pinwheel.inductive import inductive_wheels
from slotwheel.pinwheel.parts import Gaps, TaskTable, Wheel, is_overfull
from slotwheel.pinwheel.two_bases import two_base_wheels

Method = Literal["auto", "sxy", "is", "exact"]
METHODS: tuple[Method, ...] = ("auto", "sxy", "is", "exact")

# Efforts in steps, round by round. `fits` stops after the first, and `schedule` starts with the
# very same round, which is why it finds a table whenever `fits` says that there is one.
_ROUNDING_STEPS = (30_000, 300_000, 3_000_000)
_SEARCH_STEPS = {
    "auto": (6_000, 100_000, 1_500_000),
    "exact": (6_000, 100_000, 1_500_000, 20_000_000, 200_000_000),
}
_MOST_FRAMING_STEPS = 8_000_000
_SHORTENING_STEPS = 3_000
# Up to here the search beats the greedy fill, and answers are small enough to keep.
_FEW_TASKS = 24


@dataclass(frozen=True, slots=True)
class Verdict:
    """`schedulable` is False only when no table of any length exists, and None for "gave up".

    The entries of `table` index the gaps. Only the table for no tasks at all has an idle slot.
    """

    schedulable: bool | None
    table: tuple[int | None, ...] | None = None


def schedule(gaps: Sequence[int], method: Method = "auto", *, max_slots: int = 4096) -> Verdict:
    """Find a cyclic table of at most `max_slots` that serves task i at least every `gaps[i]`."""
    if method not in METHODS:
        raise ValueError(f"the method must be one of {', '.join(METHODS)}, not {method!r}")
    if not all(isinstance(number, int) and number >= 1 for number in (*gaps, max_slots)):
        raise ValueError("gaps and max_slots must be whole numbers of at least 1")
    if not gaps:
        return Verdict(True, (None,))
    order = sorted(range(len(gaps)), key=gaps.__getitem__)
    found = _solve(tuple([gaps[task] for task in order]), method, max_slots)
    if not isinstance(found, tuple):
        return Verdict(found)
    return Verdict(True, tuple([order[task] for task in found]))


def fits(gaps: Gaps, method: Method = "auto", max_slots: int = 4096) -> bool:
    """A quick test of sorted gaps. If True, `schedule` gives a table; False proves nothing."""
    if len(gaps) > max_slots:
        return False
    if not gaps or gaps[0] >= len(gaps):
        return True
    test = _remembered_first_round if len(gaps) <= _FEW_TASKS else _first_round
    return test(gaps, method, max_slots)


def _first_round(gaps: Gaps, method: Method, max_slots: int) -> bool:
    return not is_overfull(gaps) and isinstance(_try_round(gaps, method, max_slots, 0), Wheel)


_remembered_first_round = lru_cache(maxsize=1 << 15)(_first_round)


@lru_cache(maxsize=1 << 8)
def _solve(gaps: Gaps, method: Method, max_slots: int) -> TaskTable | bool | None:
    if len(gaps) <= min(gaps[0], max_slots):
        return tuple(range(len(gaps)))
    if is_overfull(gaps):
        return False
    searches = method in _SEARCH_STEPS
    for number, steps in enumerate(_SEARCH_STEPS.get(method, _ROUNDING_STEPS)):
        found = _try_round(gaps, method, max_slots, number)
        if isinstance(found, Wheel):
            return attempts.short_table(gaps, found, _wheels(method), _SHORTENING_STEPS)
        if found is False or (searches and attempts.is_crowded_out(gaps, steps // 2)):
            return False
    return None


def _try_round(gaps: Gaps, method: Method, max_slots: int, number: int) -> Wheel | bool | None:
    if number < len(_ROUNDING_STEPS):
        steps = _ROUNDING_STEPS[number]
        if wheel := attempts.by_rounding(gaps, _wheels(method), max_slots, steps):
            return wheel
    if method not in _SEARCH_STEPS:
        return None
    steps = _SEARCH_STEPS[method][number]
    if len(gaps) > _FEW_TASKS:
        wheel = _by_filling(gaps, max_slots, 5 * steps, number)
        return wheel or attempts.by_search(gaps, max_slots, steps)
    found = attempts.by_search(gaps, max_slots, steps)
    return _by_filling(gaps, max_slots, steps, number) if found is None else found


def _by_filling(gaps: Gaps, max_slots: int, steps: int, number: int) -> Wheel | None:
    wheel = attempts.by_spreading(gaps, max_slots, steps)
    if wheel or number == 0:  # Frames cost more than `fits` can afford.
        return wheel
    return attempts.by_framing(gaps, max_slots, min(steps, _MOST_FRAMING_STEPS))


def _wheels(method: Method) -> attempts.Wheels:
    return two_base_wheels if method == "sxy" else inductive_wheels
