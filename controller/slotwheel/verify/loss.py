"""The chance that a bit is late on links that lose grants. This is the one place for floats.

Feed each link a steady R bits a slot, and let A be its worst wait. The link then does at least as
well as a delay of A - 1 slots followed by a pipe of rate R, whose output is lost in pieces of at
most c = min(slice, R A) bits, each with probability p. For any t > 0, what the pipe moves in y
slots has E[exp(-t F)] <= exp(-G y), where

    G = -(R / c) ln(p + (1 - p) exp(-t c)).

Take a rate x from the SLA's rate up to every G / t. Of a deadline D, the waits leave
K = D + 1 - sum(A) slots, in which x K bits should pass. So a bit behind a burst b is late only if
the lossy links together fall x K - (b - 1) bits behind x. By Doob's inequality, the first of them
falls k bits behind with a chance of exp(-t k), wherever its busy period began. For each later one
we add up all the lengths of that period, a geometric series:

    chance <= exp(-t (x K - b + 1)) * product of 1 / (1 - exp(t x - G)).

A lossless link costs only its wait, unless it follows a lossy link of a higher R. Data can then
queue up there after a loss, so it has a series too.
The logarithm of the bound is convex in (t, t x), so a search along t finds its least value.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate
from math import exp, expm1, inf, log, log1p, sqrt
from typing import NamedTuple

from slotwheel.verify.demand import OneWayDemand
from slotwheel.verify.links import Hop

# Added to each logarithm. It is far more than rounding can take away.
_ROUNDING = 1e-6
_LEAST_SHARE_SHOWN = 1e-30
_GOLDEN = (sqrt(5) - 1) / 2
# The search for ln t covers this range below its highest value, and narrows it so many times.
_RANGE, _NARROWINGS = 20, 22


class Pipe(NamedTuple):
    """One link, as above: p, R, A and c."""

    loss: float
    rate_bits: int
    wait_slots: int
    piece_bits: int


class Tail(NamedTuple):
    """The logarithm of the chance of missing a deadline, and how it falls with each slot more."""

    log_share: float = 0
    decay: float = 0

    @property
    def share(self) -> float:
        return max(_LEAST_SHARE_SHOWN, exp(self.log_share))


@lru_cache(maxsize=1 << 14)
def tail(rate_bits: int, burst_bits: int, deadline_slots: int, pipes: tuple[Pipe, ...]) -> Tail:
    """For links in the order of travel, of which some lose grants."""
    spare_slots = deadline_slots + 1 - sum([pipe.wait_slots for pipe in pipes])
    slowest = min([pipe.rate_bits for pipe in pipes])
    counted: list[Pipe] = []
    for pipe in pipes:
        if pipe.loss or (counted and pipe.rate_bits < counted[-1].rate_bits):
            counted.append(pipe)
    if spare_slots * slowest < burst_bits:
        return Tail()

    def at(log_t: float) -> Tail:
        t = exp(log_t)
        first, *later = [_exponent(pipe, t) for pipe in counted]
        decay = max(t * rate_bits, min(first, t * slowest, _best_decay(later, spare_slots)))
        if decay > min(first, t * slowest) or decay >= min(later, default=inf):
            return Tail(inf)
        lengths = -sum([log(-expm1(decay - each)) for each in later])
        return Tail(t * (burst_bits - 1) - decay * spare_slots + lengths + _ROUNDING, decay)

    # Past this t, some G is below t times the rate even if every grant that arrives is endless.
    high = log(
        min([-log(p.loss) * p.rate_bits / p.piece_bits for p in pipes if p.loss]) / rate_bits
    )
    low = high - _RANGE
    inner = low + _GOLDEN * _RANGE
    best = at(inner)
    for _ in range(_NARROWINGS):
        mirrored = low + high - inner
        (left, below), (right, above) = sorted([(inner, best), (mirrored, at(mirrored))])
        if below <= above:
            high, inner, best = right, left, below
        else:
            low, inner, best = left, right, above
    return min(best, Tail())


def _exponent(pipe: Pipe, t: float) -> float:
    """G. Each form keeps its digits where the other would lose them."""
    if not pipe.loss:
        return t * pipe.rate_bits
    p, size = pipe.loss, t * pipe.piece_bits
    logarithm = log1p((1 - p) * expm1(-size)) if size < 1 else log(p + (1 - p) * exp(-size))
    return -logarithm * pipe.rate_bits / pipe.piece_bits


def _best_decay(exponents: Sequence[float], spare_slots: int) -> float:
    """The t x at which the series cost as much more as the spare slots gain. Any value is safe."""
    if not exponents:
        return inf
    decay = min(exponents) - log1p(1 / spare_slots)
    for _ in range(2):  # Newton's method, on the reciprocal of the series' slope.
        slopes = [exp(decay - each) / -expm1(decay - each) for each in exponents]
        slope = sum(slopes)
        decay -= (slope / spare_slots - 1) * slope / sum([each * (1 + each) for each in slopes])
    return decay


def on_tables(
    demand: OneWayDemand, hops: Sequence[Hop], losses: Sequence[float]
) -> tuple[float, int]:
    """The late share on tables that never change, and the delay that holds at the error rate.

    That delay is the deadline if none is shown within it.
    """
    traffic, allowed = (demand.rate_bits, demand.burst_bits), log(demand.error_rate)
    slots, best, chosen = demand.deadline_slots, Tail(), tuple[Pipe, ...]()
    for number, pipes in enumerate(_choices(demand, hops, losses)):
        best, chosen = min((best, chosen), (tail(*traffic, slots, pipes), pipes))
        if number > 1 and best.log_share <= allowed:
            break
    found = best
    while found.decay and (needless := int((allowed - found.log_share) / found.decay)) > 0:
        slots -= needless
        found = tail(*traffic, slots, chosen)
    return best.share, slots


def _choices(
    demand: OneWayDemand, hops: Sequence[Hop], losses: Sequence[float]
) -> Iterator[tuple[Pipe, ...]]:
    """A higher R is better until it makes some wait longer, so only those rates are tried."""
    sustained = [grants.sustained_bits(bits) for grants, bits in hops]

    def pipes_at(rates: Sequence[int]) -> tuple[Pipe, ...]:
        waits = [grants.worst_wait(bits, r) for (grants, bits), r in zip(hops, rates, strict=True)]
        return tuple(
            Pipe(loss, rate, wait, min(bits, rate * wait))
            for loss, rate, wait, (_, bits) in zip(losses, rates, waits, hops, strict=True)
        )

    def total_wait(rate: int) -> int:
        return sum([grants.worst_wait(bits, rate) for grants, bits in hops])

    if min(sustained) < demand.rate_bits:
        return
    yield pipes_at(sustained)
    # No faster than the lossless links that follow, which then have no series.
    caps = [max(sustained) if loss else own for loss, own in zip(losses, sustained, strict=True)]
    yield pipes_at(list(map(min, sustained, [*accumulate(caps[::-1], min)][::-1])))
    rate = min(sustained)
    while rate >= demand.rate_bits:
        yield pipes_at([rate] * len(hops))
        lower = range(demand.rate_bits, rate)
        rate = demand.rate_bits - 1 + bisect_left(lower, total_wait(rate), key=total_wait)
