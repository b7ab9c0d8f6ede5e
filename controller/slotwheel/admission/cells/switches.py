"""Where a cell can leave one table for another with no link waiting past its limit.

Going from A B C to C B A after a whole cycle makes A wait 5 slots, though neither table makes it
wait more than 3. Starting one slot later, it waits 2 and C waits 4. If neither will do, a *bridge*
helps: a few slots, used once, that serve whichever link is most urgent and otherwise follow the new
table. New SLAs have not started yet, so their slots and bits are free for this.

Each queue is taken at its worst, which is the old table's steady state. The switch is over once
every queue has been empty, since from then on it is at or below the new table's steady state.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from math import lcm
from typing import NamedTuple

from slotwheel.calculus.slots import ALL_SLOTS, Slots
from slotwheel.calculus.waits import as_seen_every, backlog_before, wait_at
from slotwheel.model.live import Start

# Two tables meet in the same phases only once in their common period. A long one gets several
# starts, so that a switch need not wait long for the next.
_MOST_STARTS = 16
_LONGEST_WAIT_FOR_START = 8192
_LONGEST_DRAIN_SLOTS = 1024
_CHECKS_FOR_ONE_START = 600
_BRIDGES_FOR_ONE_START = 6
_MOST_BRIDGE_WORK = 120_000


class Waits(NamedTuple):
    """A link's wait, as read in every slot and as read only at the next link's grants."""

    anytime: int
    aligned: int


class Queue(NamedTuple):
    """The running SLAs of a link whose grants change."""

    sender: str
    old: Slots
    old_stride: Fraction
    new: Slots
    stride: Fraction
    limits: Waits
    # It may wait this long without raising any budget.
    free_wait: int
    read_at: Slots
    # When its sender is busy in its own cell.
    busy: tuple[Slots, ...]


class SwitchPlan(NamedTuple):
    period: int
    starts: tuple[Start, ...]
    drain_slots: int
    peaks: Mapping[str, Waits]
    # The slots in which the aligned peaks were read.
    read_at: Slots


@lru_cache(maxsize=1 << 10)
def find_switch(
    queues: tuple[Queue, ...],
    kept: tuple[tuple[str, Slots], ...],
    closed: tuple[Slots, ...],
    longest_bridge: int,
    spacing: int,
) -> SwitchPlan | None:
    """Starts about `spacing` slots apart.

    A bridge leaves the `kept` senders their slots, and gives the `closed` ones to nobody.
    """
    for queue in queues:
        waits = (wait_at(queue.new, queue.stride, at) for at in (ALL_SLOTS, queue.read_at))
        if any(own is None or own > limit for own, limit in zip(waits, queue.limits, strict=True)):
            return None
    period = lcm(*(slots.period for queue in queues for slots in (queue.old, queue.new)))
    period = lcm(period, *(slots.period for _, slots in kept))
    if (with_closed := lcm(period, *(slots.period for slots in closed))) <= max(period, spacing):
        period = with_closed
    windows = min(_MOST_STARTS, -(-period // spacing))
    width = -(-period // windows)
    search = _Search(queues, kept, closed, period, longest_bridge)
    found: list[tuple[Start, list[_Course]]] = []
    for window in range(windows):
        if start := search.best_start(range(window * width, min(period, (window + 1) * width))):
            found.append(start)
        elif (window + 1 - len(found)) * width > _LONGEST_WAIT_FOR_START:
            return None
    if not found or width > _LONGEST_WAIT_FOR_START:
        return None
    return _summed_up(queues, period, found)


def _summed_up(
    queues: tuple[Queue, ...], period: int, found: "list[tuple[Start, list[_Course]]]"
) -> SwitchPlan:
    peaks = {
        queue.sender: Waits(
            max([courses[index].anytime for _, courses in found]),
            max([courses[index].aligned for _, courses in found]),
        )
        for index, queue in enumerate(queues)
    }
    drain_slots = max(
        [c.end - start.slot - len(start.bridge) for start, courses in found for c in courses]
    )
    starts = tuple(start for start, _ in found)
    return SwitchPlan(period, starts, drain_slots, peaks, queues[0].read_at)


class _Course(NamedTuple):
    """A queue's longest waits from the start on, and the slot by which it has been empty."""

    anytime: int
    aligned: int
    end: int


