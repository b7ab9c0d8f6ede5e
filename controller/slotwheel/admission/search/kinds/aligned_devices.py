"""Aligned cells for any number of devices, by splitting periodic allocations greedily.

A device's terms say at once which allocations it can take, so no shapes need searching. The most
valuable devices for their share choose first, and each takes the smallest part of a free allocation
that will do.
"""

from bisect import bisect_right

from slotwheel.admission.search.allocations import aligned_allocation
from slotwheel.admission.search.offers import Offer, Pick
from slotwheel.admission.search.senders import Sender
from slotwheel.admission.search.state import State
from slotwheel.calculus.lengths import divisors

# A column's cycle is one of these, and every period divides it.
_CYCLES = (120, 48, 24, 12, 6, 4, 2, 1)
_LONGEST_TABLE = 720
_CYCLES_TRIED = 2
_MOST_DEVICES = 200


def aligned_devices(state: State) -> None:
    stride = state.stride
    if stride == 1 or state.has_time_to_spare() or state.sender_count > _MOST_DEVICES:
        return
    wishes = sorted(
        [wish for sender in state.senders if (wish := _wish(state, sender))],
        key=lambda wish: -wish[0],
    )
    lengths = state.subtree.lengths._replace(most=min(_LONGEST_TABLE, state.subtree.table_limit))
    for cycle in [cycle for cycle in _CYCLES if lengths.allows(cycle * stride)][:_CYCLES_TRIED]:
        # Each free allocation's period in strides, and how far it is ahead of the uplink.
        free = [(1, lead) for lead in range(1, stride + 1 - state.subtree.half_duplex)]
        picks = []
        for _, sender, liked in wishes:
            for one in sender.one_by_one(sender.copies):
                state.meter.spend(4 + len(free))
                taken = _take(free, cycle, stride, liked.latest - state.spent, one, liked)
                if taken is None:
                    break
                if pick := state.carry(
                    one, aligned_allocation(taken[0] * stride, taken[1], stride)
                ):
                    picks.append(pick)
        state.propose(Offer(picks, stride=stride))


def _wish(state: State, sender: Sender) -> tuple[float, Sender, Pick] | None:
    """What the sender carries where that gives the most value for its share of the slots."""
    stride, best = state.stride, None
    strides = 1
    while pick := state.carry(sender, aligned_allocation(strides * stride, 1, stride)):
        reach = pick.latest - state.spent
        strides = min(-(-reach // stride), sender.link_bits // pick.bits // stride)
        score = pick.value * min(reach + (stride - 1) / 2, sender.link_bits // pick.bits)
        if best is None or score > best[0]:
            best = score, sender, pick
        strides += 1 + strides // 4
        state.meter.spend(4)
    return best


def _take(
    free: list[tuple[int, int]], cycle: int, stride: int, reach: int, sender: Sender, liked: Pick
) -> tuple[int, int] | None:
    """Remove the best part of a free allocation: the smallest, then the least useful."""
    by_link = sender.link_bits // liked.bits // stride
    best, found = None, 0
    for place, (strides, lead) in enumerate(free):
        wait = (lead - 1) % stride + 1
        most = min(by_link, (reach - wait) // stride + 1) // strides
        if most > 0:
            parts = divisors(cycle // strides)
            rank = strides * parts[bisect_right(parts, most) - 1], strides, wait
            if best is None or rank > best:
                best, found = rank, place
    if best is None:
        return None
    strides, lead = free.pop(found)
    while strides < best[0]:
        prime = divisors(best[0] // strides)[1]
        free += [(strides * prime, lead + part * strides * stride) for part in range(1, prime)]
        strides *= prime
    return strides, lead
