"""The edge of the network, where a source is held to its SLA."""

from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from slotwheel_agent.config import Source
from slotwheel_agent.emulator.frames import Destination, Haul, Piece, Window
from slotwheel_agent.emulator.tally import Tallies, Tally

# Enough for the datagrams that a busy host bunches together, at slots of 125 us too.
WAITING_SLOTS = 2048


class Shaper:
    """A token bucket with a bounded queue before it.

    Data within the SLA enters in the slot in which it is offered. Data over it waits for tokens,
    and is owed its deadline from when it enters. A packet that finds the queue full is refused
    whole. The queue takes one packet of any size, or a burst and `waiting_slots` of the rate.

    With `largest_packet_bits`, packets enter whole, and a larger one is refused.
    """

    def __init__(self, source: Source, slot: int, tally: Tally) -> None:
        self.source = source
        self.waiting_slots = WAITING_SLOTS
        self.largest_packet_bits = 0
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
            if 0 < min(self.largest_packet_bits, self.source.burst_bits) < train.size:
                self._tally.refused_bits += train.bits
            elif not self._pass_whole(train):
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
        room = self.source.burst_bits + self.source.rate_bits * self.waiting_slots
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
            # One that was waiting when the terms shrank may never fit the bucket, and is cut.
            fits_later = self._tokens < self._waiting[0].bits <= self.source.burst_bits
            if self.largest_packet_bits and fits_later:
                return
            piece = self._waiting.popleft()
            if piece.bits > self._tokens:
                piece, rest = piece.cut(self._tokens)
                self._waiting.appendleft(rest)
            self._tokens -= piece.bits
            self.waiting_bits -= piece.bits
            deadline = self.source.deadline_slots
            self._entered.append(piece._replace(slot=self._slot, deadline_slots=deadline))


@dataclass(slots=True)
class Entered:
    """What one SLA lets into a window, none of which may be sent before `first_slot`."""

    pieces: list[Piece] = field(default_factory=list)
    first_slot: int = 0


class Edge:
    """The shapers of one direction at one node. `sources` are in order of `from_slot`."""

    def __init__(self, tallies: Tallies) -> None:
        self.sources: Sequence[Source] = ()
        self._tallies = tallies
        self._shapers: dict[str, Shaper] = {}
        # What has entered, and is kept here until the data on its old route has been delivered.
        self._held: dict[Source, list[Piece]] = {}

    @property
    def waiting_bits(self) -> int:
        held = sum(piece.bits for pieces in self._held.values() for piece in pieces)
        return held + sum(shaper.waiting_bits for shaper in self._shapers.values())

    def let_in(
        self,
        window: Window,
        offers: Callable[[Source, Window], Iterable[Piece]],
        waiting_slots: Callable[[Source], int],
        largest_packet_bits: int,
    ) -> dict[tuple[str, Destination], Entered]:
        """What enters in the window, by SLA and by the device at its far or near end."""
        entered: defaultdict[tuple[str, Destination], Entered] = defaultdict(Entered)

        def enter(source: Source, pieces: list[Piece]) -> None:
            own = entered[source.sla, (source.node, source.device)]
            own.pieces += pieces
            own.first_slot = source.held_until_slot

        continuing = set()
        for source in [each for each in self._held if each.held_until_slot < window.stop]:
            enter(source, self._held.pop(source))
        for source in self.sources:
            until = window.stop + 1 if source.until_slot is None else source.until_slot
            start, stop = max(window.start, source.from_slot), min(window.stop, until)
            if start >= stop:
                continue
            shaper = self._shapers.get(source.sla)
            if shaper is None:
                shaper = Shaper(source, start, self._tallies[source.sla])
                self._shapers[source.sla] = shaper
            # New terms keep the old bucket, or a change would buy a second burst.
            shaper.source = source
            shaper.waiting_slots = waiting_slots(source)
            shaper.largest_packet_bits = largest_packet_bits
            offered = offers(source, Window(start, stop, (), window.paused))
            pieces = shaper.admit(offered, start, stop)
            if pieces and source.held_until_slot >= window.stop:
                self._held.setdefault(source, []).extend(pieces)
            elif pieces:
                enter(source, pieces)
            if stop == window.stop:
                continuing.add(source.sla)
        for sla in self._shapers.keys() - continuing:
            self._shapers.pop(sla).close()
        return entered

    def clear(self) -> None:
        for shaper in self._shapers.values():
            shaper.close()
        self._shapers.clear()
        for source, pieces in self._held.items():
            self._tallies[source.sla].lost_bits += sum(piece.bits for piece in pieces)
        self._held.clear()


def as_arrivals(own: Entered, window: Window, granted: list[int]) -> Haul:
    """What entered in a window, as seen at each grant of its first link and then at the end.

    Data may be sent in the slot in which it enters, as if it had been received one slot before.
    """
    pieces, totals = own.pieces, [0]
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
    held = bisect_left(granted, own.first_slot - window.start)
    totals[1 : held + 1] = [0] * held
    return Haul([offset - 1 for offset in granted] + [window.stop - window.start], totals, pieces)