class _Link:
    """A queue in whole numbers: `unit` arrives in each slot, and a grant clears `size`."""

    def __init__(self, queue: Queue, period: int) -> None:
        self.queue = queue
        self.size, self.unit = queue.stride.as_integer_ratio()
        self.read_at = as_seen_every(queue.read_at, period)
        self.busy = [as_seen_every(slots, period) for slots in queue.busy if slots.gap]
        limit = min(queue.limits.anytime, queue.limits.aligned + self.read_at.gap - 1)
        self.longest_gap = max(1, min(limit, int(queue.stride)))

    def backlog_before(self, slot: int) -> int:
        size, unit = self.queue.old_stride.as_integer_ratio()
        return -(-backlog_before(self.queue.old, size, unit, slot) * self.unit // unit)

    def follow(self, backlog: int, slot: int) -> _Course | None:
        """Its course under the new table from `slot` on, unless that passes a limit."""
        grants, (limit, aligned_limit), unit = self.queue.new, self.queue.limits, self.unit
        anytime = aligned = 0
        give_up = slot + grants.period + _LONGEST_DRAIN_SLOTS
        while slot < give_up:
            grant = grants.following(slot - 1)
            held = -(-backlog // unit) + 1 - slot
            anytime = max(anytime, held + grant)
            if (read := self.read_at.latest(grant)) >= slot:
                aligned = max(aligned, held + read)
            if anytime > limit or aligned > aligned_limit:
                return None
            backlog += (grant + 1 - slot) * unit - self.size
            slot = grant + 1
            if backlog <= 0:
                return _Course(anytime, aligned, slot)
        return None

    def deadline(self, backlog: int, slot: int) -> int:
        """The last slot in which its next grant may be."""
        held = -(-backlog // self.unit) + 1 - slot
        limit, aligned_limit = self.queue.limits
        return min(limit - held, self.read_at.following(max(slot - 1, aligned_limit - held)) - 1)

    def served(self, backlog: int) -> int:
        return max(0, backlog + self.unit - self.size)

    def may_send(self, slot: int) -> bool:
        return all(slots.latest(slot) != slot for slots in self.busy)


class _Search:
    def __init__(
        self,
        queues: Sequence[Queue],
        kept: Sequence[tuple[str, Slots]],
        closed: Sequence[Slots],
        period: int,
        longest_bridge: int,
    ) -> None:
        self._links = [_Link(queue, period) for queue in queues]
        self._period = period
        self._kept, self._closed = kept, closed
        self._longest_bridge = min(longest_bridge, 64 + 12 * len(queues))
        self._work = 0

    def best_start(self, window: range) -> tuple[Start, list[_Course]] | None:
        """The start that raises budgets least. Failing any, one with a bridge."""
        links, ranked = self._links, []
        for slot in window[: max(8, _CHECKS_FOR_ONE_START // len(links))]:
            courses = [link.follow(link.backlog_before(slot), slot) for link in links]
            kept = [course for course in courses if course]
            cost = sum(
                max(0, course.anytime - link.queue.free_wait) / link.queue.free_wait
                for link, course in zip(links, courses, strict=True)
                if course
            )
            ranked.append((len(links) - len(kept), cost, slot, kept))
            if ranked[-1][:2] == (0, 0):
                break
        ranked.sort(key=lambda entry: entry[:3])
        failing, _, slot, kept = ranked[0]
        if not failing:
            return Start(slot), kept
        bridges = (self._bridge(slot) for _, _, slot, _ in ranked[:_BRIDGES_FOR_ONE_START])
        return next(filter(None, bridges), None)

    def _bridge(self, start: int) -> tuple[Start, list[_Course]] | None:
        links = self._links
        backlogs = [link.backlog_before(start) for link in links]
        peaks = [[0, 0] for _ in links]
        late = {at for at, link in enumerate(links) if not link.follow(backlogs[at], start)}
        table: list[str | None] = []
        for slot in range(start, start + self._longest_bridge):
            self._work += 4 * len(links)
            deadlines = [link.deadline(b, slot) for link, b in zip(links, backlogs, strict=True)]
            if min(deadlines) < slot or self._work > _MOST_BRIDGE_WORK:
                return None
            owners = (at for at, link in enumerate(links) if link.queue.new.latest(slot) == slot)
            owner = next(owners, None)
            chosen = self._choose(slot, owner, backlogs, deadlines, late)
            table.append(
                self._taken.get(slot % self._period)
                if chosen is None
                else links[chosen].queue.sender
            )
            for at, link in enumerate(links):
                held = -(-backlogs[at] // link.unit) + 1
                peaks[at][0] = max(peaks[at][0], held)
                if link.read_at.latest(slot) == slot:
                    peaks[at][1] = max(peaks[at][1], held)
                backlogs[at] = (
                    link.served(backlogs[at]) if at == chosen else backlogs[at] + link.unit
                )
            for changed in {chosen, owner}:
                if changed is not None:
                    is_on_course = links[changed].follow(backlogs[changed], slot + 1)
                    (late.discard if is_on_course else late.add)(changed)
            if not late:
                return self._ended(Start(start, tuple(table)), backlogs, peaks)
        return None

    def _ended(
        self, start: Start, backlogs: Sequence[int], peaks: Sequence[Sequence[int]]
    ) -> tuple[Start, list[_Course]] | None:
        courses = []
        for link, backlog, (anytime, aligned) in zip(self._links, backlogs, peaks, strict=True):
            if not (rest := link.follow(backlog, start.slot + len(start.bridge))):
                return None
            courses.append(
                _Course(max(anytime, rest.anytime), max(aligned, rest.aligned), rest.end)
            )
        return start, courses

    def _choose(
        self,
        slot: int,
        owner: int | None,
        backlogs: Sequence[int],
        deadlines: Sequence[int],
        late: set[int],
    ) -> int | None:
        """The new table's sender, unless another must have the slot or has more use for it."""
        links = self._links
        if owner is None and slot % self._period in self._taken:
            return None
        urgent = self._last_urgent_slot(slot, deadlines)
        able = [at for at, link in enumerate(links) if at == owner or link.may_send(slot)]
        able = [at for at in able if deadlines[at] <= urgent] or able
        if owner in able and owner is not None:
            skipped = links[owner].follow(backlogs[owner] + links[owner].unit, slot + 1)
            if not skipped or late.isdisjoint(able):
                return owner

        def need(at: int) -> tuple[bool, bool, int]:
            cured = at in late and links[at].follow(links[at].served(backlogs[at]), slot + 1)
            return not cured, at not in late, deadlines[at]

        return min(able, key=need, default=None)

    def _last_urgent_slot(self, slot: int, deadlines: Sequence[int]) -> int:
        """The first slot by which the grants that are due need every slot from this one on."""
        horizon = 2 * len(self._links) + 8
        due = [0] * horizon
        for link, deadline in zip(self._links, deadlines, strict=True):
            for ahead in range(deadline - slot, horizon, link.longest_gap):
                due[ahead] += 1
        spare = 0
        for ahead in range(horizon):
            spare += ((slot + ahead) % self._period not in self._taken) - due[ahead]
            if spare <= 0:
                return slot + ahead
        return slot - 1

    @cached_property
    def _taken(self) -> dict[int, str | None]:
        """The slots of a period that no queue may have, and who sends in each."""
        taken: dict[int, str | None] = {}
        for slots in self._closed:
            taken |= dict.fromkeys(slots.within(self._period))
        for sender, slots in self._kept:
            taken |= dict.fromkeys(slots.within(self._period), sender)
        return taken
