"""Runs a station against the wall clock.

A root opens a window on the slots that have just passed. The window goes down the tree, and each
node answers its parent once it has its children's answers. So delays in slots do not depend on
when the host lets a process run, and a slow host only makes windows longer.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

from slotwheel_agent.config import NodeConfig, Source
from slotwheel_agent.drivers.emulator.children import Children
from slotwheel_agent.drivers.emulator.peer import Peer
from slotwheel_agent.drivers.emulator.settings import Address, Settings
from slotwheel_agent.drivers.emulator.udp import Inlet, Outlet
from slotwheel_agent.emulator import wire
from slotwheel_agent.emulator.frames import Hauls, Piece, Window
from slotwheel_agent.emulator.loads import full_rate
from slotwheel_agent.emulator.session import LinkError
from slotwheel_agent.emulator.station import Station
from slotwheel_agent.emulator.tally import Tallies, Tally

_log = logging.getLogger(__name__)

_TICK_S = 0.02
_LONGEST_WINDOW_SLOTS = 4096
# An agent answers no order while it works through a window, so busy cells take shorter ones.
_SLICES_A_WINDOW = 50_000
# Past this lag made-up traffic pauses, which lets the host catch up and makes nothing late.
PAUSE_LAG_NS = 10**9
# Past this lag the clock was stepped or the host slept, and the root skips to the present.
LONGEST_LAG_NS = 60 * 10**9
# How long a node stays connected after its last datagram.
_LINGER_S = 2.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.02, 1.0


class Runner:
    def __init__(self, node: str, settings: Settings) -> None:
        self.config = NodeConfig(node=node, slot_ns=1)
        self.parent_address: Address | None = None
        self.tallies: Tallies = defaultdict(Tally)
        self.station = Station(self._offers, self.tallies)
        self.children = Children(settings.patience_s, self.wake)
        self.inlets: dict[str, Inlet] = {}
        self.outlets: dict[str, Outlet] = {}
        # Every slot before this one has been handed out, and its tables are settled.
        self.position = 0
        self.uplink_fault = ""
        self._settings = settings
        self._running = False
        self._woken = asyncio.Event()
        self._linger_until = 0.0

    def now(self) -> int:
        return time.time_ns() // self.config.slot_ns

    @property
    def lag_slots(self) -> int:
        return max(0, self.now() - self.position) if self._running else 0

    def wake(self) -> None:
        self._woken.set()

    def wants_datagram(self, sla: str) -> bool:
        if not any(source.sla == sla for source in self._unfinished(self.now())):
            return False
        if time.monotonic() > self._linger_until:
            self.wake()
        self._linger_until = time.monotonic() + _LINGER_S
        return True

    async def run(self) -> None:
        """Until cancelled. With nothing to send it holds no connection and sets no timer."""
        retry_s = _FIRST_RETRY_S
        while True:
            self._woken.clear()
            position = self.position
            if not self._has_work():
                self.uplink_fault = ""
                await self._woken.wait()
            elif self.config.parent is None:
                await self._lead()
            elif not await self._follow():
                retry_s = _FIRST_RETRY_S if self.position != position else retry_s
                with suppress(TimeoutError):
                    async with asyncio.timeout(retry_s):
                        await self._woken.wait()
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    async def _lead(self) -> None:
        slot_ns = self.config.slot_ns
        self.position = max(self.position, self.now())
        self.uplink_fault = ""
        paused = False
        try:
            while self._has_work():
                now = self.now()
                if abs(now - self.position) > 1 + LONGEST_LAG_NS // slot_ns:
                    _log.warning("the clock jumped: going from slot %d to %d", self.position, now)
                    self.station.clear()
                    self.position = now
                was_paused, paused = paused, (now - self.position - 1) * slot_ns > PAUSE_LAG_NS
                # Once a pause has emptied the queues, slots cost little and the most go at once.
                most = _LONGEST_WINDOW_SLOTS if was_paused and paused else self._window_slots()
                stop = min(now, self.position + most)
                if stop > self.position:
                    self._deliver(await self._work_through(Window(self.position, stop, (), paused)))
                await asyncio.sleep(_TICK_S if stop == now else 0)
        finally:
            self._running = False

    def _window_slots(self) -> int:
        senders = self.station.cell[-1].slices.values() if self.station.cell else ()
        slices_a_slot = max([1, *map(len, senders)])
        return max(64, min(_LONGEST_WINDOW_SLOTS, _SLICES_A_WINDOW // slices_a_slot))

    async def _follow(self) -> bool:
        """Answer the parent's windows. Returns whether that ended with nothing left to send."""
        peer = None
        try:
            peer = await self._dial()
            last = False
            while not last:
                window = wire.decode_window(await peer.receive())
                if window.start < self.position:  # A new root, or one whose clock was set back.
                    self.station.clear()
                hauls = await self._work_through(window)
                last = not self._has_work()
                peer.send(wire.encode_hauls(hauls, last=last))
            # The parent hangs up once it has read that frame. Hanging up first could lose it.
            with suppress(LinkError):
                await peer.receive()
        except LinkError as error:
            fault = f"no link to parent {self.config.parent!r}: {error}"
            if self._running:
                _log.warning("%s", fault)
                self.children.dismiss()
            self.uplink_fault = fault
            return False
        finally:
            self._running = False
            if peer:
                peer.close()
        return True

    async def _dial(self) -> Peer:
        if (address := self.parent_address) is None:
            raise LinkError("its address is not known yet")

        def linked(_: Peer) -> None:
            self.uplink_fault = ""

        patience_s = self._settings.patience_s
        peer = Peer(self.config.node, lambda _: self.config.uplink_key, patience_s, linked)
        try:
            async with asyncio.timeout(patience_s):
                await asyncio.get_running_loop().create_connection(lambda: peer, *address)
        except OSError:
            raise LinkError(f"nothing answers at {address}") from None
        return peer

    async def _work_through(self, window: Window) -> Hauls:
        self._running = True
        self.position = window.stop
        grants = self.station.open(window)
        frames = await self.children.poll(window, grants)
        hauls = self.station.finish(window, grants, frames, is_root=self.config.parent is None)
        for inlet in self.inlets.values():
            inlet.refuse_before(window.stop * self.config.slot_ns)  # Their SLA was not active.
        return hauls

    def _deliver(self, hauls: Hauls) -> None:
        for sla in self.outlets.keys() & hauls.keys():
            self.tallies[sla].lost_bits += self.outlets[sla].send(hauls[sla].pieces)

    def _offers(self, source: Source, span: Window) -> Iterable[Piece]:
        if (inlet := self.inlets.get(source.sla)) is not None:
            return inlet.offers(source, span.start, span.stop, self.config.slot_ns)
        if self._settings.makes_traffic and not span.paused:
            return full_rate(source, span.start, span.stop)
        return ()

    def _has_work(self) -> bool:
        if self.children or any(self.inlets.values()) or time.monotonic() < self._linger_until:
            return True
        if self._settings.makes_traffic:
            sources = self._unfinished(self.position if self._running else self.now())
            if any(source.sla not in self.inlets for source in sources):
                return True
        return self.station.queued_bits > 0

    def _unfinished(self, slot: int) -> Iterable[Source]:
        sources = self.station.sources
        return (each for each in sources if each.until_slot is None or each.until_slot > slot)
