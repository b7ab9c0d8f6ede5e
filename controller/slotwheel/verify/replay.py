"""Exact replay of one SLA's queues.

More input never makes data leave earlier, so the worst source sends its full rate in every slot.
The last bit of a burst fares worst when it lands on top of that steady stream, so the replay
tries that in every slot. It is the same worst case as the burst first and the stream after it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import lcm
from typing import Any

import numpy as np

from slotwheel.verify.demand import OneWayDemand
from slotwheel.verify.links import Hop

# A row for each link and a column for each slot, in bits.
Matrix = np.ndarray[Any, Any]
# What waits at each link as a slot begins, before the source adds to it.
Backlog = tuple[int, ...]


def offered(hops: Sequence[Hop], start: int, slots: int) -> Matrix:
    """What each link may move in each of `slots` slots from `start`."""
    small = max(slice_bits for _, slice_bits in hops) < 2**62
    service = np.zeros((len(hops), slots), np.int64 if small else object)
    for row, (grants, slice_bits) in zip(service, hops, strict=True):
        if len(grants.offsets) <= 4:
            for offset in grants.offsets:
                row[(offset - start) % grants.period :: grants.period] = slice_bits
        else:
            cycle = np.zeros(grants.period, row.dtype)
            cycle[(np.array(grants.offsets) - start % grants.period) % grants.period] = slice_bits
            row[:] = np.resize(cycle, slots)
    return service


@dataclass(frozen=True)
class Run:
    """A source that sends `rate_bits` in each of the first `sending` slots, then stops."""

    service: Matrix
    sending: int
    rate_bits: int
    before: Backlog
    after: Backlog
    ready: Matrix  # what each link has to send in each slot
    delivered: Matrix  # one row: the total so far

    def worst_delay(self, burst_bits: int) -> int | None:
        """None if some data is still on its way where the service ends."""
        if burst_bits > self.rate_bits:
            return self._slowest_burst(burst_bits - self.rate_bits)
        slots = np.arange(self.sending)
        sent = (slots + 1).astype(self.delivered.dtype) * self.rate_bits + sum(self.before)
        arrival = self.delivered.searchsorted(sent)
        return None if arrival[-1] == len(self.delivered) else int((arrival - slots).max()) + 1

    def _slowest_burst(self, extra_bits: int) -> int | None:
        # Each column follows its own case: the burst lands in that slot, and nothing comes after.
        queues = self.ready[:, : self.sending].copy()
        queues[0] += extra_bits
        for age in range(self.service.shape[1] - self.sending + 1):
            moved = np.minimum(queues, self.service[:, age : age + self.sending])
            queues -= moved
            queues[1:] += moved[:-1]
            if not queues.any():
                return age + 1
        return None


def run(service: Matrix, sending: int, rate_bits: int, before: Backlog) -> Run:
    """Replay `service`, which must be longer than `sending`."""
    slots = service.shape[1]
    if (int(service.max()) + rate_bits) * slots + sum(before) >= 2**62:
        service = service.astype(object)
    ready = np.empty_like(service)
    arrived = np.zeros(slots, service.dtype)
    arrived[:sending] = rate_bits
    arrived = arrived.cumsum()
    for link, capacity in enumerate(service.cumsum(axis=1)):
        arrived += before[link]
        unused = np.maximum.accumulate(np.maximum(capacity - arrived, 0))
        departed = capacity - unused
        departed_earlier = np.zeros_like(departed)
        departed_earlier[1:] = departed[:-1]
        ready[link] = arrived - departed_earlier
        arrived = departed_earlier  # the next link can forward it from the slot after
    return Run(
        service, sending, rate_bits, before, tuple(ready[:, sending].tolist()), ready, departed
    )


def steady_delay(demand: OneWayDemand, hops: Sequence[Hop], bound_slots: int) -> int:
    """The exact worst delay on stable links that never change, given a safe bound on it."""
    cycle = lcm(*(grants.period for grants, _ in hops))
    service = offered(hops, 0, cycle + bound_slots)
    latest = run(service, cycle, demand.rate_bits, (0,) * len(hops))
    while latest.after != latest.before:
        latest = run(service, cycle, demand.rate_bits, latest.after)
    delay = latest.worst_delay(demand.burst_bits)
    assert delay is not None, "the replay contradicts the safe bound"
    return delay
