"""One node's slot logic: its devices, its cell and its uplink."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

from slotwheel_agent.config import Entry, Source
from slotwheel_agent.emulator.frames import Grants, Haul, Hauls, Piece, Window, offsets_of
from slotwheel_agent.emulator.link import Link, gather
from slotwheel_agent.emulator.shaper import Shaper, as_arrivals
from slotwheel_agent.emulator.sink import measure
from slotwheel_agent.emulator.tables import grants_by_sender
from slotwheel_agent.emulator.tally import Tallies

# What a source offers in slots `start` to `stop - 1` of a window.
Offers = Callable[[Source, Window], Iterable[Piece]]


class Station:
    """For each window: `open` it, hand each child its grants, and `finish` with their hauls.

    `cell`, `sources` and `half_duplex` may be replaced between windows. Sources are in order of
    `from_slot`.
    """

    def __init__(self, offers: Offers, tallies: Tallies) -> None:
        self.cell: Sequence[Entry] = ()
        self.sources: Sequence[Source] = ()
        self.half_duplex = False
        # Grants withheld because this half-duplex node was sending. A proven plan has none.
        self.clashes = 0
        self._offers = offers
        self._tallies = tallies
        self._shapers: dict[str, Shaper] = {}
        self._devices: dict[str, Link] = {}
        self._uplink = Link(tallies)

    @property
    def queued_bits(self) -> int:
        links = (self._uplink, *self._devices.values())
        waiting = sum(shaper.waiting_bits for shaper in self._shapers.values())
        return waiting + sum(link.queued_bits for link in links)

    def open(self, window: Window) -> dict[str, list[Grants]]:
        """The grants of this node's own cell, by sender."""
        sending = window.grants if self.half_duplex else ()
        deaf = {offset for grants in sending for offset in grants.offsets}
        grants, withheld = grants_by_sender(self.cell, window.start, window.stop, deaf)
        self.clashes += withheld
        return grants

    def finish(
        self,
        window: Window,
        grants: Mapping[str, Sequence[Grants]],
        from_children: Iterable[Hauls],
        *,
        is_root: bool,
    ) -> Hauls:
        """What goes up to the parent, or at a root, what was delivered."""
        entered = self._let_in(window, grants)
        for device in entered:
            if device not in self._devices:
                self._devices[device] = Link(self._tallies)
        frames = list(from_children)
        for device, link in list(self._devices.items()):
            frames.append(link.carry(entered.get(device, {}), grants.get(device, ()), window.stop))
            if not link.queued_bits:
                del self._devices[device]
        heard = gather(frames)
        if not is_root:
            return self._uplink.carry(heard, window.grants, window.stop)
        self._uplink.clear()  # It holds data only if the node has just become a root.
        for sla, haul in heard.items():
            measure(haul, window.start, self._tallies[sla])
        return heard

    def clear(self) -> None:
        """Drop all that is queued, counting it."""
        for link in (self._uplink, *self._devices.values()):
            link.clear()
        for shaper in self._shapers.values():
            shaper.close()
        self._shapers.clear()

    def _let_in(
        self, window: Window, grants: Mapping[str, Sequence[Grants]]
    ) -> dict[str, dict[str, Haul]]:
        entered: defaultdict[tuple[str, str], list[Piece]] = defaultdict(list)
        continuing = set()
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
            offers = self._offers(source, Window(start, stop, (), window.paused))
            entered[source.device, source.sla] += shaper.admit(offers, start, stop)
            if stop == window.stop:
                continuing.add(source.sla)
        for sla in self._shapers.keys() - continuing:
            self._shapers.pop(sla).close()
        by_device: defaultdict[str, dict[str, Haul]] = defaultdict(dict)
        for (device, sla), pieces in entered.items():
            if pieces:
                granted = offsets_of(grants.get(device, ()))
                by_device[device][sla] = as_arrivals(pieces, window, granted)
        return by_device
