"""The edge of the network, where a source is held to its SLA."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable

from slotwheel_agent.config import Source
from slotwheel_agent.emulator.frames import Haul, Piece, Window
from slotwheel_agent.emulator.tally import Tally

# Enough for the datagrams that a busy host bunches together, at slots of 125 us too.
WAITING_SLOTS = 2048


class Shaper:
    """A token bucket with a bounded queue before it.

    Data within the SLA enters in the slot in which it is offered. Data over it waits for tokens,
    and is owed its deadline from when it enters. A packet that finds the queue full is refused
    whole. The queue takes one packet of any size, or a burst and `WAITING_SLOTS` of the rate.
    """

    def __init__(self, source: Source, slot: int, tally: Tally) -> None:
        self.source = source
        self.waiting_bits = 0
        self._tally = tally
        self._slot = slot
        self._tokens = source.burst_bits  # still unspent in `_slot`
        self._waiting: deque[Piece] = deque()
        self._entered: list[Piece] = []

    def admit(self, offers: Iterable[Piece], start: int, stop: int) -> list[Piece]:
        """What enters in slots `start` to `stop - 1`. Offers are whole trains, in slot order."""
        self._refill(start)
        self._release()
        for train in offers:
            self._run_to(train.slot)
            if not self._pass_whole(train):
                for index in range(train.stop // train.size):
                    self._run_to(train.slot + index)
                    self._enqueue(train._replace(stop=train.size))
        self._run_to(stop - 1)
        entered, self._entered = self._entered, []
        self._tally.entered_bits += sum(piece.bits for piece in entered)
        return entered

    def close(self) -> None:
        self._tally.refused_bits += self.waiting_bits

    def _pass_whole(self, train: Piece) -> bool:
        later_packets = train.stop // train.size - 1
        spare = self.source.rate_bits - train.size
        if self._waiting or train.size > self._tokens or (later_packets and spare < 0):
            return False
        self._entered.append(train._replace(slot=self._slot))
        self._slot += later_packets
        self._tokens = min(self.source.burst_bits, self._tokens + spare * later_packets)
        self._tokens -= train.size
        return True

    def _enqueue(self, packet: Piece) -> None:
        room = self.source.burst_bits + self.source.rate_bits * WAITING_SLOTS
        if self._waiting and self.waiting_bits + packet.size > room:
            self._tally.refused_bits += packet.size
            return
        self._waiting.append(packet)
        self.waiting_bits += packet.size
        self._release()

    def _run_to(self, slot: int) -> None:
        while self._waiting and self._slot < slot:
            self._refill(self._slot + 1)
            self._release()
        self._refill(slot)

    def _refill(self, slot: int) -> None:
        if slot > self._slot:
            earned = self.source.rate_bits * (slot - self._slot)
            self._tokens = min(self.source.burst_bits, self._tokens + earned)
            self._slot = slot

    def _release(self) -> None:
        while self._waiting and self._tokens:
            piece = self._waiting.popleft()
            if piece.bits > self._tokens:
                piece, rest = piece.cut(self._tokens)
                self._waiting.appendleft(rest)
            self._tokens -= piece.bits
            self.waiting_bits -= piece.bits
            deadline = self.source.deadline_slots
            self._entered.append(piece._replace(slot=self._slot, deadline_slots=deadline))


def as_arrivals(pieces: list[Piece], window: Window, granted: list[int]) -> Haul:
    """What entered in a window, as seen at each of its device's grants and then at the end.

    Data may be sent in the slot in which it enters, as if it had been received one slot before.
    """
    totals = [0]
    entered = seen = 0
    for piece in pieces:
        step = min(piece.size, piece.bits)
        first = piece.slot - window.start
        begun = bisect_left(granted, first, seen)
        complete = bisect_left(granted, first + piece.bits // step - 1, begun)
        totals += [entered] * (begun - seen)
        base = entered + (1 - first) * step
        totals += [base + offset * step for offset in granted[begun:complete]]
        entered += piece.bits
        seen = complete
    totals += [entered] * (len(granted) - seen + 1)
    return Haul([*(offset - 1 for offset in granted), window.stop - window.start], totals, pieces)
