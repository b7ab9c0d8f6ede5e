"""Cells whose senders are exactly periodic, in phase with the cell's uplink.

A sender of period P whose uplink has stride Q is always the same distance ahead of the uplink,
modulo g = gcd(P, Q). So it costs P - g + w rather than P, where w, from 1 to g, is that distance.

The slots are dealt into equal columns, and each column is a round robin of its own length. The
search climbs over those lengths, and places the senders of each shape by solving an assignment.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import ceil, lcm

from slotwheel.admission.search.allocations import Allocation, aligned_allocation
from slotwheel.admission.search.kinds.assignment import assign
from slotwheel.admission.search.offers import Offer, Pick
from slotwheel.admission.search.senders import Sender
from slotwheel.admission.search.state import ROUNDING, State

_MOST_COLUMNS = 12
_MOST_FREE_COLUMNS = 4
# A proof replays a route until all its tables repeat together, so these stay short.
_LONGEST_TABLE = 120

# The length of each column's round robin. The first column is the one just before the uplink.
# A length of -n is a column in which one sender has every other turn and n share the rest.
_Shape = tuple[int, ...]


def aligned_columns(state: State) -> None:
    if state.has_time_to_spare() and not any(sender.half_duplex for sender in state.senders):
        return
    senders = _contenders(state)
    if senders:
        climber = _Climber(state, senders)
        for columns in _column_counts(state, len(senders)):
            climber.climb(columns)


def _contenders(state: State) -> list[Sender]:
    """Equal devices one by one. Many can gain only if there are too many for all to be served."""
    sender_count, most = state.sender_count, state.effort.aligned_senders
    if state.best and sum([pick.copies for pick in state.best.picks]) > most:
        return []
    senders = [one for sender in state.senders for one in sender.one_by_one(most)]
    senders.sort(key=lambda sender: -state.ceiling(sender, min(sender_count, most)))
    return senders[:most]


def _column_counts(state: State, sender_count: int) -> list[int]:
    stride = state.stride
    counts = [count for count in range(min(stride, _MOST_COLUMNS), 1, -1) if stride % count == 0]
    if state.subtree.half_duplex:
        return counts
    # Columns that are out of step with the uplink still give each child a stride.
    free = [1] if stride > 1 else [1, *range(2, min(sender_count, _MOST_FREE_COLUMNS + 1))]
    return counts + free


class _Climber:
    def __init__(self, state: State, senders: list[Sender]) -> None:
        self._state = state
        self._senders = senders
        self._stride = state.stride if state.effort.aligned else 1
        self._longest_period = max(2 * state.stride, ceil(state.effort.widest * len(senders)))
        self._picks: dict[tuple[int, int], tuple[list[Pick | None], list[float]]] = {}
        self._values: dict[tuple[tuple[int, int], ...], float] = {}

    def climb(self, columns: int) -> None:
        # A half-duplex node leaves the last column, its uplink's, empty.
        used = columns - self._state.subtree.half_duplex
        sender_count = len(self._senders)
        starts = [
            tuple([max(1, (total + column) // used) for column in range(used)])
            for total in {sender_count, min(sender_count, self._served())}
        ]
        value, shape = max([(self._value(columns, start, 0.0), start) for start in starts])
        while True:
            reached = value
            for neighbour in _neighbours(shape, sender_count):
                if (tried := self._value(columns, neighbour, value)) > value * (1 + ROUNDING):
                    value, shape = tried, neighbour
            if value == reached:
                return

    def _served(self) -> int:
        best = self._state.best
        return sum([pick.copies for pick in best.picks]) if best else 1

    def _value(self, columns: int, shape: _Shape, to_beat: float) -> float:
        """The shape's value, if that may exceed `to_beat`."""
        state = self._state
        state.meter.spend(3)
        cycles = [length if length > 0 else -2 * length for length in shape]
        table_slots = columns * lcm(*cycles)
        if table_slots > _LONGEST_TABLE or not state.subtree.lengths.allows(table_slots):
            return 0.0
        if columns * max(cycles) > self._longest_period:
            return 0.0
        allocations, signature = _allocations(columns, shape, self._stride)
        if signature not in self._values:
            tried = [self._in_allocation(allocation) for allocation in allocations]
            matrix = [values for _, values in tried]
            state.meter.spend(len(allocations) * (2 + len(self._senders) // 3))
            by_sender = sorted(map(max, zip(*matrix, strict=True)))[-len(allocations) :]
            if min(sum(by_sender), sum(map(max, matrix))) <= to_beat:
                return 0.0
            state.meter.spend(2 * len(allocations) * len(self._senders))
            pairs = assign(matrix)
            self._values[signature] = value = sum([matrix[row][who] for row, who in pairs])
            if value > state.to_beat:
                picks = [
                    pick.moved(allocations[row])
                    for row, who in pairs
                    if (pick := tried[row][0][who])
                ]
                state.propose(Offer(picks, stride=_relied_on(picks, self._stride)))
        return self._values[signature]

    def _in_allocation(self, allocation: Allocation) -> tuple[list[Pick | None], list[float]]:
        key = allocation.length, allocation.cost
        if key not in self._picks:
            self._state.meter.spend(2 * len(self._senders))
            picks = [self._state.carry(sender, allocation) for sender in self._senders]
            self._picks[key] = picks, [pick.value if pick else 0.0 for pick in picks]
        return self._picks[key]


def _relied_on(picks: list[Pick], stride: int) -> int:
    return stride if any(pick.allocation.cost < pick.allocation.length for pick in picks) else 1


def _neighbours(shape: _Shape, sender_count: int) -> Iterator[_Shape]:
    """A column one longer or shorter, or an allocation moved from one column to another."""

    def changed(base: _Shape, column: int, step: int) -> _Shape:
        return (*base[:column], base[column] + step, *base[column + 1 :])

    allocations = sum([length if length > 0 else 1 - length for length in shape])
    has_room = allocations < sender_count + max(2, len(shape))
    for column, length in enumerate(shape):
        if length < 0:
            yield changed(shape, column, 1 - 2 * length)
            yield from [changed(shape, column, 1)] if length < -2 else []
            yield from [changed(shape, column, -1)] if has_room else []
            continue
        if has_room:
            yield changed(shape, column, 1)
        if length > 2:
            yield changed(shape, column, 1 - 2 * length)
        if length > 1:
            shorter = changed(shape, column, -1)
            yield shorter
            for other, other_length in enumerate(shape):
                if other != column:
                    yield changed(shorter, other, 1 if other_length > 0 else -1)
    if len(shape) == 1 and shape[0] > 2:
        yield (shape[0] - 2,)


@lru_cache(maxsize=1 << 12)
def _allocations(
    columns: int, shape: _Shape, stride: int
) -> tuple[list[Allocation], tuple[tuple[int, int], ...]]:
    """A shape's allocations, and all that matters about them."""
    allocations = []
    for column, length in enumerate(shape):
        first, step = column + 1, columns
        if length < 0:
            allocations.append(aligned_allocation(2 * columns, first, stride))
            first, step = first + columns, 2 * columns
        period = step * abs(length)
        leads = range(first, period + 1, step)
        allocations += [aligned_allocation(period, lead, stride) for lead in leads]
    return allocations, tuple(
        sorted([(allocation.length, allocation.cost) for allocation in allocations])
    )
