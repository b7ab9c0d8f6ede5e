"""One direction of one link: a FIFO queue for each SLA, served a slice at every grant."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, repeat
from operator import attrgetter

from slotwheel_agent.emulator.frames import (
    Destination,
    Grants,
    Haul,
    Hauls,
    Piece,
    Window,
    offsets_of,
)
from slotwheel_agent.emulator.radio import scramble
from slotwheel_agent.emulator.tally import Tallies

# Data is dropped once it is this much older than its deadline. That bounds every queue, since
# what enters is shaped, and still lets the lateness of a bad plan be measured.
OVERDUE_SLOTS = 8192

_NOTHING = Haul([], [0], [])


class SlaQueues:
    def __init__(self, tallies: Tallies) -> None:
        self._tallies = tallies
        self._queues: dict[str, _SlaQueue] = {}

    @property
    def queued_bits(self) -> int:
        return sum(queue.bits for queue in self._queues.values())

    def carry(
        self, arrivals: Hauls, grants: Sequence[Grants], window: Window, *, whole: bool
    ) -> dict[str, Haul]:
        """Work through a window. What arrives in a slot may go in the next.

        With `whole`, a grant moves only those packets at the head of a queue that fit its slice.
        """
        for sla in arrivals:
            if sla not in self._queues:
                self._queues[sla] = _SlaQueue()
        # For each grant, how many of a sender's slots came before it. Its SLAs share the answer.
        earlier: dict[int, list[list[int]]] = {}
        for sla, queue in self._queues.items():
            arrived = arrivals.get(sla, _NOTHING)
            if (sender := id(arrived.offsets)) not in earlier:
                earlier[sender] = [
                    list(map(bisect_left, repeat(arrived.offsets), each.offsets)) for each in grants
                ]
            queue.begin(arrived, earlier[sender], whole=whole)
        for number, each in enumerate(grants):
            if each.rooms is None:
                for sla, queue in self._queues.items():
                    queue.serve_all(number, each.slices.get(sla, 0))
            elif self._queues:
                self._share_rooms(number, each, each.rooms, window.start)
        return self._collect(grants, window.stop)

    def clear(self) -> None:
        for sla, queue in self._queues.items():
            self._tallies[sla].lost_bits += queue.bits
        self._queues.clear()

    def cut_off(self, sla: str) -> None:
        if queue := self._queues.pop(sla, None):
            self._tallies[sla].cut_off_bits += queue.bits

    def _share_rooms(self, number: int, grants: Grants, rooms: list[int], start: int) -> None:
        """Serve an overfull link. The SLA that goes first changes from slot to slot."""
        order = [(self._queues[sla], grants.slices.get(sla, 0)) for sla in sorted(self._queues)]
        for grant, (offset, room) in enumerate(zip(grants.offsets, rooms, strict=True)):
            first = scramble(start + offset) % len(order)
            left = room
            for queue, slice_bits in order[first:] + order[:first]:
                left -= queue.serve_one(number, grant, min(slice_bits, left))

    def _collect(self, grants: Sequence[Grants], stop: int) -> dict[str, Haul]:
        offsets, hauls = offsets_of(grants), {}
        for sla, queue in list(self._queues.items()):
            totals, pieces = queue.end()
            if pieces:
                hauls[sla] = Haul(offsets, totals, pieces)
            # What an SLA left behind when it lost its slice must not hold it up when it returns.
            is_served = any(sla in each.slices for each in grants)
            if lost := queue.drop_overdue(stop - OVERDUE_SLOTS if is_served else stop):
                self._tallies[sla].lost_bits += lost
            if not queue.bits:
                del self._queues[sla]
        return hauls


def gather(frames: Iterable[Hauls]) -> dict[str, Haul]:
    """All that a node heard in a window, by SLA."""
    heard: dict[str, Haul] = {}
    for hauls in frames:
        for sla, haul in hauls.items():
            heard[sla] = _join(heard[sla], haul) if sla in heard else haul
    return heard


def _join(one: Haul, other: Haul) -> Haul:
    """An SLA that has just moved comes from two senders. The newer data queues behind."""
    first, second = sorted((one, other), key=lambda haul: haul.pieces[0].slot)
    shift = first.totals[-1] - second.totals[0]
    used = bisect_left(first.totals, first.totals[-1])
    return Haul(
        first.offsets[:used] + [max(each, first.offsets[used - 1]) for each in second.offsets],
        first.totals[: used + 1] + [total + shift for total in second.totals[1:]],
        first.pieces + second.pieces,
    )


def by_destination(haul: Haul) -> Iterator[tuple[Destination, Haul]]:
    """A downlink haul in parts. It has two while an SLA moves from one device to another."""
    offsets, totals, pieces = haul
    if pieces[0].to == pieces[-1].to:
        yield pieces[0].to, haul
        return
    low = totals[0]
    for to, group in groupby(pieces, attrgetter("to")):
        part = list(group)
        high = low + sum(piece.bits for piece in part)
        yield to, Haul(offsets, [min(max(total, low), high) for total in totals], part)
        low = high


class _SlaQueue:
    """In each window: `begin`, serve every grant in order, and `end`.

    Bits are counted on the scale of the arrivals' totals, which leaves the loops the least to do.
    """

    __slots__ = ("_arrived", "_earlier", "_packet_ends", "_pieces", "_totals", "bits")

    def __init__(self) -> None:
        self._pieces: deque[Piece] = deque()
        self.bits = 0

    def begin(self, arrivals: Haul, earlier: list[list[int]], *, whole: bool) -> None:
        """`earlier[n][i]` is the number of arrivals before grant i of the nth `Grants`."""
        _, self._arrived, pieces = arrivals
        self._earlier = earlier
        self._pieces.extend(pieces)
        self._totals = [self._arrived[0] - self.bits]
        self._packet_ends = _packet_ends(self._pieces, self._totals[0]) if whole else None

    def serve_all(self, number: int, slice_bits: int) -> None:
        if self._packet_ends is not None:
            for grant in range(len(self._earlier[number])):
                self.serve_one(number, grant, slice_bits)
            return
        arrived, totals = self._arrived, self._totals
        sent = totals[-1]
        for count in self._earlier[number]:  # The emulator's hottest loop.
            sent += slice_bits
            if sent > arrived[count]:
                sent = arrived[count]
            totals.append(sent)

    def serve_one(self, number: int, grant: int, most_bits: int) -> int:
        before = self._totals[-1]
        sent = min(before + most_bits, self._arrived[self._earlier[number][grant]])
        if (ends := self._packet_ends) is not None:
            sent = ends[bisect_right(ends, sent) - 1]
        self._totals.append(sent)
        return sent - before

    def end(self) -> tuple[list[int], list[Piece]]:
        totals = self._totals
        self.bits = self._arrived[-1] - totals[-1]
        return totals, self._take(totals[-1] - totals[0])

    def drop_overdue(self, slot: int) -> int:
        """Drop what was past its deadline in that slot."""
        dropped = 0
        while self._pieces:
            piece = self._pieces[0]
            newest = piece.slot + (piece.stop - 1) // piece.size
            if slot - newest <= piece.deadline_slots:
                break
            dropped += self._pieces.popleft().bits
        self.bits -= dropped
        return dropped

    def _take(self, bits: int) -> list[Piece]:
        taken = []
        while bits:
            piece = self._pieces.popleft()
            if piece.bits > bits:
                piece, rest = piece.cut(bits)
                self._pieces.appendleft(rest)
            taken.append(piece)
            bits -= piece.bits
        return taken


def _packet_ends(pieces: Iterable[Piece], position: int) -> list[int]:
    ends = [position]
    for piece in pieces:
        size, end = piece.size, position + piece.stop - piece.start
        if piece.stop > size:
            ends += range(position + size - piece.start % size, end, size)
        ends.append(position := end)
    return ends
