"""Whether one cell honours its promises before, during and after a switch.

An allowance is judged on a virtual queue that is fed the reserved bits in every slot. Between
changes that queue is never above the table's steady state, so a switch starts from there and must
end at or below the steady state of the new table.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import gcd, lcm

from slotwheel.model import Cell
from slotwheel.model.live import Pin, Promise, Switch
from slotwheel.verify.links import NO_GRANTS, GrantIndex, Grants, Hop


@dataclass(frozen=True, slots=True)
class Duty:
    """What one link owes one promise. Unless `running`, the data starts after the switch."""

    promise: Promise
    hop: int
    sender: str
    running: bool


class LinkJudge:
    def __init__(self) -> None:
        self._index = GrantIndex()

    def faults(self, switch: Switch, duties: Iterable[Duty]) -> Iterator[str]:
        stages = [cell for cell in (switch.old, switch.drain, switch.new) if cell is not None]
        if not switch.starts or switch.drain_slots < 0 or any(not cell.table for cell in stages):
            yield f"the switch of {switch.parent!r} is malformed"
            return
        grants = [self._index.read(cell.table) for cell in stages]
        waits: dict[tuple[object, ...], int | None] = {}
        for duty in duties:
            promise, name = duty.promise, duty.promise.flow.id
            hops = tuple(
                (granted.get(duty.sender, NO_GRANTS), _slice(cell, duty.sender, name))
                for cell, granted in zip(stages, grants, strict=True)
            )[0 if duty.running else -1 :]
            link = f"SLA {name!r} on {duty.sender!r} -> {switch.parent!r}"
            if promise.pins:
                if not all(_keeps(hop, promise.pins[duty.hop]) for hop in hops):
                    yield f"{link} loses a pinned grant or slice"
                continue
            key = hops, promise.reserved_bits
            if key not in waits:
                waits[key] = _worst_wait(switch, *key)
            wait, allowance = waits[key], promise.allowances[duty.hop]
            if wait is None:
                yield f"{link} is left with a backlog that is not shown to clear"
            elif wait > allowance:
                yield f"{link} could wait {wait} slots, past its allowance of {allowance}"


def _slice(cell: Cell, sender: str, name: str) -> int:
    return cell.slices.get(sender, {}).get(name, 0)


def _keeps(hop: Hop, pin: Pin) -> bool:
    grants, slice_bits = hop
    common = gcd(grants.period, pin.period)
    granted = set(grants.offsets)
    return slice_bits >= pin.slice_bits and all(
        slot in granted
        for phase in {offset % common for offset in pin.offsets}
        for slot in range(phase, grants.period, common)
    )


def _worst_wait(switch: Switch, hops: tuple[Hop, ...], rate: int) -> int | None:
    """The virtual queue's longest wait from the switch on, or None if it does not settle."""
    (old_grants, old_bits), (new_grants, new_bits) = hops[0], hops[-1]
    if min(old_grants.sustained_bits(old_bits), new_grants.sustained_bits(new_bits)) < rate:
        return None
    steady_wait = new_grants.worst_wait(new_bits, rate)
    # The same grants with slices that never grow: the queue only rises to its new steady state.
    if all(grants is new_grants and bits >= new_bits for grants, bits in hops):
        return steady_wait

    peak = 0
    cycle = lcm(switch.period, *(grants.period for grants, _ in hops))
    for start in (
        turn + phase for turn in range(0, cycle, switch.period) for phase in switch.starts
    ):
        entries = switch.entries(start)
        begin, end = entries[0].from_slot, entries[-1].from_slot
        backlog, highest = _run(hops[1], rate, _steady(hops[0], rate, begin), begin, end)
        if backlog > _steady(hops[-1], rate, end):
            return None
        peak = max(peak, highest)
    return max(steady_wait, -(-peak // rate) + 1)


def _steady(hop: Hop, rate: int, slot: int) -> int:
    """The backlog as `slot` begins. No busy period of a stable link outlasts one cycle."""
    return _run(hop, rate, 0, slot - hop[0].period, slot)[0]


def _run(hop: Hop, rate: int, backlog: int, start: int, end: int) -> tuple[int, int]:
    """The backlog as slot `end` begins, and the highest that any slot began with."""
    grants, slice_bits = hop
    peak, now = backlog, start
    for slot in _granted(grants, start, end):
        backlog += rate * (slot - now)
        peak = max(peak, backlog)
        backlog, now = max(0, backlog + rate - slice_bits), slot + 1
    backlog += rate * (end - now)
    return backlog, max(peak, backlog)


def _granted(grants: Grants, start: int, end: int) -> Iterator[int]:
    for base in range(start - start % grants.period, end, grants.period):
        first, last = (bisect_left(grants.offsets, slot - base) for slot in (start, end))
        yield from (base + offset for offset in grants.offsets[first:last])
