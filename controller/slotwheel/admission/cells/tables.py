"""Tables for one cell whose links' needs are known.

`with_more_grants` moves nothing, and gives one link some idle slots. `new_tables` starts afresh.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from heapq import heapify, heappop, heappush, heapreplace
from math import ceil, gcd, lcm
from typing import NamedTuple

from slotwheel import pinwheel
from slotwheel.admission.cells.switches import Waits
from slotwheel.calculus.lengths import Lengths
from slotwheel.calculus.slots import NO_SLOTS, Slots, grants_in, slots_of, used_in
from slotwheel.calculus.waits import wait_at
from slotwheel.model import Table

# A switch recurs when both tables do, so their lengths should have a small common multiple.
_LONGEST_COMMON_PERIOD = 1536
_ROUND_LENGTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 36, 48, 60, 96, 120, 180, 240, 480, 960, 1920, 3840)
_LONGEST_SMALL_TABLE = 240
_LENGTHS_TRIED = 4
_MOST_PINWHEEL_SENDERS = 24
_PHASES_TRIED = 6
_LEAST_SENDERS_FOR_SPARE_SLOTS = 16


class Need(NamedTuple):
    """A link may wait up to `limits`, and one grant clears at most `stride` slots' worth."""

    sender: str
    stride: Fraction
    limits: Waits
    read_at: Slots
    # A half-duplex sender needs slots left over for its own cell.
    is_half_duplex_relay: bool = False

    @property
    def limit(self) -> int:
        return max(1, min(self.limits))

    @property
    def longest_gap(self) -> int:
        return max(1, min(self.limits.anytime, self.limits.aligned + self.read_at.gap - 1))

    def wait_ratio(self, grants: Slots) -> float:
        """The wait on these grants as a part of the limit. Above 1, they will not do."""
        if (anytime := wait_at(grants, self.stride)) is None or min(self.limits) < 1:
            return float("inf")
        aligned = wait_at(grants, self.stride, self.read_at) or 0
        return max(anytime / self.limits.anytime, aligned / self.limits.aligned)


