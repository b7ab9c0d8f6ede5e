"""Exhaustive search over slack states.

A task's slack is the number of slots within which it must next be served. Serving one task renews
its slack and takes one from all the others. A table is a cycle in that graph, and if there is any,
the state where every slack is full reaches one.
"""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import cycle
from math import gcd, lcm
from operator import getitem

from slotwheel.pinwheel.parts import Gaps, Turns, Wheel, WorkLimit

# The graph grows with the product of the gaps, so past this there is no hope of covering it.
LONGEST_GAP = 256
_FIELD_BITS = 12

_State = tuple[int, ...]


class _Graph:
    """Tasks of equal gap lose nothing by taking turns, so states list them by rising slack."""

    def __init__(self, gaps: Gaps) -> None:
        self.gaps = gaps
        self.cost = 20 + 5 * len(gaps)  # steps to expand one state
        counts = Counter(gaps)
        self._runs = [(gaps.index(gap), gaps.index(gap) + counts[gap], gap) for gap in counts]
        horizon = 2 << gaps[-1].bit_length()
        self._demands = [_demands(gap, horizon) for gap in gaps]
        self._supply, self._guards = _supply(horizon)

    def moves(self, state: _State) -> Iterator[tuple[int, _State]]:
        """Each gap that can be served next, and the state after it, least wasteful first."""
        aged = tuple([slack - 1 for slack in state])
        spare = self._supply - sum(map(getitem, self._demands, aged))
        for first, end, gap in sorted(self._runs, key=lambda run: (aged[run[0]] << 16) // run[2]):
            demands = self._demands[first]
            if (spare + demands[aged[first]] - demands[gap]) & self._guards == self._guards:
                yield gap, (*aged[:first], *aged[first + 1 : end], gap, *aged[end:])

    def idle(self, state: _State) -> _State | None:
        aged = tuple([slack - 1 for slack in state])
        spare = self._supply - sum(map(getitem, self._demands, aged))
        return aged if spare & self._guards == self._guards else None


@lru_cache(maxsize=512)
def _demands(gap: int, horizon: int) -> tuple[int, ...]:
    """By slack: the turns that a task needs within 0, 1, 2... slots, a field of bits for each.

    A state is dead if its tasks need more than t turns within some t slots. Packed like this, one
    subtraction checks every t up to the horizon.
    """
    due_now = sum((slots // gap + 1) << (slots * _FIELD_BITS) for slots in range(horizon))
    mask = (1 << (horizon * _FIELD_BITS)) - 1
    return tuple((due_now << (slack * _FIELD_BITS)) & mask for slack in range(gap + 1))


@lru_cache(maxsize=16)
def _supply(horizon: int) -> tuple[int, int]:
    """Field t holds t under a guard bit, which a larger demand borrows."""
    guards = sum(1 << ((slots + 1) * _FIELD_BITS - 1) for slots in range(horizon))
    return guards + sum(slots << (slots * _FIELD_BITS) for slots in range(horizon)), guards


def find_cycle(gaps: Gaps, work: WorkLimit) -> Wheel | None:
    """None proves that there is no schedule, unless the work is spent."""
    graph = _Graph(gaps)
    on_path = {gaps: 0}
    dead: set[_State] = set()
    choices = [graph.moves(gaps)]
    served: list[int] = []
    while choices:
        for gap, state in choices[-1]:
            if state in on_path:
                return _wheel(gaps, [*served[on_path[state] :], gap])
            if state not in dead:
                if not work.spend(graph.cost):
                    return None
                served.append(gap)
                on_path[state] = len(served)
                choices.append(graph.moves(state))
                break
        else:
            dead.add(on_path.popitem()[0])
            choices.pop()
            del served[-1:]
    return None


def leaves_no_room(gaps: Gaps, work: WorkLimit) -> bool:
    """True proves that no further task fits beside these, however long its gap.

    It follows the states that can be reached after one idle slot, after two, and so on. Those sets
    shrink until they are empty or stay the same.
    """
    graph = _Graph(gaps)
    starts = {gaps}
    while starts:
        reached, waiting = set(starts), list(starts)
        while waiting:
            if not work.spend(2 * graph.cost):
                return False
            for _, state in graph.moves(waiting.pop()):
                if state not in reached:
                    reached.add(state)
                    waiting.append(state)
        after_idling = {idled for state in reached if (idled := graph.idle(state))}
        if after_idling == starts:
            return False
        starts = after_idling
    return True


def _wheel(gaps: Gaps, served: list[int]) -> Wheel:
    tasks, turns = Counter(gaps), Counter(served)
    laps = lcm(*(count // gcd(count, turns[gap]) for gap, count in tasks.items()))
    return Wheel(laps * len(served), partial(_turns, gaps, served))


def _turns(gaps: Gaps, served: list[int]) -> Turns:
    rotas = {gap: cycle([task for task, own in enumerate(gaps) if own == gap]) for gap in set(gaps)}
    return (next(rotas[gap]) for gap in cycle(served))
