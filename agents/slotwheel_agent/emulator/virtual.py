"""A whole forest of stations in one process, in virtual time."""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from slotwheel_agent.config import NodeConfig, Source
from slotwheel_agent.emulator.frames import Packet, Piece, Window, WindowAnswer
from slotwheel_agent.emulator.loads import Load, most_allowed
from slotwheel_agent.emulator.radio import RadioSettings
from slotwheel_agent.emulator.shaper import WAITING_SLOTS
from slotwheel_agent.emulator.station import Station
from slotwheel_agent.emulator.tables import periods_of
from slotwheel_agent.emulator.tally import Counters

_WINDOW_SLOTS = 2048
# Best effort is shared out a window at a time, so with it they are about as long as live ones.
_BEST_EFFORT_WINDOW_SLOTS = 32
_FIRST_DRAINING_SLOTS = 128
_FROM_SLOT = attrgetter("from_slot")


class ConfigChange(NamedTuple):
    """From `slot` on, these nodes have other configs. What is queued of `cut_off` is dropped."""

    slot: int
    configs: Sequence[NodeConfig] = ()
    cut_off: Sequence[str] = ()


class VirtualForest:
    """`load_of` picks each SLA's traffic. By default it is all that the SLA allows.

    With `best_effort`, each access node has a device with no SLA, which sends and is sent all that
    its link carries. `seed` decides which grants are lost. `events` are in order.
    """

    def __init__(
        self,
        configs: Iterable[NodeConfig],
        load_of: Callable[[str], Load] | None = None,
        window_slots: int = _WINDOW_SLOTS,
        *,
        events: Iterable[ConfigChange] = (),
        best_effort: bool = False,
        seed: int = 0,
    ) -> None:
        self.counters = Counters()
        self.slot = 0
        self._load_of, self._best_effort, self._seed = load_of, best_effort, seed
        self._window_slots = window_slots
        if best_effort:
            self._window_slots = min(window_slots, _BEST_EFFORT_WINDOW_SLOTS)
        self._events = list(events)
        self._events_done = 0
        self._configs: dict[str, NodeConfig] = {}
        self._stations: dict[str, Station] = {}
        self._hosts: dict[str, _MadeUpHosts] = {}
        self._configure(configs)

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
            self._step(min(self.slot + self._window_slots, stop), paused=False)
            yield self.slot

    def drain(self, by_slot: int | None = None) -> None:
        """Go on with no new traffic until every bit is delivered or dropped, or `by_slot`."""
        for station in self._stations.values():  # With the SLAs at rest, it would seem too fast.
            station.best_effort.clear()
        slots = _FIRST_DRAINING_SLOTS  # Most queues are empty long before a whole window is over.
        while self.queued_bits and (by_slot is None or self.slot < by_slot):
            stop = self.slot + min(self._window_slots, slots)
            slots = min(2 * slots, self._window_slots)
            self._step(min(stop, by_slot or stop), paused=True)

    def _configure(self, configs: Iterable[NodeConfig]) -> None:
        for config in configs:
            node = config.node
            if node not in self._stations:
                usual = most_allowed(RadioSettings.of(config, 0).largest_packet_bits)
                self._hosts[node] = _MadeUpHosts(self._load_of, usual)
                self._stations[node] = Station(node, self._hosts[node], self.counters)
            self._configs[node], station = config, self._stations[node]
            station.tune(config, self._seed, self.slot)
            station.up_edge.sources = sorted(config.sources, key=_FROM_SLOT)
            station.down_edge.sources = sorted(config.downlink_sources, key=_FROM_SLOT)
            station.cell = periods_of(config, (*config.sources, *config.downlink_sources))
        self._connect()

    def _connect(self) -> None:
        self._children: defaultdict[str | None, list[str]] = defaultdict(list)
        below: defaultdict[str, dict[str, str]] = defaultdict(dict)
        for hosts in self._hosts.values():
            hosts.floods = {False: [], True: []}
        for node, config in self._configs.items():
            self._children[config.parent].append(node)
            top = node
            while (parent := self._configs[top].parent) is not None:
                below[parent][node], top = top, parent
            if self._best_effort and config.access:
                for down, sender in ((False, node), (True, top)):
                    bits = self._stations[node].radio.room(config.access, down=down)
                    self._hosts[sender].floods[down].append(Packet(0, bits, node, device=""))
        for node, station in self._stations.items():
            station.below = below[node]

    def _step(self, stop: int, *, paused: bool) -> None:
        """Work through one window, which ends at the next event if that comes before `stop`."""
        due = bisect_right(self._events, self.slot, key=attrgetter("slot"))
        for event in self._events[self._events_done : due]:
            for sla in event.cut_off:
                for station in self._stations.values():
                    station.cut_off(sla)
            if event.configs:
                self._configure(event.configs)
        self._events_done = due
        if due < len(self._events):
            stop = min(stop, self._events[due].slot)
        for root in self._children[None]:
            self._visit(root, Window(self.slot, stop, paused=paused), is_root=True)
        self.slot = stop

    def _visit(self, node: str, window: Window, *, is_root: bool) -> WindowAnswer:
        station = self._stations[node]
        windows = station.open(window, self._children[node], is_root=is_root)
        return station.finish(
            {child: self._visit(child, each, is_root=False) for child, each in windows.items()}
        )


class _MadeUpHosts:
    def __init__(self, load_of: Callable[[str], Load] | None, usual: Load) -> None:
        self._load_of = load_of or (lambda _: usual)
        # By whether they go down: the best-effort packets that are offered in every slot.
        self.floods: Mapping[bool, list[Packet]] = {}

    def offers(self, source: Source, span: Window, *, down: bool) -> Iterable[Piece]:
        return () if span.paused else self._load_of(source.sla)(source, span.start, span.stop)

    def waiting_slots(self, source: Source) -> int:
        return WAITING_SLOTS

    def packets(self, window: Window, *, down: bool) -> Iterator[Packet]:
        for packet in () if window.paused else self.floods[down]:
            yield from (packet._replace(slot=slot) for slot in range(window.start, window.stop))

    def deliver(self, sla: str, pieces: list[Piece], *, down: bool) -> None:
        """Counting it was all."""

    def deliver_packet(self, packet: Packet, *, down: bool) -> None:
        """Counting it was all."""
