"""Made-up traffic. A load says what a source offers in slots `start` to `stop - 1`.

Each depends on the slot alone, so how time is cut into windows changes nothing.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import count
from math import isqrt

from slotwheel_agent.config import Source
from slotwheel_agent.emulator.frames import Piece

Load = Callable[[Source, int, int], Iterator[Piece]]


def full_rate(source: Source, start: int, stop: int) -> Iterator[Piece]:
    """All that the SLA allows: its rate in every slot, and its burst again and again.

    After a burst it keeps up its rate for several deadlines, then rests just long enough to earn
    the next. Bursts are a prime number of slots apart, so in time one starts in every slot of
    any table whose length is not a multiple of that prime.
    """
    rate, burst = source.rate_bits, source.burst_bits
    if burst <= rate:
        yield _train(source, start, rate, stop - start)
        return
    rest = -(-(burst - rate) // rate)
    period = _prime_from(rest + max(4 * source.deadline_slots, 64))
    for burst_slot in range(start - (start - source.from_slot) % period, stop, period):
        if burst_slot >= start:
            yield _train(source, burst_slot, burst, 1)
        first, end = max(start, burst_slot + 1), min(stop, burst_slot + period - rest)
        if first < end:
            yield _train(source, first, rate, end - first)


def packets(size_bits: int) -> Load:
    """Whole packets at the SLA's rate."""

    def load(source: Source, start: int, stop: int) -> Iterator[Piece]:
        rate, origin = source.rate_bits, source.from_slot
        first, end = (-(-(slot - origin) * rate // size_bits) for slot in (start, stop))
        for number in range(first, end):
            yield _train(source, origin + number * size_bits // rate, size_bits, 1)

    return load


def flood(times: int) -> Load:
    """That many times the SLA's rate in every slot."""

    def load(source: Source, start: int, stop: int) -> Iterator[Piece]:
        yield _train(source, start, times * source.rate_bits, stop - start)

    return load


def _train(source: Source, slot: int, size: int, length: int) -> Piece:
    return Piece(slot, size, 0, size * length, source.deadline_slots)


@lru_cache(maxsize=4096)
def _prime_from(least: int) -> int:
    return next(n for n in count(least) if all(n % factor for factor in range(2, isqrt(n) + 1)))
