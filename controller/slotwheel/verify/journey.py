"""Replay one SLA over a timeline, skipping the long stretches in which nothing new happens."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import lcm

import numpy as np

from slotwheel.model import FlowSpan
from slotwheel.verify.demand import Demand, route_links
from slotwheel.verify.history import Changes, History
from slotwheel.verify.life import life_bound
from slotwheel.verify.links import Hop
from slotwheel.verify.proof import Delay
from slotwheel.verify.replay import Backlog, Matrix, Run, offered, run
from slotwheel.verify.tree import Tree

_BLOCK_SLOTS = 512
_LONGEST_CYCLE_SLOTS = 200_000
# After this many slots of one stretch, a backlog that is still shrinking is taken to stay.
_PATIENCE_SLOTS = 1_000_000


class _TooLong(Exception):
    """The tables repeat together too seldom to replay."""


class Journey:
    """The spans of one SLA, to be given in order."""

    def __init__(self, tree: Tree, history: History) -> None:
        self._tree = tree
        self._history = history
        self._last: tuple[Demand, int, Backlog] | None = None

    def worst_delay(self, demand: Demand, span: FlowSpan) -> Delay:
        if span.until_slot is not None and span.until_slot <= span.from_slot:
            return Delay(0, exact=True)
        route = self._route(demand, span.from_slot)
        backlog = self._left_over(demand, span.from_slot) or (0,) * len(route)
        self._last = None
        replay = _Replay(route, demand.rate_bits, demand.burst_bits, demand.deadline_slots, backlog)
        try:
            delay = replay.worst_delay(span)
        except _TooLong:
            return Delay(life_bound(demand, route, span, sum(backlog)), exact=False)
        if span.until_slot is not None:
            self._last = demand, span.until_slot, replay.backlog
        return delay

    def _route(self, demand: Demand, start: int) -> list[Changes]:
        links = route_links(self._tree, demand)
        return [self._history.hop_changes(demand, *link, start) for link in links]

    def _left_over(self, demand: Demand, start: int) -> Backlog | None:
        if self._last is None:
            return None
        earlier, end, backlog = self._last
        # Past its deadline, the earlier span's data is delivered or already counted as late.
        if earlier.node != demand.node or start - end > earlier.deadline_slots:
            return None
        service = _service(self._route(earlier, end), end, start - end + 1)
        return run(service, start - end, 0, backlog).after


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

    def worst_delay(self, span: FlowSpan) -> Delay:
        now, end = span.from_slot, span.until_slot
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
        cycle = lcm(*(_hop_at(changes, start)[0].period for changes in self._route))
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
        self.backlog = latest.after
        return latest


def _hop_at(changes: Changes, slot: int) -> Hop:
    return changes[bisect_right(changes, slot, key=lambda change: change[0]) - 1][1]


def _service(route: Sequence[Changes], start: int, slots: int) -> Matrix:
    end = start + slots
    cuts = sorted({start, end, *(at for changes in route for at, _ in changes if start < at < end)})
    pieces = [
        offered([_hop_at(changes, since) for changes in route], since, until - since)
        for since, until in pairwise(cuts)
    ]
    return np.concatenate(pieces, axis=1)
