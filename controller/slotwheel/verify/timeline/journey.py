"""Replay one SLA over a timeline, skipping the long stretches in which nothing new happens."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import lcm

import numpy as np

from slotwheel.verify.proof import Delay
from slotwheel.verify.replay import Backlog, Matrix, Run, offered, run
from slotwheel.verify.timeline.history import Changes
from slotwheel.verify.timeline.life import life_bound
from slotwheel.verify.timeline.series import DAWN, NEVER, value_at
from slotwheel.verify.timeline.spans import Life

_BLOCK_SLOTS = 512
_LONGEST_CYCLE_SLOTS = 200_000
# After this many slots of one stretch, a backlog that is still shrinking is taken to stay.
_PATIENCE_SLOTS = 1_000_000


class _TooLong(Exception):
    """The tables repeat together too seldom to replay."""


class Journey:
    """The lives of one SLA on one route, to be given in order."""

    def __init__(self) -> None:
        self._last: tuple[Life, Sequence[Changes], Backlog] | None = None
        # A life that was not replayed leaves no backlog to carry on, but has cleared by this slot.
        self._cleared = DAWN

    def worst_delay(self, life: Life, route: Sequence[Changes]) -> Delay:
        if life.end <= life.start:
            return Delay(0, exact=True)
        demand, backlog = life.demand, self._left_over(life) or (0,) * len(route)
        if life.start < self._cleared:
            return self._bound(life, route, 0, self._cleared - life.start)
        replay = _Replay(route, demand.rate_bits, demand.burst_bits, demand.deadline_slots, backlog)
        try:
            delay = replay.worst_delay(life.start, None if life.end == NEVER else life.end)
        except _TooLong:
            return self._bound(life, route, sum(backlog), 0)
        self._last = life, route, replay.last_ready
        return delay

    def _bound(self, life: Life, route: Sequence[Changes], backlog: int, lag_slots: int) -> Delay:
        """At worst, its data is held at the source for `lag_slots`."""
        bound = life_bound(life, route, backlog)
        assert bound is not None, "a queue that grows for ever is refused before the replay"
        self._last, self._cleared = None, min(life.cut, life.end + bound + lag_slots - 1)
        return Delay(bound + lag_slots, exact=False)

    def _left_over(self, life: Life) -> Backlog | None:
        """The most that the life before leaves queued: it sent its burst in its last slot.

        The two share one token bucket. So that burst is less what this life may send at once, but
        for what the pause between them refills.
        """
        if self._last is None or not self._last[0].reaches(life.start):
            return None
        earlier, route, (first, *later) = self._last
        old, new, pause = earlier.demand, life.demand, life.start - earlier.end
        saved = max(0, new.burst_bits - new.rate_bits * (pause + 1))
        first += max(0, old.burst_bits - old.rate_bits - saved)
        service = _service(route, earlier.end - 1, pause + 2)
        return run(service, pause + 1, 0, (first, *later)).after


class _Replay:
    def __init__(
        self, route: Sequence[Changes], rate: int, burst: int, deadline: int, backlog: Backlog
    ) -> None:
        self._route = route
        self._rate = rate
        self._burst = burst
        # Data still on its way after this long is only reported as very late.
        self._give_up = 8 * deadline + 256
        self._lookahead = min(deadline, 256) + 1
        self._switches = sorted({slot for changes in route for slot, _ in changes})
        self._worst: int | None = 0
        self._exact = True
        self.backlog = backlog
        # What each link had to send in the last slot that was replayed.
        self.last_ready = backlog

    def worst_delay(self, now: int, end: int | None) -> Delay:
        while self._worst is not None and now != end:
            later = self._switches[bisect_right(self._switches, now) :][:1]
            stop = min([*later, *([] if end is None else [end])], default=None)
            self._cross(now, stop)
            if stop is None:
                break
            now = stop
        return Delay(self._worst, self._exact)

    def _cross(self, start: int, stop: int | None) -> None:
        """Replay a stretch in which no link changes."""
        cycle = lcm(*(value_at(changes, start)[0].period for changes in self._route))
        if cycle > _LONGEST_CYCLE_SLOTS and (stop is None or stop - start > _PATIENCE_SLOTS):
            raise _TooLong
        block = min(cycle * -(-_BLOCK_SLOTS // cycle), _LONGEST_CYCLE_SLOTS + _BLOCK_SLOTS)
        now = start
        while self._worst is not None and now != stop:
            latest = self._step(now, block if stop is None else min(block, stop - now))
            now += latest.sending
            if latest.sending % cycle or not self._has_settled(latest, now - start):
                continue
            if stop is None:
                return
            # Data that arrives near the end meets the next tables, so that part is replayed.
            now += max(0, stop - now - self._lookahead) // cycle * cycle

    def _has_settled(self, latest: Run, elapsed: int) -> bool:
        """Whether later cycles of this stretch can be no worse than the one just replayed."""
        if latest.after == latest.before:
            return True
        if elapsed <= _PATIENCE_SLOTS:
            return False
        self._exact = False
        pairs = zip(accumulate(latest.after), accumulate(latest.before), strict=True)
        shrinking = all(after <= before for after, before in pairs)
        if not shrinking and elapsed > 4 * _PATIENCE_SLOTS:
            self._worst = None
        return shrinking

    def _step(self, start: int, slots: int) -> Run:
        while True:
            service = _service(self._route, start, slots + self._lookahead)
            latest = run(service, slots, self._rate, self.backlog)
            delay = latest.worst_delay(self._burst)
            if delay is not None or self._lookahead >= self._give_up:
                break
            self._lookahead = min(4 * self._lookahead, self._give_up)
        self._worst = None if delay is None or self._worst is None else max(self._worst, delay)
        self.backlog, self.last_ready = latest.after, tuple(latest.ready[:, slots - 1].tolist())
        return latest


def _service(route: Sequence[Changes], start: int, slots: int) -> Matrix:
    end = start + slots
    cuts = sorted({start, end, *(at for changes in route for at, _ in changes if start < at < end)})
    pieces = [
        offered([value_at(changes, since) for changes in route], since, until - since)
        for since, until in pairwise(cuts)
    ]
    return np.concatenate(pieces, axis=1)
