"""Where a new table may follow the live one with no link waiting past its limit.

Each running queue is taken at its worst: the live table's steady state. After the seam it gets
all that the link can carry, since new SLAs have not started, until it has been empty once. From
then on it is at or below the new table's steady state, whatever the slices shrink to.
"""

from collections.abc import Mapping, Sequence
from math import gcd, lcm
from typing import Any

import numpy as np

from slotwheel.model import Table
from slotwheel.switching.backlog import LONGEST_STRIDE, UNIT, Offsets, grants_of, widest_stride
from slotwheel.switching.claims import Link
from slotwheel.switching.draft import DraftCell, Seam

_LONGEST_DRAIN_SLOTS = 768
_MOST_COMPARISONS = 200_000
_LARGEST_CROSSING = 4_000_000  # links times slots, to bound the memory
_MOST_STARTS = 6
# Further starts, each of which has to be proven, are not worth having any closer together.
_SHORT_WAIT_SLOTS = 48

# A row for each link and a column for each slot of a table.
Matrix = np.ndarray[Any, Any]


def find_seam(
    cell: DraftCell, table: Table, waits: Mapping[str, int], *, may_turn: bool
) -> tuple[Table, Seam] | None:
    """The cheapest seam into `table`, which comes back rotated to suit if it `may_turn`."""
    grants = grants_of(table)
    links = [
        link
        for link in cell.used_links()
        if cell.is_disturbed(link, len(table), grants[link.sender])
    ]
    if not links:
        return table, Seam()
    if may_turn:  # turning it disturbs them all
        links = [link for link in cell.used_links() if link.elastic and link.elastic[0].running]
    if len(links) * (len(table) + len(cell.old.table)) > _LARGEST_CROSSING:
        return None
    crossing = _Crossing(cell, links, len(table), grants, waits)
    best = crossing.cheapest(may_turn)
    if best is None:
        return None
    leave, enter = best
    shift = (enter - leave) % len(table) if may_turn else 0
    return table[shift:] + table[:shift], crossing.seam(leave, enter, shift)


class _Crossing:
    def __init__(
        self,
        cell: DraftCell,
        links: Sequence[Link],
        length: int,
        grants: Mapping[str, Offsets],
        waits: Mapping[str, int],
    ) -> None:
        self._old_length, self._length = len(cell.old.table), length
        self._strides = {link.sender: _draining_stride(link) for link in links}
        old_strides = {link.sender: _live_stride(cell, link) for link in links}
        self._backlog = _steady(_growth(self._old_length, cell.old_grants, old_strides))
        growth = _growth(length, grants, self._strides)
        self._steady = _steady(growth)
        # The most that the queue can grow from each slot on.
        ahead = np.maximum.accumulate(growth[:, ::-1], axis=1)[:, ::-1]
        self._rise = (ahead - growth)[:, :length]
        self._surplus = -growth[:, length : length + 1]
        self._limit = np.array([[link.limit(running_only=True)] for link in links])
        self._free = np.array([[max(waits[link.sender], _lowest_mark(link))] for link in links])
        self._most_cycles = max(1, _LONGEST_DRAIN_SLOTS // length)

    def cheapest(self, may_turn: bool) -> tuple[int, int] | None:
        """The positions at which to leave the old table and to enter the new."""
        step = 1 if may_turn else gcd(self._old_length, self._length)
        entries = np.arange(0, self._length, step)
        most = max(1, _MOST_COMPARISONS // (len(entries) * len(self._strides)))
        exits = np.arange(0, self._old_length, -(-self._old_length // most))
        leave = np.repeat(exits, len(entries))
        enter = (exits[:, None] % step + entries).ravel()
        wait, cycles = self._cross(leave, enter)
        safe = (wait <= self._limit).all(axis=0) & (cycles <= self._most_cycles)
        if not safe.any():
            return None
        cost = (np.maximum(wait - self._free, 0) / self._limit).sum(axis=0) + cycles / 1000
        best = int(np.where(safe, cost, np.inf).argmin())
        return int(leave[best]), int(enter[best])

    def seam(self, leave: int, enter: int, shift: int) -> Seam:
        """The seam at these positions, with other starts that cost no more."""
        period = lcm(self._old_length, self._length)
        turns = np.arange(leave, period, self._old_length)
        first = int(turns[(turns + shift) % self._length == enter][0])
        step = -(-period * len(self._strides) // _MOST_COMPARISONS)
        slots = np.arange(first, first + period, step)
        wait, cycles = self._cross(slots % self._old_length, (slots + shift) % self._length)
        waits = np.minimum(np.maximum(wait[:, :1], self._free), self._limit)
        starts = [first]
        apart = max(_SHORT_WAIT_SLOTS, period // _MOST_STARTS)
        for slot in slots[(wait <= waits).all(axis=0) & (cycles <= cycles[0])].tolist():
            if slot - starts[-1] >= apart:
                starts.append(slot)
        return Seam(
            period,
            tuple(sorted(slot % period for slot in starts)),
            int(cycles[0]) * self._length,
            self._strides,
            dict(zip(self._strides, waits.ravel().tolist(), strict=True)),
        )

    def _cross(self, leave: Matrix, enter: Matrix) -> tuple[Matrix, Matrix]:
        """Each link's longest wait, and the cycles until every queue has been empty."""
        backlog = self._backlog[:, leave]
        wait = 1 - (-(backlog + self._rise[:, enter]) // UNIT)
        excess = np.maximum(backlog - self._steady[:, enter], 0)
        cycles = np.where(
            self._surplus > 0,
            -(-excess // np.maximum(self._surplus, 1)),
            np.minimum(excess, 1) * self._most_cycles,
        )
        return wait, 1 + cycles.max(axis=0)


def _growth(length: int, grants: Mapping[str, Offsets], strides: Mapping[str, int]) -> Matrix:
    """What is fed less what is offered, up to the start of each slot of two cycles."""
    steps = np.full((len(strides), 2 * length + 1), UNIT, np.int64)
    for row, (sender, stride) in zip(steps, strides.items(), strict=True):
        granted = np.array(grants[sender])
        row[granted + 1] = row[granted + 1 + length] = UNIT - stride
    steps[:, 0] = 0
    return steps.cumsum(axis=1)


def _steady(growth: Matrix) -> Matrix:
    backlog: Matrix = growth - np.minimum.accumulate(growth, axis=1)
    return backlog[:, growth.shape[1] // 2 : -1]


def _live_stride(cell: DraftCell, link: Link) -> int:
    slices = cell.old.slices[link.sender]
    running = (claim for claim in link.elastic if claim.running)
    return min(LONGEST_STRIDE, *(slices[c.flow.id] * UNIT // c.reserved_bits for c in running))


def _draining_stride(link: Link) -> int:
    names = link.running_ids()
    pinned = sum(bits for name, bits in link.pin_bits.items() if name in names)
    shares = [bits for name, bits in link.reserved.items() if name in names]
    return widest_stride(link.capacity_bits - pinned, sum(shares), len(shares))


def _lowest_mark(link: Link) -> int:
    return min(c.running.allowances[c.links.index(link)] for c in link.elastic if c.running)
