"""When a reservation may be lowered to what today's tables need.

A long wait on one link leaves a backlog, and a shorter wait later only passes it on to the next
link. It is gone once every link from there on has sent that much more than the reserved rate.

Say that an SLA reserves 1,000 bits a slot, and that one of its budgets is 8 slots where the table
now needs 2. The excess is 6,000 bits. If each link from there on sustains 1,100 bits a slot, the
budget may fall after 60 slots, plus one period of each link for the phases.

Reserving more takes longer, since the higher rate was not on offer in the past. All that may have
been queued must first be delivered. So must it with loss, as retries leave a backlog too.
"""

from collections.abc import Sequence
from typing import NamedTuple

from slotwheel.calculus.delay import Traffic, delay
from slotwheel.calculus.slots import Slots
from slotwheel.calculus.waits import sustained_bits, wait
from slotwheel.model.live import Reservation


class Service(NamedTuple):
    """What one link gives one SLA."""

    grants: Slots
    slice_bits: int


def drain_slots(
    traffic: Traffic, route: Sequence[Service], old: Reservation, new: Reservation, *, down: bool
) -> int | None:
    """How long `route` must run before `new` may replace `old`, or None if no time is enough."""
    slots = _lossless_slots(traffic, route, old, new, down)
    if traffic.loss is None or slots is None or new == old:
        return slots
    shares = zip(traffic.loss.shares, route, strict=True)
    surplus = min([int((1 - share) * sustained_bits(*link)) for share, link in shares])
    surplus -= traffic.rate_bits + 1
    queued = traffic.burst_bits + traffic.rate_bits * traffic.deadline_slots
    return max(slots, -(-queued // surplus)) if surplus > 0 else None


def _lossless_slots(
    traffic: Traffic, route: Sequence[Service], old: Reservation, new: Reservation, down: bool
) -> int | None:
    if new.rate_bits > old.rate_bits:
        return _until_empty(traffic, route, old)
    falls = [max(0, was - now) for was, now in zip(old.budgets, new.budgets, strict=True)]
    links = list(route)
    if down:
        falls.reverse()
        links.reverse()
    falls[0] += old.lag_slots - new.lag_slots
    # At a lower rate, each queue has settled once it has been empty, which takes at most a period.
    settling = max([link.grants.period for link in links]) * (new.rate_bits < old.rate_bits)
    if not any(falls):
        return settling
    onward = links[next(hop for hop, fall in enumerate(falls) if fall) :]
    surplus = min([sustained_bits(*link) for link in onward]) - new.rate_bits
    if surplus <= 0:
        return None
    phases = sum([link.grants.period + 1 for link in onward])
    return settling + phases + -(-sum(falls) * new.rate_bits // surplus)


def _until_empty(traffic: Traffic, route: Sequence[Service], old: Reservation) -> int | None:
    fastest = min([sustained_bits(*link) for link in route])
    if fastest <= traffic.rate_bits:
        return None
    age = delay(traffic, old.rate_bits, old.budgets, old.lag_slots)
    queued = traffic.burst_bits + traffic.rate_bits * age
    latency = sum([wait(*link, fastest) or 0 for link in route])
    return -(-(queued + fastest * latency) // (fastest - traffic.rate_bits))
