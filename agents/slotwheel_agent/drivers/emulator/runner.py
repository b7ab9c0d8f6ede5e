"""Runs a station against the wall clock.

A root opens a window on the slots that have just passed. The window goes down the tree with the
downlink's data, and each node answers its parent once it has its children's answers. So delays in
slots do not depend on when the host lets a process run, and a slow host only makes windows longer.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping

from slotwheel_agent.config import NodeConfig, Source
from slotwheel_agent.drivers.emulator.children import Children
from slotwheel_agent.drivers.emulator.hearing import Hearing
from slotwheel_agent.drivers.emulator.hosts import LiveHosts
from slotwheel_agent.drivers.emulator.parents import ParentEndpoint, ParentLink
from slotwheel_agent.drivers.emulator.settings import EmulatorSettings
from slotwheel_agent.emulator import moves, wire
from slotwheel_agent.emulator.frames import Window, WindowAnswer
from slotwheel_agent.emulator.station import Station
from slotwheel_agent.emulator.tally import Counters

_log = logging.getLogger(__name__)

# The least time from one window to the next. Round trips of real IP make shorter ones worthwhile.
_TICK_NS, _IP_TICK_NS = 20_000_000, 4_000_000
_LONGEST_WINDOW_SLOTS = 4096
# An agent answers no order while it works through a window, so busy cells take shorter ones.
_SLICES_A_WINDOW = 50_000
# Past this lag made-up traffic pauses, which lets the host catch up and makes nothing late.
PAUSE_LAG_NS = 10**9
# Past this lag the clock was stepped or the host slept, and the root skips to the present.
LONGEST_LAG_NS = 60 * 10**9


class Runner:
    def __init__(self, node: str, settings: EmulatorSettings, notify: Callable[[], None]) -> None:
        self.config = NodeConfig(node=node, slot_ns=1)
        self.counters = Counters()
        self.hosts = LiveHosts(node, settings, self.counters, self.wake, self._reroute)
        self.station = Station(node, self.hosts, self.counters)
        self.hearing = Hearing(settings.patience_s, notify)
        self.children = Children(settings.patience_s, self.hearing, self.wake, self._reroute)
        self.parents: dict[str, ParentLink] = {}
        # Every slot before this one has been handed out, and its tables are settled.
        self.position = 0
        self.crash: BaseException | None = None
        self._settings = settings
        self._below: Mapping[str, str] = {}
        self._reaches: list[str] = []
        self._tasks: set[asyncio.Task[None]] = set()
        # Whether windows are coming one after another, and whether one is open now.
        self._is_running = self._is_working = False
        self._woken = asyncio.Event()
        self._leading: asyncio.Task[None] | None = None

    def now(self) -> int:
        return time.time_ns() // self.config.slot_ns

    @property
    def _parent(self) -> str | None:
        return moves.parent_in(self.config, self.position)

    @property
    def lag_slots(self) -> int:
        return max(0, self.now() - self.position) if self._is_running else 0

    @property
    def uplink_fault(self) -> str:
        link = self.parents.get(self.config.parent or "")
        return link.fault if link and link.fault and self._has_work() else ""

    def run(self, config: NodeConfig, parents: Mapping[str, ParentEndpoint]) -> None:
        """Take up a config whose tables the station already has. `parents` include spare ones."""
        if moves.parent_in(config, self.position) != self._parent:
            self.windows_stopped(self._parent)
        self.config = config
        self.hearing.watch({*parents, *config.child_keys, *config.spare_child_keys})
        self.children.allow(moves.child_keys(config), config.spare_child_keys)
        for name in self.parents.keys() - parents.keys():
            self.parents.pop(name).retire()
        for name, target in parents.items():
            if name not in self.parents or self.parents[name].task.done():
                ends, patience_s = (config.node, name), self._settings.patience_s
                self.parents[name] = ParentLink(ends, target, patience_s, self.hearing, self)
                self._watch(self.parents[name].task)
            self.parents[name].update(target)
        if self._leading is None or self._leading.done():
            self._leading = asyncio.create_task(self._lead_while_root())
            self._watch(self._leading)
        self._reroute()

    async def stop(self) -> None:
        """Drop every link, and all that is queued."""
        self.hearing.watch(())
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks)
        self.parents.clear()
        self.children.close()
        self._is_running = False

    def wake(self) -> None:
        """There may be something to send."""
        self._woken.set()
        for link in self.parents.values():
            link.update()

    def note_for(self, parent: str) -> wire.LinkNote:
        mine = moves.parents_of(self.config)
        reaches = self._reaches if parent == mine[0] else []
        return wire.LinkNote(parent in mine and self._has_work(), reaches)

    async def answer(self, parent: str, window: Window) -> WindowAnswer:
        # While a node moves, its old parent and its new one may both send windows.
        if parent != moves.parent_in(self.config, window.start) or self._is_working:
            self.station.lose(window)
            return WindowAnswer()
        # After an outage, what is still queued is late, and would make new data late too.
        if window.start != self.position:
            self.station.clear()
        return await self._work_through(window, is_root=False)

    def windows_stopped(self, parent: str | None) -> None:
        if parent == self._parent and self._is_running:
            self._is_running = False
            if self.children.want_windows and not self._is_working:
                self.children.stop_windows(self.children.in_use)

    def _watch(self, task: asyncio.Task[None]) -> None:
        def ended(_: object) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and task.exception():
                self.crash = task.exception()
                _log.error("the emulator stopped", exc_info=self.crash)

        self.crash = None
        self._tasks.add(task)
        task.add_done_callback(ended)

    def _reroute(self) -> None:
        self._below = self.children.below()
        takes_data = self.config.downlink_sources or self.hosts.interfaces
        self._reaches = sorted([*self._below, *([self.config.node] if takes_data else [])])
        self.wake()

    async def _lead_while_root(self) -> None:
        while self.config.parent is None:
            self._woken.clear()
            if self._is_working:  # On a window from the parent that it had until now.
                await asyncio.sleep(_TICK_NS / 1e9)
            elif self._has_work():
                await self._lead()
            else:
                await self._woken.wait()

    async def _lead(self) -> None:
        slot_ns = self.config.slot_ns
        self.position = max(self.position, self.now())
        paused = False
        while self.config.parent is None and self._has_work():
            began_ns, now = time.time_ns(), self.now()
            if abs(now - self.position) > 1 + LONGEST_LAG_NS // slot_ns:
                _log.warning("the clock jumped: going from slot %d to %d", self.position, now)
                self.station.clear()
                self.position = now
            was_paused, paused = paused, (now - self.position - 1) * slot_ns > PAUSE_LAG_NS
            # Once a pause has emptied the queues, slots cost little and the most go at once.
            most = _LONGEST_WINDOW_SLOTS if was_paused and paused else self._window_slots()
            stop = moves.window_stop(self.config, self.position, min(now, self.position + most))
            if stop > self.position:
                await self._work_through(Window(self.position, stop, (), paused), is_root=True)
            await asyncio.sleep(self._rest_ns(began_ns) / 1e9 if stop == now else 0)
        self._is_running = False

    def _rest_ns(self, began_ns: int) -> int:
        """A tick, and then to the end of a slot, since only whole slots are worked through."""
        slot_ns, now_ns = self.config.slot_ns, time.time_ns()
        tick_ns = _IP_TICK_NS if self.hosts.interfaces else _TICK_NS
        due_ns = min(max(began_ns + tick_ns, now_ns + tick_ns // 2), now_ns + tick_ns)
        return min(due_ns + -due_ns % slot_ns - now_ns, PAUSE_LAG_NS)

    def _window_slots(self) -> int:
        latest = self.station.cell[-1]
        peers = (*latest.slices.values(), *latest.downlink_slices.values())
        slices_a_slot = max([1, *map(len, peers)])
        return max(64, min(_LONGEST_WINDOW_SLOTS, _SLICES_A_WINDOW // slices_a_slot))

    async def _work_through(self, window: Window, *, is_root: bool) -> WindowAnswer:
        self._is_running = self._is_working = True
        self.position = window.stop
        station = self.station
        station.below = moves.below_in(self.config, self._below, window.start)
        try:
            sources = self._sources(is_root=is_root)
            self.hosts.sort(window, station.radio, sources, is_root=is_root)
            windows = station.open(window, self.children.in_use, is_root=is_root)
            answers, lost = await self.children.poll(windows)
            for each in lost:
                station.lose(each)
            return station.finish(answers)
        finally:
            self._is_working = False
            if not self._is_running:  # It was given another parent meanwhile.
                self.children.stop_windows(self.children.in_use)

    def _sources(self, *, is_root: bool) -> list[tuple[Source, bool]]:
        """Those whose data enters here, each with whether it goes down."""
        up, down = self.station.up_edge.sources, self.station.down_edge.sources if is_root else ()
        return [*((source, False) for source in up), *((source, True) for source in down)]

    def _has_work(self) -> bool:
        if self.children.want_windows or self.hosts.is_busy:
            return True
        slot = self.position if self._is_running else self.now()
        return self.station.queued_bits > 0 or any(
            self.hosts.makes_up(source, down=down)
            for source, down in self._sources(is_root=self.config.parent is None)
            if source.until_slot is None or source.until_slot > slot
        )
