"""A table of a given length, with each link's grants as evenly spread as its room allows."""

from collections.abc import Sequence
from heapq import heapify, heappop, heappush, heapreplace

from slotwheel.model import Table
from slotwheel.switching.backlog import UNIT
from slotwheel.switching.claims import Need
from slotwheel.switching.room import Room, slots_met


def _counts(needs: Sequence[Need], room: Room, length: int, frugal: bool) -> list[int]:
    """Each link's least grants, and then the spare ones to whichever is nearest its limit."""
    pinned = list(room.pinned_slots(length).values())
    counts = [max(need.least_grants(length), pinned.count(need.sender)) for need in needs]
    senders = {need.sender for need in needs}
    spare = length - len(slots_met(room.closed, length)) - sum(counts)
    spare -= sum(sender not in senders for sender in pinned)

    def strain(at: int) -> tuple[float, int]:
        need, gap = needs[at], length / counts[at]
        # With no surplus, a grant that comes late is never made up for.
        wait = gap if (gap + 1) * UNIT <= need.stride else 1.5 * gap
        return -wait / need.limit, at

    queue = [strain(at) for at in range(len(needs))]
    heapify(queue)
    while queue and spare > 0 and not (frugal and queue[0][0] > -0.6):
        at = queue[0][1]
        if room.busy and counts[at] >= room.most_grants(needs[at].sender, length):
            heappop(queue)
            continue
        counts[at] += 1
        spare -= 1
        heapreplace(queue, strain(at))
    return counts


def spread(needs: Sequence[Need], room: Room, length: int, frugal: bool) -> Table:
    """Give out evenly timed grants, earliest deadline first."""
    counts = _counts(needs, room, length, frugal)
    pinned = room.pinned_slots(length)
    barred = [room.barred(need.sender, length) for need in needs]
    gaps = [length / count for count in counts]
    leeway = [min(need.limit - gap, gap) for need, gap in zip(needs, gaps, strict=True)]
    # The times at which each link still wants a grant, the next one last.
    wanted = []
    for at, need in enumerate(needs):
        own = sorted(slot for slot, sender in pinned.items() if sender == need.sender)
        phase = own[0] % gaps[at] if own else gaps[at] * at / len(needs)
        times = [phase + turn * gaps[at] for turn in reversed(range(counts[at]))]
        for slot in own:
            times.remove(min(times, key=lambda time: abs(time - slot)))
        wanted.append(times)

    table: list[str | None] = [pinned.get(slot) for slot in range(length)]
    closed = slots_met(room.closed, length)
    free = [slot for slot in range(length) if slot not in pinned and slot not in closed]
    owed = sum(map(len, wanted))
    coming = sorted((times[-1], at) for at, times in enumerate(wanted) if times)
    due: list[tuple[float, int]] = []
    for number, slot in enumerate(free):
        while coming and coming[0][0] <= slot + 0.5:
            time, at = heappop(coming)
            heappush(due, (time + leeway[at], at))
        chosen = _pop_able(due, barred, slot)
        if chosen is None and (not frugal or owed >= len(free) - number):
            chosen = _pop_able(coming, barred, slot)
        if chosen is not None:
            table[slot] = needs[chosen].sender
            owed -= 1
            wanted[chosen].pop()
            if wanted[chosen]:
                heappush(coming, (wanted[chosen][-1], chosen))
    return tuple(table)


def _pop_able(
    queue: list[tuple[float, int]], barred: Sequence[frozenset[int]], slot: int
) -> int | None:
    """Take from the heap the first link that may send in `slot`."""
    passed = []
    while queue and slot in barred[queue[0][1]]:
        passed.append(heappop(queue))
    chosen = heappop(queue)[1] if queue else None
    for entry in passed:
        heappush(queue, entry)
    return chosen
