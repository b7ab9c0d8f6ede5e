"""Made-up traffic. A load says what a source offers in slots `start` to `stop - 1`.

Each depends on the slot alone, so how time is cut into windows changes nothing.
"""

import random
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, count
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
    rest, period = _rhythm(source)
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


def mixed_packets(largest_bits: int) -> Load:
    """All that the SLA allows, in packets of sizes that fill slices badly.

    It cuts `full_rate`'s traffic into packets, and offers each with its first bit. That runs up to
    a packet ahead, so the traffic's burst is one packet less than the SLA's.
    """

    def load(source: Source, start: int, stop: int) -> Iterator[Piece]:
        burst = max(source.rate_bits, source.burst_bits - largest_bits + 1)
        smooth = replace(source, burst_bits=burst)
        edges = _packet_edges(source.sla, largest_bits)
        position = _bits_before(smooth, start)
        base = position - position % edges[-1]
        number = bisect_left(edges, position - base)
        for train in full_rate(smooth, start, stop):
            while (ahead := base + edges[number] - position) < train.stop:
                if number == len(edges) - 1:
                    base, number = base + edges[-1], 0
                size = edges[number + 1] - edges[number]
                yield _train(source, train.slot + ahead // train.size, size, 1)
                number += 1
            position += train.stop

    return load


def most_allowed(largest_packet_bits: int) -> Load:
    """The worst case for radios that send packets of up to that size whole, or with 0, cut them."""
    return mixed_packets(largest_packet_bits) if largest_packet_bits else full_rate


def flood(times: int, packet_bits: int = 0) -> Load:
    """That many times the SLA's rate: in packets of that size, or else as one in every slot."""

    def load(source: Source, start: int, stop: int) -> Iterator[Piece]:
        rate = times * source.rate_bits
        if packet_bits:
            yield from packets(packet_bits)(replace(source, rate_bits=rate), start, stop)
        else:
            yield _train(source, start, rate, stop - start)

    return load


def _rhythm(source: Source) -> tuple[int, int]:
    """The slots for which a bursty source rests, and those from one burst to the next."""
    rest = -(-(source.burst_bits - source.rate_bits) // source.rate_bits)
    return rest, _prime_from(rest + max(4 * source.deadline_slots, 64))


def _bits_before(source: Source, slot: int) -> int:
    """What `full_rate` has offered before that slot."""
    rate, burst, age = source.rate_bits, source.burst_bits, slot - source.from_slot
    if burst <= rate:
        return rate * age
    rest, period = _rhythm(source)
    periods, into = divmod(age, period)
    begun = burst + rate * (min(into, period - rest) - 1) if into else 0
    return periods * (burst + rate * (period - rest - 1)) + begun


@lru_cache(maxsize=4096)
def _packet_edges(sla: str, largest_bits: int) -> list[int]:
    """Where the packets of one repeating pattern begin, and last, where it ends."""
    chance = random.Random(sla)
    awkward = [largest_bits] * 4 + [largest_bits // 2 + 1, max(1, largest_bits // 24)]
    sizes = [chance.choice([*awkward, chance.randint(1, largest_bits)]) for _ in range(61)]
    return [0, *accumulate(sizes)]


def _train(source: Source, slot: int, size: int, length: int) -> Piece:
    return Piece(slot, size, 0, size * length, source.deadline_slots)


@lru_cache(maxsize=4096)
def _prime_from(least: int) -> int:
    return next(n for n in count(least) if all(n % factor for factor in range(2, isqrt(n) + 1)))