@lru_cache(maxsize=1 << 10)
def with_more_grants(
    table: Table, need: Need, busy: tuple[Slots, ...], allowed: Lengths, gap: int
) -> Table | None:
    """The table with few idle slots given to the link, about `gap` apart or closer."""
    if None not in table or need.stride < 1:
        return None
    own = grants_in(table).get(need.sender, NO_SLOTS)
    wanted = min(Fraction(min(gap, need.longest_gap)), need.stride)
    base = lcm(len(table), *(slots.period for slots in busy))
    base = base if allowed.allows(base) else len(table)
    most = min(allowed.most, max(base, _LONGEST_SMALL_TABLE, allowed.period or 0))
    lengths = list(allowed.listed() or [base * times for times in _ROUND_LENGTHS])
    lengths = [length for length in lengths if length <= most and length % base == 0]
    lengths.sort(key=lambda length: round(ceil(length / wanted) / length, 3))
    options = []
    for length in lengths[:_LENGTHS_TRIED]:
        shut = used_in(table).within(length).union(*(slots.within(length) for slots in busy))
        idle = [slot for slot in range(length) if slot not in shut]
        if offsets := _fewest_grants(need, length, sorted(own.within(length)), idle, wanted):
            options.append((len(offsets) / length, length, offsets))
            if len(offsets) == ceil(length / wanted):
                break
    if not options:
        return None
    _, length, offsets = min(options)
    grown = list(table * (length // len(table)))
    for slot in offsets:
        grown[slot] = need.sender
    return tuple(grown)


def _fewest_grants(
    need: Need, length: int, own: list[int], idle: list[int], gap: Fraction
) -> list[int] | None:
    usable = sorted(own + idle)
    if not idle or need.wait_ratio(slots_of(length, usable)) > 1:
        return None
    count = max(ceil(length / gap), len(own) + 1)
    while count < len(usable):
        for first in own[:1] or idle[:_PHASES_TRIED] + idle[_PHASES_TRIED:][-1:]:
            times = [first + turn * length / count for turn in range(count)]
            for slot in own:
                times.remove(min(times, key=lambda time: abs(time - slot)))
            left, offsets = list(idle), list(own)
            for time in times:
                offsets.append(left.pop(bisect_right(left, time % length) - 1))
            if need.wait_ratio(slots_of(length, offsets)) <= 1:
                return offsets
        count += 1 + count // 8
    return usable


def new_tables(
    needs: tuple[Need, ...], closed: tuple[Slots, ...], old_length: int, allowed: Lengths
) -> Iterator[tuple[float, Table]]:
    """Tables that keep up with every link, each with the highest wait ratio that it leaves.

    The cheaper to find come first. `needs` are in the order in which the old table serves them;
    keeping that order makes for an easy switch. Nobody sends in the `closed` slots.
    """
    if any(need.stride < 1 for need in needs):
        return
    is_open = not any(slots.gap for slots in closed) and not any(
        n.is_half_duplex_relay for n in needs
    )
    limits = [need.limit for need in needs]
    if is_open and len(needs) >= _LEAST_SENDERS_FOR_SPARE_SLOTS:
        yield from _measured(needs, _with_spare_slots(needs, old_length, allowed))
    if is_open and min(limits) >= min(3 * len(needs), 0.7 * max(limits)):
        in_turn = tuple(need.sender for need in needs)
        yield from _measured(needs, [in_turn] * _is_allowed(len(in_turn), old_length, allowed))
    yield from _measured(needs, _spread_tables(needs, closed, old_length, allowed))
    if is_open and len(needs) <= _MOST_PINWHEEL_SENDERS and not allowed.period:
        longest = min(allowed.most, _LONGEST_COMMON_PERIOD)
        yield from _measured(needs, _pinwheel_tables(needs, longest))


def _measured(needs: Sequence[Need], tables: Sequence[Table]) -> list[tuple[float, Table]]:
    found: list[tuple[bool, float, int, float, Table]] = []
    for table in tables:
        grants = grants_in(table)
        wait_ratios = [need.wait_ratio(grants.get(need.sender, NO_SLOTS)) for need in needs]
        if max(wait_ratios) < float("inf"):
            cost = max(wait_ratios) + sum(wait_ratios) / len(wait_ratios) + len(table) / 2000
            found.append((max(wait_ratios) > 1, cost, len(found), max(wait_ratios), table))
    return [entry[-2:] for entry in sorted(found)]


def _is_allowed(length: int, old_length: int, allowed: Lengths) -> bool:
    soon = max(_LONGEST_COMMON_PERIOD, length, 8 * old_length)
    return allowed.allows(length) and lcm(length, old_length) <= soon


def _with_spare_slots(needs: Sequence[Need], old_length: int, allowed: Lengths) -> list[Table]:
    """A round robin with idle slots, so that the next few senders need no new table."""
    count, most = len(needs), min(min(int(need.stride), need.limit // 2) for need in needs)
    lengths = list(filter(allowed.allows, range(count + count // 8, min(2 * count, most) + 1)))
    if not lengths:
        return []
    length = min(lengths, key=lambda each: 16 * each + lcm(each, old_length))
    table: list[str | None] = [None] * length
    for turn, need in enumerate(needs):
        table[turn * length // count] = need.sender
    return [tuple(table)]


def _pinwheel_tables(needs: Sequence[Need], longest: int) -> list[Table]:
    """For the shortest gaps that have a table."""
    for tenths in (5, 7, 8, 9, 10):
        gaps = [max(1, min(int(need.stride), -(-need.limit * tenths // 10))) for need in needs]
        if pinwheel.fits(tuple(sorted(gaps)), "is", longest):
            table = pinwheel.schedule(gaps, "is", max_slots=longest).table or ()
            return [tuple(None if task is None else needs[task].sender for task in table)]
    return []


@lru_cache(maxsize=1 << 10)
def _spread_tables(
    needs: tuple[Need, ...], closed: tuple[Slots, ...], old_length: int, allowed: Lengths
) -> list[Table]:
    step = lcm(*(slots.period for slots in closed))
    open_slots = step - len(frozenset[int]().union(*(slots.within(step) for slots in closed)))
    in_turn = step * len(needs) // gcd(len(needs), open_slots)
    lengths = {lcm(step, length) for length in _ROUND_LENGTHS}
    lengths |= {each * times for each in (in_turn, lcm(step, old_length)) for times in (1, 2)}
    lengths |= {length for length in allowed.listed() if length % step == 0}
    most = max(_LONGEST_SMALL_TABLE, 8 * len(needs), min(4 * step, _LONGEST_COMMON_PERIOD))
    ranked = []
    for length in sorted(lengths):
        if length <= most and _is_allowed(length, old_length, allowed):
            counts = _grant_counts(needs, length, length // step * open_slots)
            if counts is not None:
                wait_ratios = [
                    _likely_wait_ratio(n, length, c) for n, c in zip(needs, counts, strict=True)
                ]
                cost = max(wait_ratios) + sum(wait_ratios) / len(wait_ratios) + length / 2000
                ranked.append((cost, length, counts))
    return [_spread(needs, counts, closed, n) for _, n, counts in sorted(ranked)[:_LENGTHS_TRIED]]


def _likely_wait_ratio(need: Need, length: int, grants: int) -> float:
    gap = -(-length // grants)
    # With no surplus, a grant that comes late is never made up for.
    return (gap * (1 if gap <= need.stride else 1.5) + (length % grants > 0)) / need.limit


def _grant_counts(needs: Sequence[Need], length: int, slots: int) -> list[int] | None:
    """What each link's rate needs, and then each further slot to the link nearest its limit."""
    counts = [-(-length * need.stride.denominator // need.stride.numerator) for need in needs]
    if (spare := slots - sum(counts)) < 0:
        return None
    strides = [float(need.stride) for need in needs]

    def urgency(at: int) -> tuple[float, int]:
        gap = length / counts[at]
        return -gap * (1 if gap + 1 <= strides[at] else 1.5) / needs[at].limit, at

    queue = [urgency(at) for at in range(len(needs))]
    heapify(queue)
    while spare and queue:
        at = queue[0][1]
        if needs[at].is_half_duplex_relay and (queue[0][0] > -0.6 or 2 * counts[at] >= length):
            heappop(queue)
        else:
            counts[at] += 1
            spare -= 1
            heapreplace(queue, urgency(at))
    return counts


def _spread(
    needs: Sequence[Need], counts: Sequence[int], closed: Sequence[Slots], length: int
) -> Table:
    """Give each link evenly timed grants, the earliest deadline first."""
    shut = frozenset[int]().union(*(slots.within(length) for slots in closed))
    free = [slot for slot in range(length) if slot not in shut]
    gaps = [length / count for count in counts]
    leeway = [min(need.limit - gap, gap) for need, gap in zip(needs, gaps, strict=True)]
    left, owed = list(counts), sum(counts)
    # Each link's next grant: by when it is wanted, and once that has come, by when it is due.
    coming = sorted((gap * at / len(needs), at) for at, gap in enumerate(gaps))
    due: list[tuple[float, float, int]] = []
    table: list[str | None] = [None] * length
    for number, slot in enumerate(free):
        is_behind = owed >= len(free) - number
        while coming and (coming[0][0] <= slot + 0.5 or (is_behind and not due)):
            time, at = heappop(coming)
            heappush(due, (time + leeway[at], time, at))
        if due:
            _, time, at = heappop(due)
            table[slot] = needs[at].sender
            left[at], owed = left[at] - 1, owed - 1
            if left[at]:
                heappush(coming, (time + gaps[at], at))
    return tuple(table)
