"""How long one link keeps an SLA's data waiting.

Imagine a queue on the link that is fed the SLA's reserved rate R in every slot, and loses one slice
at each grant. The link's *wait* is the most slots' worth of data that this queue ever holds. Only
the ratio of slice to rate matters: the *stride*, or the slots' worth that one grant clears.

Take grants in slots 0 and 1 of every 6:

    slot                  0  1  2  3  4  5  0  1
    queue, stride 5       5  1  1  2  3  4  5  1      the wait is the gap, 5
    queue, stride 3       5  3  1  2  3  4  5  3      still 5, as the second grant catches up
    queue, stride 2       5  4  3  4  5  6  7  6      it grows for ever

Data that has crossed the link cannot go on before the next link's grant. So where cells share an
epoch, the queue need be read only in those slots. If they are slot 3 of every 6, the wait above
is 2. This is all that alignment means.
"""

from fractions import Fraction
from functools import lru_cache
from math import gcd

from slotwheel.calculus.slots import ALL_SLOTS, Slots, slots_of


@lru_cache(maxsize=1 << 14)
def wait(grants: Slots, slice_bits: int, rate_bits: int, read_at: Slots = ALL_SLOTS) -> int | None:
    """The wait under a table that runs for ever, or None if the queue outgrows it."""
    if sustained_bits(grants, slice_bits) < rate_bits:
        return None
    read_at = as_seen_every(read_at, grants.period)
    if read_at == ALL_SLOTS and slice_bits >= rate_bits * grants.gap:
        return grants.gap
    peak = 0
    left = backlogs(grants, slice_bits, rate_bits)
    for grant, distance, rest in zip(grants.offsets, grants.distances(), left, strict=True):
        if (elapsed := read_at.latest(grant + distance) - grant) > 0:
            peak = max(peak, rest + elapsed * rate_bits)
    return -(-peak // rate_bits)


def sustained_bits(grants: Slots, slice_bits: int) -> int:
    """The highest rate that this slice keeps up with."""
    return slice_bits * len(grants.offsets) // grants.period


@lru_cache(maxsize=1 << 12)
def backlogs(grants: Slots, slice_bits: int, rate_bits: int) -> tuple[int, ...]:
    """The bits that each grant of a period leaves in the queue, once it has settled.

    It is empty at least once a period, so the second of two periods is the steady one.
    """
    apart = grants.distances()
    rest, left = 0, []
    for distance in [apart[-1], *apart[:-1]] * 2:
        rest = max(0, rest + distance * rate_bits - slice_bits)
        left.append(rest)
    return tuple(left[len(apart) :])


def backlog_before(grants: Slots, slice_bits: int, rate_bits: int, slot: int) -> int:
    """The bits in the settled queue as `slot` begins."""
    grant = grants.latest(slot - 1)
    rest = 0
    if slice_bits < rate_bits * grants.gap:
        rest = backlogs(grants, slice_bits, rate_bits)[grants.offsets.index(grant % grants.period)]
    return rest + (slot - 1 - grant) * rate_bits


@lru_cache(maxsize=1 << 12)
def as_seen_every(slots: Slots, period: int) -> Slots:
    """The slots that fall on one of `slots` in some repetition of `period`."""
    common = gcd(slots.period, period)
    return (
        slots_of(common, {offset % common for offset in slots.offsets}) if slots.gap else ALL_SLOTS
    )


def aligned_wait(period: int, lead: int, stride: int) -> int:
    """`wait` in closed form, for one grant every `period` slots whose slice covers that gap.

    The next link's grants are all a multiple of `stride` apart, and one is `lead` after this one.
    """
    common = gcd(period, stride)
    return period - common + (lead - 1) % common + 1


@lru_cache(maxsize=1 << 12)
def even_stride(grants: Slots) -> Fraction:
    """The least stride that keeps up."""
    return Fraction(grants.period, len(grants.offsets))


def wait_at(grants: Slots, stride: Fraction, read_at: Slots = ALL_SLOTS) -> int | None:
    return wait(grants, stride.numerator, stride.denominator, read_at)


@lru_cache(maxsize=1 << 12)
def lean_stride(grants: Slots, widest: Fraction, read_at: Slots) -> Fraction:
    """A stride that waits no longer than `widest` does, and leaves more of the grant to others."""
    even, most = even_stride(grants), min(widest, Fraction(grants.gap))
    for quarters in range(4 if even < most else 0):
        stride = even + (most - even) * quarters / 4
        if all(
            wait_at(grants, stride, at) == wait_at(grants, most, at) for at in (ALL_SLOTS, read_at)
        ):
            return stride
    return most
