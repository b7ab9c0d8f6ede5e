"""A value that changes over time, as a list of (first slot, value) in order."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, TypeVar

T = TypeVar("T")
Amount = TypeVar("Amount", int, float)
Series = list[tuple[int, T]]

# Earlier and later than any slot.
DAWN, NEVER = -(2**64), 2**64


def index_at(series: Series[T], slot: int) -> int:
    """The first value also holds before its slot."""
    return max(0, bisect_right(series, slot, key=itemgetter(0)) - 1)


def value_at(series: Series[T], slot: int) -> T:
    return series[index_at(series, slot)][1]


def changes_of(items: Iterable[tuple[int, T]]) -> Series[T]:
    """Without those that repeat the value before."""
    series: Series[T] = []
    for slot, value in items:
        if not series or series[-1][1] != value:
            series.append((slot, value))
    return series


def stretches(series: Series[T], start: int, end: int) -> Iterator[tuple[int, int, T]]:
    """Each value that holds from `start` to `end - 1`, with its first slot there and its end."""
    number = index_at(series, start)
    while start < end:
        stop = min(end, series[number + 1][0]) if number + 1 < len(series) else end
        yield start, stop, series[number][1]
        start, number = stop, number + 1


def together(several: Sequence[Series[Any]], start: int, end: int) -> Series[tuple[Any, ...]]:
    """All their values at once, from `start` to `end - 1`."""
    slots = {slot for series in several for slot, _, _ in stretches(series, start, end)}
    return [(slot, tuple([value_at(each, slot) for each in several])) for slot in sorted(slots)]


def with_rises_put_off(
    series: Series[Amount], since: int, until: Callable[[int], int]
) -> Series[Amount]:
    """From `since` on. A fall holds at once, and a rise in slot s only from `until(s)`."""
    first = index_at(series, since)
    result = [(since, series[first][1])]
    for slot, value in series[first + 1 :]:
        due = until(slot)
        while result[-1][0] >= slot:  # This one replaces it, and is put off for no longer.
            due = min(due, result.pop()[0])
        result.append((due if value > result[-1][1] else slot, value))
    return result
