"""A cell's tables over time."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Container, Sequence
from itertools import cycle
from operator import attrgetter

from slotwheel_agent.config import Entry
from slotwheel_agent.emulator.frames import Grants

_FROM_SLOT = attrgetter("from_slot")


def grants_by_sender(
    entries: Sequence[Entry], start: int, stop: int, deaf: Container[int] = ()
) -> tuple[dict[str, list[Grants]], int]:
    """Each sender's grants in a window, and how many were withheld for falling in `deaf`."""
    found: dict[str, list[Grants]] = {}
    withheld = 0
    for index in range(running_at(entries, start), len(entries)):
        entry = entries[index]
        if entry.from_slot >= stop:
            break
        first = max(start, entry.from_slot)
        end = min(stop, entries[index + 1].from_slot) if index + 1 < len(entries) else stop
        turn = first % len(entry.table)
        senders = cycle(entry.table[turn:] + entry.table[:turn])
        offsets: defaultdict[str, list[int]] = defaultdict(list)
        for offset, sender in zip(range(first - start, end - start), senders, strict=False):
            if sender is None:
                continue
            if offset in deaf:
                withheld += 1
            else:
                offsets[sender].append(offset)
        for sender, held in offsets.items():
            found.setdefault(sender, []).append(Grants(held, entry.slices.get(sender, {})))
    return found, withheld


def running_at(entries: Sequence[Entry], slot: int) -> int:
    """The index of the entry that holds in `slot`, or of the first if none has begun."""
    return max(0, bisect_right(entries, slot, key=_FROM_SLOT) - 1)
