"""A whole forest of stations in one process, in virtual time."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence

from slotwheel_agent.config import NodeConfig, Source
from slotwheel_agent.emulator.frames import Grants, Hauls, Piece, Window
from slotwheel_agent.emulator.loads import Load, full_rate
from slotwheel_agent.emulator.station import Station
from slotwheel_agent.emulator.tally import Tallies, Tally

_WINDOW_SLOTS = 2048
_FIRST_DRAINING_SLOTS = 128


class Forest:
    """`configs` lists parents before their children. `load_of` picks each SLA's traffic."""

    def __init__(
        self,
        configs: Iterable[NodeConfig],
        load_of: Callable[[str], Load] = lambda sla: full_rate,
        window_slots: int = _WINDOW_SLOTS,
    ) -> None:
        self.tallies: Tallies = defaultdict(Tally)
        self.slot = 0
        self._load_of = load_of
        self._window_slots = window_slots
        self._stations: dict[str, Station] = {}
        self._children: defaultdict[str | None, list[str]] = defaultdict(list)
        for config in configs:
            station = Station(self._offers, self.tallies)
            station.cell, station.half_duplex = config.cell, config.half_duplex
            station.sources = sorted(config.sources, key=lambda source: source.from_slot)
            self._stations[config.node] = station
            self._children[config.parent].append(config.node)

    @property
    def queued_bits(self) -> int:
        return sum(station.queued_bits for station in self._stations.values())

    @property
    def clashes(self) -> dict[str, int]:
        return {node: each.clashes for node, each in self._stations.items() if each.clashes}

    def run(self, start: int, stop: int) -> None:
        """Send in slots `start` to `stop - 1`. Until `start`, sources rest and queues drain."""
        deque(self.steps(start, stop), maxlen=0)

    def steps(self, start: int, stop: int) -> Iterator[int]:
        """The same as `run`, yielding the slot reached after each window."""
        self.drain(start)
        self.slot = max(self.slot, start)
        while self.slot < stop:
            self._step(Window(self.slot, min(self.slot + self._window_slots, stop)))
            yield self.slot

    def drain(self, by_slot: int | None = None) -> None:
        """Go on with no new traffic until every bit is delivered or dropped, or `by_slot`."""
        slots = _FIRST_DRAINING_SLOTS  # Most queues are empty long before a whole window is over.
        while self.queued_bits and (by_slot is None or self.slot < by_slot):
            stop = self.slot + min(self._window_slots, slots)
            slots = min(2 * slots, self._window_slots)
            self._step(Window(self.slot, min(stop, by_slot or stop), paused=True))

    def _step(self, window: Window) -> None:
        for root in self._children[None]:
            self._visit(root, window, (), is_root=True)
        self.slot = window.stop

    def _visit(self, node: str, span: Window, uplink: Sequence[Grants], *, is_root: bool) -> Hauls:
        station = self._stations[node]
        window = span._replace(grants=uplink)
        grants = station.open(window)
        from_children = [
            self._visit(child, span, grants.get(child, ()), is_root=False)
            for child in self._children[node]
        ]
        return station.finish(window, grants, from_children, is_root=is_root)

    def _offers(self, source: Source, span: Window) -> Iterator[Piece]:
        if not span.paused:
            yield from self._load_of(source.sla)(source, span.start, span.stop)
