"""The default driver: agents pass real frames to each other over TCP, in place of radios."""

import asyncio
import json
import logging
from dataclasses import asdict
from functools import partial

from slotwheel_agent.config import NodeConfig
from slotwheel_agent.drivers.base import Driver, Limits, Refusal, Report, Setup, Traffic
from slotwheel_agent.drivers.emulator.port import listen
from slotwheel_agent.drivers.emulator.runner import LONGEST_LAG_NS, PAUSE_LAG_NS, Runner
from slotwheel_agent.drivers.emulator.settings import Address, parse_address, read_settings
from slotwheel_agent.drivers.emulator.udp import Inlet, Outlet
from slotwheel_agent.emulator.history import splice_entries, splice_sources

__all__ = ["EmulatorDriver"]

_log = logging.getLogger(__name__)

_RECORD_FORMAT = 1
_MOST_ENDED_TALLIES = 1000


class EmulatorDriver(Driver):
    """A node sends when its parent says, so only its own `cell` matters, never its `uplink`.

    It needs no notice: a slot is handed out only once the clock has passed it.
    """

    limits = Limits(sends_down=True)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._settings = read_settings(setup)
        self._runner = Runner(setup.node, self._settings)
        self._server: asyncio.Server | None = None
        self._task: asyncio.Task[None] | None = None
        # The first slot that had not been handed out when the pending change was first staged.
        self._staged_slot: int | None = None

    async def start(self, saved: NodeConfig | None) -> None:
        runner, settings = self._runner, self._settings
        listener = listen(settings.listen, self.setup.state_dir)
        self.endpoint = str(settings.listen._replace(port=listener.getsockname()[1]))
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(runner.children.new_peer, sock=listener)
        try:
            for sla, address in settings.udp_in.items():
                wanted, refused = partial(runner.wants_datagram, sla), partial(self._refuse, sla)
                runner.inlets[sla] = Inlet(address, wanted, refused)
            for sla, address in settings.udp_out.items():
                runner.outlets[sla] = Outlet(address)
            if saved is not None:
                await self.commit(saved)
        except Refusal:
            await self.close()
            raise

    async def stage(self, config: NodeConfig) -> None:
        self._check(config)
        if self._staged_slot is None:
            self._staged_slot = max(self._runner.position, self._runner.now())

    async def abort(self) -> None:
        self._staged_slot = None

    async def commit(self, config: NodeConfig) -> None:
        runner, old = self._runner, self._runner.config
        address = self._check(config)
        staged_slot, self._staged_slot = self._staged_slot, None
        # An entry that was past when staged is no switch: it brings the node up to date.
        switches = [
            entry.from_slot
            for entry in config.cell
            if staged_slot is not None and entry.from_slot >= staged_slot and entry not in old.cell
        ]
        if config.slot_ns != old.slot_ns:
            await self._stop()
            runner.station.clear()
            runner.station.cell, runner.station.sources, runner.position = (), (), 0
        elif switches and switches[0] < runner.position:
            raise Refusal(f"the commit came too late: slot {switches[0]} is already handed out")
        elif config.parent != old.parent:
            await self._stop()
        # With no word of the parent's address, the last one known is the best guess.
        if address or config.parent != old.parent:
            runner.parent_address = address
        self._apply(config, switches)

    def report(self) -> Report:
        runner = self._runner
        faults = runner.children.faults()
        if runner.uplink_fault:
            faults.append(runner.uplink_fault)
        if clashes := runner.station.clashes:
            faults.append(f"half duplex: {clashes} grants fell in slots in which this node sent")
        lag_slots = runner.lag_slots
        if runner.config.parent is None and (lag_slots - 1) * runner.config.slot_ns > PAUSE_LAG_NS:
            faults.append("the emulator is over a second behind the clock; made-up traffic pauses")
        if self._task and self._task.done():
            faults.append(f"the emulator stopped: {self._task.exception()!r}")
        traffic = {
            sla: Traffic(each.delivered_bits, each.late_bits, dropped, each.worst_delay_slots)
            for sla, each in runner.tallies.items()
            if (dropped := each.refused_bits + each.lost_bits) or each.delivered_bits
        }
        return Report(lag_slots=lag_slots, traffic=traffic, faults=tuple(faults))

    async def close(self) -> None:
        if self._server is None:
            return
        self._server.close()
        self._server = None
        await self._stop()
        for inlet in self._runner.inlets.values():
            inlet.close()
        for outlet in self._runner.outlets.values():
            outlet.close()
        if path := self._settings.record:
            slas = {sla: asdict(tally) for sla, tally in self._runner.tallies.items()}
            try:
                path.write_text(json.dumps({"format": _RECORD_FORMAT, "slas": slas}))
            except OSError as error:
                _log.error("cannot write %s: %s", path, error.strerror)

    def _check(self, config: NodeConfig) -> Address | None:
        """Returns the parent's address, if the config has one."""
        if not all(entry.table for entry in config.cell):
            raise Refusal("a table has no slots")
        if not all(0 < source.rate_bits <= source.burst_bits for source in config.sources):
            raise Refusal("a source has no rate, or a burst below its rate")
        if config.parent is None or not config.parent_endpoint:
            return None
        what = f"the address of parent {config.parent!r}"
        return parse_address(config.parent_endpoint, what, insecure=self.setup.insecure)

    def _apply(self, config: NodeConfig, switches: list[int]) -> None:
        runner, station = self._runner, self._runner.station
        runner.config = config
        now = max(runner.position, runner.now())
        oldest = now - LONGEST_LAG_NS // config.slot_ns - 1
        # A switch whose slot has passed, but is not handed out, still happens in that slot.
        station.cell = splice_entries(
            station.cell, config.cell, min([now, *switches]), forget_before=oldest
        )
        station.sources = splice_sources(station.sources, config.sources, now, forget_before=oldest)
        station.half_duplex = config.half_duplex
        station.clashes = 0
        runner.children.allow(config.child_keys)
        self._forget_ended()
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(runner.run())
        runner.wake()

    def _forget_ended(self) -> None:
        tallies, station = self._runner.tallies, self._runner.station
        if len(tallies) > _MOST_ENDED_TALLIES:
            in_use = {source.sla for source in station.sources}
            in_use.update(*(each for entry in station.cell for each in entry.slices.values()))
            for sla in [sla for sla in tallies if sla not in in_use][:-_MOST_ENDED_TALLIES]:
                del tallies[sla]

    def _refuse(self, sla: str, bits: int) -> None:
        self._runner.tallies[sla].refused_bits += bits

    async def _stop(self) -> None:
        task, self._task = self._task, None
        if task is not None:
            task.cancel()
            await asyncio.wait([task])
        self._runner.children.dismiss()
