"""An SLA's delay on its whole route, from its links' waits.

A link with a wait of A slots offers at least R (n - A + 1) bits in any n slots, and links in a row
add their waits. A burst of b bits takes ceil(b / R) slots to pass at the reserved rate R, but only
once, however long the route. So

    delay = the sum of the waits + ceil(b / R) - 1.

With waits of 12, 5 and 3 and a burst of 12,000 bits, reserving 1,000 bits a slot gives 31 slots.
Reserving 2,000 gives 25: bits can buy time, and time can save bits.
"""

from collections.abc import Sequence
from typing import NamedTuple

from slotwheel.model import Flow
from slotwheel.model.live import Promise, Reservation


class Traffic(NamedTuple):
    """One direction of an SLA."""

    rate_bits: int
    burst_bits: int
    deadline_slots: int


def traffic_of(flow: Flow, *, down: bool) -> Traffic:
    if down:
        return Traffic(flow.downlink_rate_bits, flow.downlink_burst_bits, flow.deadline_slots)
    return Traffic(flow.rate_bits, flow.burst_bits, flow.deadline_slots)


def burst_slots(burst_bits: int, reserved_bits: int) -> int:
    return (burst_bits - 1) // reserved_bits


def rate_for_burst(rate_bits: int, burst_bits: int, spare_slots: int) -> int:
    """The least reserved rate at which the burst adds no more than `spare_slots`."""
    return max(rate_bits, -(-burst_bits // (spare_slots + 1)))


def delay(traffic: Traffic, reserved_bits: int, waits: Sequence[int], lag_slots: int = 0) -> int:
    return lag_slots + sum(waits) + burst_slots(traffic.burst_bits, reserved_bits)


def is_on_time(traffic: Traffic, reservation: Reservation) -> bool:
    slots = delay(traffic, reservation.rate_bits, reservation.budgets, reservation.lag_slots)
    return slots <= traffic.deadline_slots


def least_rate(traffic: Traffic, waits: Sequence[int], lag_slots: int = 0) -> int | None:
    """The least reserved rate that meets the deadline, or None if the waits alone miss it."""
    spare = traffic.deadline_slots - lag_slots - sum(waits)
    return None if spare < 0 else rate_for_burst(traffic.rate_bits, traffic.burst_bits, spare)


def longest_wait(traffic: Traffic, reservation: Reservation, hop: int) -> int:
    """The most that the budget of one link could be, with the others as they are."""
    spent = delay(traffic, reservation.rate_bits, reservation.budgets, reservation.lag_slots)
    return traffic.deadline_slots - spent + reservation.budgets[hop]


def promised_delay(promise: Promise) -> int:
    """The slower direction's bound. A later change may move it, but never past the deadline."""
    bounds = [
        delay(traffic_of(promise.flow, down=down), own.rate_bits, own.budgets, own.lag_slots)
        for down, own in ((False, promise.uplink), (True, promise.downlink))
        if own is not None
    ]
    return max(bounds, default=promise.pinned_delay_slots)
