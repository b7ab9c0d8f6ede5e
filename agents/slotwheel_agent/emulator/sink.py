"""The end of a route, where delays are measured and cut packets are joined."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator

from slotwheel_agent.emulator.frames import Haul, Piece
from slotwheel_agent.emulator.tally import Tally


def measure(haul: Haul, start: int, tally: Tally) -> None:
    """Count a haul that reached its end in the window from `start`.

    Delay is delivery slot - entry slot + 1. A packet's delay is that of its last bit, so the
    worst over bits is also the worst over packets.
    """
    offsets, totals, pieces = haul
    position = totals[0]
    for piece in pieces:
        size = piece.size
        origin = position - piece.start  # where bit 0 of the piece's train would lie
        end = position + piece.bits
        first, last = bisect_right(totals, position) - 1, bisect_left(totals, end)
        # The oldest bit of this piece that each slot delivered, or that a later one will.
        oldest = [position, *totals[first + 1 : last]]
        deliveries = zip(offsets[first:last], oldest, strict=True)
        base = start - piece.slot + 1
        worst = base - (min([bit - offset * size for offset, bit in deliveries]) - origin) // size
        if worst > piece.deadline_slots:
            for offset, low, high in zip(
                offsets[first:last], oldest, [*oldest[1:], end], strict=True
            ):
                first_on_time = origin + (base + offset - piece.deadline_slots) * size
                tally.late_bits += max(0, min(high, first_on_time) - low)
        tally.worst_delay_slots = max(tally.worst_delay_slots, worst)
        tally.delivered_packets += piece.stop // size - piece.start // size
        position = end
    tally.delivered_bits += totals[-1] - totals[0]


class Joiner:
    """Puts one SLA's datagrams together again. One that lost a piece on the way is left out."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []
        self._expected: tuple[int, int] | None = None

    def join(self, pieces: list[Piece]) -> Iterator[bytes]:
        for piece in pieces:
            if not piece.serial:
                continue
            if piece.start == 0:
                self._parts = []
            elif (piece.serial, piece.start) != self._expected:
                continue
            self._parts.append(piece.payload)
            self._expected = (piece.serial, piece.stop)
            if piece.stop == piece.size:
                yield b"".join(self._parts)
