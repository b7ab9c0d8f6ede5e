"""One sender's link: a FIFO queue for each SLA, served a slice at every grant."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import repeat

from slotwheel_agent.emulator.frames import Grants, Haul, Hauls, Piece, offsets_of
from slotwheel_agent.emulator.tally import Tallies

# Data is dropped once it is this much older than its deadline. That bounds every queue, since
# what enters is shaped, and still lets the lateness of a bad plan be measured.
OVERDUE_SLOTS = 8192

_NOTHING = Haul([], [0], [])


class Link:
    def __init__(self, tallies: Tallies) -> None:
        self._tallies = tallies
        self._queues: dict[str, _Queue] = {}

    @property
    def queued_bits(self) -> int:
        return sum(queue.bits for queue in self._queues.values())

    def carry(self, arrivals: Hauls, grants: Sequence[Grants], stop: int) -> dict[str, Haul]:
        """Work through a window that ends at `stop`. What arrives in a slot may go in the next."""
        for sla in arrivals:
            if sla not in self._queues:
                self._queues[sla] = _Queue()
        offsets = offsets_of(grants)
        # For each grant, how many of a sender's slots came before it. Its SLAs share the answer.
        earlier: dict[int, list[list[int]]] = {}
        hauls = {}
        for sla, queue in list(self._queues.items()):
            arrived = arrivals.get(sla, _NOTHING)
            if (sender := id(arrived.offsets)) not in earlier:
                earlier[sender] = [
                    list(map(bisect_left, repeat(arrived.offsets), each.offsets)) for each in grants
                ]
            slices = [each.slices.get(sla, 0) for each in grants]
            totals, pieces = queue.serve(arrived, zip(slices, earlier[sender], strict=True))
            if pieces:
                hauls[sla] = Haul(offsets, totals, pieces)
            if lost := queue.drop_overdue(stop):
                self._tallies[sla].lost_bits += lost
            if not queue.bits:
                del self._queues[sla]
        return hauls

    def clear(self) -> None:
        for sla, queue in self._queues.items():
            self._tallies[sla].lost_bits += queue.bits
        self._queues.clear()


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


class _Queue:
    __slots__ = ("_pieces", "bits")

    def __init__(self) -> None:
        self._pieces: deque[Piece] = deque()
        self.bits = 0

    def serve(
        self, arrivals: Haul, grants: Iterable[tuple[int, list[int]]]
    ) -> tuple[list[int], list[Piece]]:
        """`grants` gives a slice, and for each grant of it the number of arrivals before it."""
        _, arrived, pieces = arrivals
        self._pieces.extend(pieces)
        # Counting on the arrivals' own scale leaves this loop, the hottest, the least to do.
        sent = arrived[0] - self.bits
        totals = [sent]
        for slice_bits, counts in grants:
            for count in counts:
                sent += slice_bits
                if sent > arrived[count]:
                    sent = arrived[count]
                totals.append(sent)
        self.bits = arrived[-1] - sent
        return totals, self._take(sent - totals[0])

    def drop_overdue(self, slot: int) -> int:
        dropped = 0
        while self._pieces:
            piece = self._pieces[0]
            newest = piece.slot + (piece.stop - 1) // piece.size
            if slot - newest <= piece.deadline_slots + OVERDUE_SLOTS:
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
