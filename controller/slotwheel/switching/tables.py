"""Candidate tables for one cell, made to spend as little of each link's limit as they can.

Allowances never fall, so a wait that is needlessly long now is slack that no later batch gets.
"""

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import lcm

from slotwheel import pinwheel
from slotwheel.model import Table
from slotwheel.switching.backlog import UNIT, grants_of, steady_wait
from slotwheel.switching.claims import Need
from slotwheel.switching.room import PINNED_CYCLE, Room, slots_met
from slotwheel.switching.spreading import spread

# A seam recurs when both tables do, and a switch may have to wait that long for it.
_LONGEST_SEAM_PERIOD = 1536
_LONGEST_SMALL_TABLE = 240
_LENGTHS_TRIED = (3, 6)  # at first, and if none of those will do
_MOST_PINWHEEL_SENDERS = 24
_ROUND_LENGTHS = sorted(
    2**a * 3**b * 5**c * 7**d for a in range(17) for b in range(4) for c in range(3) for d in (0, 1)
)


@dataclass(frozen=True, slots=True)
class Candidate:
    table: Table
    waits: dict[str, int]
    cost: float


def candidates(
    needs: Sequence[Need], room: Room, old_length: int, *, frugal: bool = False
) -> Iterator[Candidate]:
    """Tables that meet every need, the most promising first.

    `needs` are in the order in which the live table, of `old_length`, serves them; keeping that
    order keeps the seam smooth. A `frugal` table leaves idle most slots that it can do without.
    """
    if any(need.stride < UNIT or need.limit < 1 for need in needs):
        return
    if sum(need.least_share for need in needs) > 1 + 1e-9:
        return
    seen: set[Table] = set()
    for tables in _rounds(needs, room, old_length, frugal):
        fresh = [table for table in dict.fromkeys(tables) if table not in seen]
        seen.update(fresh)
        measured = (_measure(table, needs, old_length) for table in fresh)
        yield from sorted(filter(None, measured), key=lambda candidate: candidate.cost)


def _rounds(
    needs: Sequence[Need], room: Room, old_length: int, frugal: bool
) -> Iterator[list[Table]]:
    def allowed(table: Table) -> bool:
        return len(table) <= room.longest and meets_soon(len(table), old_length)

    limits = [need.limit for need in needs]
    in_turn = tuple(need.sender for need in needs)
    if room.is_open and allowed(in_turn) and min(limits) >= min(3 * len(needs), 0.7 * max(limits)):
        yield [in_turn]
    ranked = _ranked_lengths(needs, room, old_length)
    first, more = _LENGTHS_TRIED
    yield [spread(needs, room, length, frugal) for length in ranked[:first]]
    if room.is_open and len(needs) <= _MOST_PINWHEEL_SENDERS:
        yield list(filter(allowed, _by_gaps(needs, room.longest)))
    yield [spread(needs, room, length, frugal) for length in ranked[first : first + more]]


def _measure(table: Table, needs: Sequence[Need], old_length: int) -> Candidate | None:
    grants = grants_of(table)
    waits = {}
    for need in needs:
        offsets = grants.get(need.sender)
        wait = steady_wait(len(table), offsets, need.stride) if offsets else None
        if wait is None or wait > need.limit:
            return None
        waits[need.sender] = wait
    spent = [waits[need.sender] / need.limit for need in needs]
    cost = max(spent) + sum(spent) / len(spent) + _length_cost(len(table), old_length)
    return Candidate(table, waits, cost)


def _length_cost(length: int, old_length: int) -> float:
    return length / 2000 + lcm(length, old_length) / 20_000


def meets_soon(length: int, old_length: int) -> bool:
    """Whether a seam between tables of these lengths comes round often enough."""
    return lcm(length, old_length) <= max(_LONGEST_SEAM_PERIOD, length, 8 * old_length)


def _lengths(senders: int, room: Room, old_length: int) -> list[int]:
    step = room.pin_period
    periods = {old_length, step, lcm(step, *room.duplex_periods)}
    most = max(_LONGEST_SMALL_TABLE, 8 * senders)
    lengths = {senders, 2 * senders, *(period * k for period in periods for k in (1, 2, 3, 4, 6))}
    lengths = {length for length in lengths if length <= max(most, *periods)}
    lengths.update(_ROUND_LENGTHS[: bisect(_ROUND_LENGTHS, most)])
    cycle = PINNED_CYCLE if PINNED_CYCLE % step == 0 else 4 * step
    return [
        length
        for length in sorted(lengths)
        if senders <= length <= room.longest
        and length % step == 0
        and (not room.pins or cycle % length == 0 or length == old_length)
        and meets_soon(length, old_length)
    ]


def _ranked_lengths(needs: Sequence[Need], room: Room, old_length: int) -> list[int]:
    """The lengths with enough slots, by a guess at the waits that they would give."""
    import numpy as np

    lengths = _lengths(len(needs), room, old_length)
    if not lengths:
        return []
    senders = {need.sender for need in needs}
    others = sum(len(at) / period for (period, at), s in room.pins.items() if s not in senders)
    length = np.array(lengths)[:, None]
    free = np.array([n - len(slots_met(room.closed, n)) - round(others * n) for n in lengths])
    stride = np.array([need.stride for need in needs])
    limit = np.array([need.limit for need in needs])
    least = np.maximum(-(-length * UNIT // stride), -(-length // limit))
    spare = free - least.sum(axis=1)
    # Spare slots go to the links with the tightest limits.
    share = (1 / limit) / (1 / limit).sum()
    gap = length / (least + np.floor(np.maximum(spare, 0)[:, None] * share + 0.25))
    whole = np.ceil(gap)
    wait = np.where(whole * UNIT <= stride, whole, whole + gap / 2) + (whole != gap)
    spent = wait / limit
    cost = spent.max(axis=1) + spent.mean(axis=1)
    cost += [_length_cost(n, old_length) for n in lengths]
    order = [at for at in np.argsort(cost, kind="stable").tolist() if spare[at] >= 0]
    if room.busy:
        order = [
            at
            for at in order
            if all(
                count <= room.most_grants(need.sender, lengths[at])
                for need, count in zip(needs, least[at].tolist(), strict=True)
            )
        ]
    return [lengths[at] for at in order]


def _by_gaps(needs: Sequence[Need], longest: int) -> Iterator[Table]:
    """Pinwheel tables, for the shortest gaps that fit and for the longest that are allowed."""
    for tenths in (5, 6, 7, 8, 9, 10):
        gaps = [max(1, min(n.stride // UNIT, -(-n.limit * tenths // 10))) for n in needs]
        if pinwheel.fits(tuple(sorted(gaps)), "is", longest):
            table = pinwheel.schedule(gaps, "is", max_slots=longest).table or ()
            yield tuple(None if task is None else needs[task].sender for task in table)
            return
