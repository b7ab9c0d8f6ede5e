"""An SLA's delay on its whole route, from its links' waits.

A link with a wait of A slots offers at least R (n - A + 1) bits in any n slots, and links in a row
add their waits. A burst of b bits takes ceil(b / R) slots to pass at the reserved rate R, but only
once, however long the route. So

    delay = the sum of the waits + ceil(b / R) - 1.

With waits of 12, 5 and 3 and a burst of 12,000 bits, reserving 1,000 bits a slot gives 31 slots.
Reserving 2,000 gives 25: bits can buy time, and time can save bits.

Where links lose grants, only a part of R counts and some slots are added, as `loss` works out. The
delay then holds for all but the SLA's error rate.
"""

from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from slotwheel.calculus.loss import PARTS, Loss, allowances
from slotwheel.model import Flow, Network
from slotwheel.model.live import Promise, Reservation

# More slots than any deadline has.
NO_LIMIT = 1 << 42


class Traffic(NamedTuple):
    """One direction of an SLA."""

    rate_bits: int
    burst_bits: int
    deadline_slots: int
    loss: Loss | None = None


def traffic_of(flow: Flow, *, down: bool) -> Traffic:
    loss = Loss(flow.losses, flow.error_rate, down) if flow.losses else None
    if down:
        return Traffic(flow.downlink_rate_bits, flow.downlink_burst_bits, flow.deadline_slots, loss)
    return Traffic(flow.rate_bits, flow.burst_bits, flow.deadline_slots, loss)


def is_aligned(network: Network, flow: Flow, *, down: bool) -> bool:
    """Whether its waits may be read in phase. Phases suit one direction, and no retry."""
    return network.alignment and not down and not flow.losses


def burst_slots(burst_bits: int, reserved_bits: int) -> int:
    return (burst_bits - 1) // reserved_bits


def rate_for_burst(rate_bits: int, burst_bits: int, spare_slots: int) -> int:
    """The least reserved rate at which the burst adds no more than `spare_slots`."""
    return max(rate_bits, -(-burst_bits // (spare_slots + 1)))


def delay(traffic: Traffic, reserved_bits: int, waits: Sequence[int], lag_slots: int = 0) -> int:
    if traffic.loss is None:
        return lag_slots + sum(waits) + burst_slots(traffic.burst_bits, reserved_bits)
    return lag_slots + _lossy_delay(traffic, reserved_bits, tuple(waits))


@lru_cache(maxsize=1 << 15)
def _lossy_delay(traffic: Traffic, reserved_bits: int, waits: tuple[int, ...]) -> int:
    assert traffic.loss is not None
    least = NO_LIMIT
    for parts, slots in allowances(traffic.loss, waits):
        if (counted_bits := reserved_bits * parts // PARTS) < traffic.rate_bits:
            break
        least = min(least, slots + burst_slots(traffic.burst_bits, counted_bits))
    return sum(waits) + least


def is_on_time(traffic: Traffic, reservation: Reservation) -> bool:
    slots = delay(traffic, reservation.rate_bits, reservation.budgets, reservation.lag_slots)
    return slots <= traffic.deadline_slots


def least_rate(traffic: Traffic, waits: Sequence[int], lag_slots: int = 0) -> int | None:
    """The least reserved rate that meets the deadline, or None if the waits alone miss it."""
    spare = traffic.deadline_slots - lag_slots - sum(waits)
    if spare < 0:
        return None
    if traffic.loss is None:
        return rate_for_burst(traffic.rate_bits, traffic.burst_bits, spare)
    return _least_lossy_rate(traffic, tuple(waits), spare)


@lru_cache(maxsize=1 << 15)
def _least_lossy_rate(traffic: Traffic, waits: tuple[int, ...], spare_slots: int) -> int | None:
    assert traffic.loss is not None
    rates = [
        -(
            -rate_for_burst(traffic.rate_bits, traffic.burst_bits, spare_slots - slots)
            * PARTS
            // parts
        )
        for parts, slots in allowances(traffic.loss, waits)
        if slots <= spare_slots
    ]
    return min(rates, default=None)


def longest_wait(traffic: Traffic, reservation: Reservation, hop: int) -> int:
    """The most that the budget of one link could be, with the others as they are."""
    spent = delay(traffic, reservation.rate_bits, reservation.budgets, reservation.lag_slots)
    most = traffic.deadline_slots - spent + reservation.budgets[hop]
    return most if traffic.loss is None else _longest_lossy_wait(traffic, reservation, hop, most)


@lru_cache(maxsize=1 << 15)
def _longest_lossy_wait(traffic: Traffic, reservation: Reservation, hop: int, guess: int) -> int:
    """A longer wait makes each retry longer too, so the answer lies between now and the guess."""
    budgets = reservation.budgets

    def is_late(wait: int) -> bool:
        waits = (*budgets[:hop], wait, *budgets[hop + 1 :])
        slots = delay(traffic, reservation.rate_bits, waits, reservation.lag_slots)
        return slots > traffic.deadline_slots

    least, most = (
        max(1, min(guess, budgets[hop])),
        min(traffic.deadline_slots, max(guess, budgets[hop])),
    )
    return least - 1 + bisect_left(range(least, most + 1), True, key=is_late)


def promised_delay(promise: Promise) -> int:
    """The slower direction's bound. A later change may move it, but never past the deadline."""
    bounds = [
        delay(traffic_of(promise.flow, down=down), own.rate_bits, own.budgets, own.lag_slots)
        for down, own in ((False, promise.uplink), (True, promise.downlink))
        if own is not None
    ]
    return max(bounds, default=promise.pinned_delay_slots)


def longest_hold(promise: Promise) -> int:
    """For how many slots its sources may hold its data."""
    return min((own.lag_slots for own in (promise.uplink, promise.downlink) if own), default=0)
