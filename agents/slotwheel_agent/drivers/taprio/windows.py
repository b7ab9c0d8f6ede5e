"""When, within one of a link's slots, each end's gate is open. No I/O and no clock.

The parent sends first, then comes the turnaround, then the child, and last the guard. Both ends
know the slices of both directions, so they arrive at the same split without talking. Each
direction gets the time that its slices take, and half of what is left.

Take a slot of 1,000 us with a guard of 50 and a turnaround of 10, on a link of 100 Mbit/s. Slices
of 60,000 bits down and 20,000 up take 600 and 200 us, which leaves 140. The parent has 0 to 670,
and the child 680 to 950.

A port that is faster than the radio hands over frames before they are on the air. So the gate
shuts early enough for the radio to finish, though never before the slices are through. Best effort
is let in only if both can be had, since a frame of it may be at the head of the queue as the gate
opens, or in the radio as it shuts.
"""

from typing import NamedTuple

from slotwheel_agent.config import Link, NodeConfig
from slotwheel_agent.drivers.taprio.interface import sending_ns

# A timer may be late by this part of a slot without costing the link anything.
_JITTER_PARTS = 32


class Window(NamedTuple):
    """In ns from the start of the slot."""

    start_ns: int
    end_ns: int
    has_best_effort: bool = False


class Port(NamedTuple):
    """What one link can count on from its interface."""

    speed_bps: int
    frame_bits: int


def jitter_ns(slot_ns: int) -> int:
    return slot_ns // _JITTER_PARTS


def window(
    config: NodeConfig, link: Link, port: Port, up_bits: int, down_bits: int, *, down: bool
) -> Window | None:
    """For slices of so many bits in all. None if this direction has no part in the slot."""
    airtime_ns = config.slot_ns - config.guard_ns
    turn_ns, turnaround_ns = _split(config, link, up_bits, down_bits)
    if down:
        start_ns, end_ns = 0, turn_ns
        # Nobody else sends until then.
        clear_ns = turn_ns + turnaround_ns if turn_ns < airtime_ns else config.slot_ns
    else:
        start_ns, end_ns, clear_ns = turn_ns + turnaround_ns, airtime_ns, config.slot_ns
    if end_ns <= start_ns:
        return None
    bits, rate_bps = (
        (down_bits, link.downlink_capacity_bps) if down else (up_bits, link.capacity_bps)
    )
    # The last frame that the slices need is handed over one frame before they end.
    padding = config.packet_size_bits if config.whole_packets else 0
    least_ns = sending_ns(max(0, bits - padding), rate_bps) + sending_ns(
        port.frame_bits, port.speed_bps
    )
    if rate_bps < port.speed_bps:
        # The shaper can be ahead of the radio by one frame that waited at the gate, the frame
        # that it has just let go, and its allowance for jitter.
        clear_ns -= sending_ns(2 * port.frame_bits, rate_bps) + jitter_ns(config.slot_ns)
    spare_ns = min(end_ns, clear_ns) - start_ns
    with_best_effort_ns = max(
        sending_ns(bits, rate_bps), sending_ns(bits + port.frame_bits, port.speed_bps)
    )
    end_ns = min(end_ns, start_ns + max(spare_ns, least_ns + jitter_ns(config.slot_ns)))
    return Window(start_ns, end_ns, spare_ns >= with_best_effort_ns)


def _split(config: NodeConfig, link: Link, up_bits: int, down_bits: int) -> tuple[int, int]:
    """When the parent stops sending, and how long it is until the child starts."""
    airtime_ns = config.slot_ns - config.guard_ns
    shared_ns = airtime_ns - config.turnaround_ns
    if config.uplink_share is not None:
        return round(shared_ns * (1 - config.uplink_share)), config.turnaround_ns
    if not (up_bits and down_bits):
        return airtime_ns if down_bits else 0, 0
    up_ns = sending_ns(up_bits, link.capacity_bps)
    down_ns = sending_ns(down_bits, link.downlink_capacity_bps)
    if (left_ns := shared_ns - up_ns - down_ns) < 0:
        # The link has faded, and the tables do not fit it yet.
        return shared_ns * down_ns // (up_ns + down_ns), config.turnaround_ns
    return down_ns + left_ns // 2, config.turnaround_ns
