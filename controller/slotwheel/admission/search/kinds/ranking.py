"""The solutions of a multiple-choice knapsack of size 1, from the most valuable down."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from heapq import heappop, heappush
from typing import Generic, TypeVar

from slotwheel.admission.search.effort import Meter

Item = TypeVar("Item")
# Size, value and item; None stands for taking nothing.
Option = tuple[float, float, Item | None]

# Floats only rank and prune. The pinwheel solver decides, in whole numbers.
FULL = 1 + 1e-9
# A partial choice as dense as this is checked before it is extended.
_DOUBTFUL_SIZE = 0.8
_LONGEST_FRONTIER = 256


class Ranking(Generic[Item]):
    """One option is taken at each level. Solutions worth `to_beat` or less are never listed.

    `price` is a value per size. Any gives the same list; the knapsack's own gives it soonest.
    """

    def __init__(
        self, levels: list[list[Option[Item]]], price: float, to_beat: float, meter: Meter
    ) -> None:
        self._to_beat = to_beat
        self._meter = meter
        gains = [max([value - price * size for size, value, _ in level]) for level in levels]
        # How far all the options together may fall short of their levels' best gains.
        leeway = sum(gains) + price * FULL - to_beat
        self._levels = [
            [option for option in level if gain - option[1] + price * option[0] < leeway]
            for level, gain in zip(levels, gains, strict=True)
        ]
        self._levels.sort(key=lambda level: -max([size for size, _, _ in level], default=0))
        # For the levels after each one: the least size for each value.
        self._frontiers = [([0.0], [0.0])]
        least_gain = -leeway
        for level in self._levels[:0:-1] if leeway > 0 else ():
            least_gain += max([value - price * size for size, value, _ in level])
            self._frontiers.insert(0, self._extended(self._frontiers[0], level, price, least_gain))
        meter.spend(sum(map(len, levels)))

    def _extended(
        self,
        frontier: tuple[list[float], list[float]],
        level: list[Option[Item]],
        price: float,
        least_gain: float,
    ) -> tuple[list[float], list[float]]:
        points = [
            (held + size, -worth - value)
            for held, worth in zip(*frontier, strict=True)
            for size, value, _ in level
            if held + size <= FULL
        ]
        self._meter.spend(len(points) // 2)
        points.sort()
        sizes, values = [], []
        best = -1.0
        for size, negated in points:
            if -negated > best:
                best = -negated
                if best - price * size > least_gain:
                    sizes.append(size)
                    values.append(best)
        while len(sizes) > _LONGEST_FRONTIER:
            # Pairing each size with the next one's value keeps the frontier an upper bound.
            sizes, values = sizes[::2], values[1::2] + values[len(values) // 2 * 2 :]
        return sizes, values

    def best_first(
        self, is_viable: Callable[[Sequence[Item]], bool], last_step: int
    ) -> Iterator[tuple[float, tuple[Item, ...]]]:
        """No solution is listed that starts with items that are not viable together."""
        levels, meter = self._levels, self._meter
        # Minus the bound, minus the level, a tie-break, room left, value held, items.
        heap: list[tuple[float, int, int, float, float, tuple[Item, ...]]]
        heap = [(0.0, 0, 0, FULL, 0.0, ())]
        pushed = 0
        while heap and meter.spent < last_step:
            _, level, _, room, held, items = heappop(heap)
            level = -level
            if level == len(levels):
                yield held, items
                continue
            if len(items) > 2 and FULL - room > _DOUBTFUL_SIZE and not is_viable(items):
                continue
            meter.spend(2 + len(levels[level]))
            sizes, values = self._frontiers[level]
            for size, value, item in levels[level]:
                place = bisect_right(sizes, room - size)
                if place and (bound := held + value + values[place - 1]) > self._to_beat:
                    pushed += 1
                    taken = items if item is None else (*items, item)
                    heappush(heap, (-bound, -level - 1, pushed, room - size, held + value, taken))
