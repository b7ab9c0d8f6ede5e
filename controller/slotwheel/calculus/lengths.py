"""The lengths that one cell's table may have."""

from functools import lru_cache
from typing import NamedTuple

from slotwheel.model import Network


class Lengths(NamedTuple):
    most: int
    # If set, a length must divide it.
    period: int | None = None

    def allows(self, length: int) -> bool:
        return length <= self.most and not (self.period and self.period % length)

    def listed(self) -> tuple[int, ...]:
        """All that divide the period, the shortest first. Without a period there is no list."""
        return tuple(each for each in divisors(self.period or 0) if each <= self.most)


def lengths_of(network: Network, node: str) -> Lengths:
    most, period = network.table_limit(node), network.table_period_slots
    return Lengths(min(most, period or most), period)


@lru_cache(maxsize=64)
def divisors(number: int) -> tuple[int, ...]:
    return tuple(each for each in range(1, number + 1) if number % each == 0)
