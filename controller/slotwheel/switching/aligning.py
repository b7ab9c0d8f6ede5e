"""Admit an SLA on pinned grants, where the waits on its links would add up to too much.

It rides the grants that its uplinks already have. A link that has none takes idle slots, timed to
just precede the next link's, and the device takes the fewest that still meet the deadline.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import lcm

from slotwheel.model import Flow, Network
from slotwheel.model.live import Pin
from slotwheel.switching.backlog import distances, shortest_cycle
from slotwheel.switching.claims import Claim, Link, burst_slots
from slotwheel.switching.draft import Draft
from slotwheel.switching.fitting import grant, idle_offsets, keep_table
from slotwheel.switching.room import PINNED_CYCLE, Pattern, room_in
from slotwheel.switching.splits import likely_device_gap

_LONGEST_REPLAY_CYCLE = 360
_LONGEST_PERIOD = 64
_AMPLE_DEVICE_GAP = 16

# A link's grants, and the slots' worth of data that each of them moves.
Stage = tuple[Pattern, int]


def is_tight(network: Network, flow: Flow) -> bool:
    """Whether the few slots that alignment saves are worth grants that can never move."""
    return likely_device_gap(network, flow) < _AMPLE_DEVICE_GAP


def pins_pay(network: Network, flows: Sequence[Flow]) -> bool:
    """Whether most of the batch is tight. Otherwise the rest needs tables that can be reshaped."""
    return network.alignment and 2 * sum(is_tight(network, flow) for flow in flows) > len(flows)


def align(draft: Draft, flow: Flow, reserved_bits: int, frame: int = 0) -> bool:
    """Add the SLA to the draft if it fits. `frame` is the period for a root that is idle."""
    links = draft.route(flow)
    draft.touch(link.parent for link in links)
    budget = flow.deadline_slots - burst_slots(flow, reserved_bits)
    stages: tuple[Stage, ...] = ()
    for link in reversed(links):
        if PINNED_CYCLE % len(draft.cell(link.parent).table):
            return False
        below = links.index(link)
        if link.sender not in draft.cell(link.parent).grants:
            periods = _periods(draft, link, stages, frame, is_device=not below)
            _place(draft, link, reserved_bits, periods, stages, budget - below, tightly=bool(below))
        stage = _stage(draft, link, reserved_bits)
        if stage is None:
            return False
        stages = (stage, *stages)
    delay = _delay(stages)
    if delay is None or delay > budget:
        return False
    pins = tuple(Pin(*pattern, stride * reserved_bits) for pattern, stride in stages)
    bound = delay + burst_slots(flow, reserved_bits)
    draft.add(Claim(flow, reserved_bits, links, budget, pins, bound))
    return all(keep_table(draft, draft.cell(link.parent), [link]) for link in links)


def _periods(
    draft: Draft, link: Link, above: Sequence[Stage], frame: int, is_device: bool
) -> list[int]:
    """The periods to try for a link that has no grant, the best first."""
    cell = draft.cell(link.parent)
    beat = above[0][0][0] if above else len(cell.table) if cell.grants else frame
    if not beat:
        return []
    if is_device:
        periods = [*range(_LONGEST_PERIOD // beat * beat, 0, -beat), *range(beat - 1, 0, -1)]
    else:
        periods = [beat, 2 * beat, len(cell.table)]
    return [period for period in periods if PINNED_CYCLE % period == 0]


def _place(
    draft: Draft,
    link: Link,
    reserved_bits: int,
    periods: Sequence[int],
    above: tuple[Stage, ...],
    budget: int,
    tightly: bool,
) -> None:
    """Grant idle slots. An uplink takes the quickest; a device leaves those to others."""
    cell = draft.cell(link.parent)
    room = room_in(draft, cell)
    for period in periods:
        if period > min(budget - len(above), link.free_bits // reserved_bits):
            continue
        delays = {
            offset: delay
            for offset in idle_offsets(cell, room, link.sender, period)
            if (delay := _delay((((period, (offset,)), period), *above))) and delay <= budget
        }
        if delays:
            offset = (min if tightly else max)(delays, key=delays.__getitem__)
            grant(draft, cell, link.sender, period, offset)
            return


def _stage(draft: Draft, link: Link, reserved_bits: int) -> Stage | None:
    cell = draft.cell(link.parent)
    if link.sender not in cell.grants:
        return None
    period, offsets = shortest_cycle(len(cell.table), cell.grants[link.sender])
    for stride in (max(distances(period, offsets)), -(-period // len(offsets))):
        if stride * reserved_bits <= link.free_bits:
            return (period, offsets), stride
    return None


@lru_cache(maxsize=1 << 14)
def _delay(stages: tuple[Stage, ...]) -> int | None:
    """The worst delay of a steady stream, or None if the grants repeat too seldom to say."""
    cycle = lcm(*(period for (period, _), _ in stages))
    if cycle > _LONGEST_REPLAY_CYCLE:
        return None
    # No link is busy for a whole cycle on end, so the worst case shows within a cycle a link.
    ready = list(range(cycle * (len(stages) + 1)))
    for (period, offsets), stride in stages:
        until = [min((offset - slot) % period for offset in offsets) for slot in range(period)]
        for number, slot in enumerate(ready):
            if number >= stride and ready[number - stride] > slot:
                slot = ready[number - stride]  # the grant before is full
            ready[number] = slot + until[slot % period] + 1
    return max(slot - number for number, slot in enumerate(ready))
