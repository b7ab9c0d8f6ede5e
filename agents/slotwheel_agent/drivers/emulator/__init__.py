"""The default driver: agents pass real frames to each other over TCP, in place of radios."""

import asyncio
import json
import logging
import time
from dataclasses import asdict

from slotwheel_agent.config import NodeConfig
from slotwheel_agent.drivers.base import Driver, Limits, Refusal, Report, Setup, Traffic
from slotwheel_agent.drivers.emulator.listener import listen
from slotwheel_agent.drivers.emulator.parents import ParentEndpoint
from slotwheel_agent.drivers.emulator.runner import LONGEST_LAG_NS, PAUSE_LAG_NS, Runner
from slotwheel_agent.drivers.emulator.settings import parse_address, read_settings
from slotwheel_agent.emulator.history import splice_entries, splice_sources
from slotwheel_agent.emulator.tables import periods_of
from slotwheel_agent.emulator.tally import Tally

__all__ = ["EmulatorDriver"]

_log = logging.getLogger(__name__)

_RECORD_FORMAT = 1
_MOST_ENDED_TALLIES = 1000
_NONE = Tally()


class EmulatorDriver(Driver):
    """A node sends when its parent says, so only its own `cell` matters, never its `uplink`.

    It needs no notice: a slot is handed out only once the clock has passed it.
    """

    limits = Limits(sends_down=True, moves_on_time=True)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._settings = read_settings(setup)
        self._runner = Runner(setup.node, self._settings, setup.notify)
        self._server: asyncio.Server | None = None
        # The first slot that had not been handed out when the pending change was first staged.
        self._staged_slot: int | None = None

    async def start(self, saved: NodeConfig | None) -> None:
        runner, settings = self._runner, self._settings
        listener = listen(settings.listen, self.setup.state_dir)
        self.endpoint = str(settings.listen._replace(port=listener.getsockname()[1]))
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(runner.children.new_peer, sock=listener)
        try:
            runner.hosts.open()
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
        runner, station, old = self._runner, self._runner.station, self._runner.config
        parents = self._check(config)
        staged_slot, self._staged_slot = self._staged_slot, None
        # An entry that was past when staged is no switch: it brings the node up to date.
        switches = [
            entry.from_slot
            for entry in config.cell
            if staged_slot is not None and entry.from_slot >= staged_slot and entry not in old.cell
        ]
        if config.slot_ns != old.slot_ns:
            await runner.stop()
            station.clear()
            station.cell = station.up_edge.sources = station.down_edge.sources = ()
            runner.position = 0
        elif switches and switches[0] < runner.position:
            raise Refusal(f"the commit came too late: slot {switches[0]} is already handed out")
        self._splice(config, switches)
        self._forget_ended()
        runner.hosts.configure(config)
        runner.run(config, parents)

    def report(self) -> Report:
        runner, counters = self._runner, self._runner.counters
        faults = runner.children.faults()
        if runner.uplink_fault:
            faults.append(runner.uplink_fault)
        if clashes := runner.station.clashes:
            faults.append(f"half duplex: {clashes} grants fell in slots in which this node sent")
        lag_slots = runner.lag_slots
        if runner.config.parent is None and (lag_slots - 1) * runner.config.slot_ns > PAUSE_LAG_NS:
            faults.append("the emulator is over a second behind the clock; made-up traffic pauses")
        if runner.crash:
            faults.append(f"the emulator stopped: {runner.crash!r}")
        traffic = {
            sla: _traffic(counters.up.get(sla, _NONE), counters.down.get(sla, _NONE))
            for sla in sorted(counters.up.keys() | counters.down.keys())
        }
        return Report(
            lag_slots=lag_slots,
            traffic={sla: each for sla, each in traffic.items() if each != Traffic()},
            faults=tuple(faults),
            links=dict(runner.hearing.reports),
            best_effort=_traffic(
                sum(counters.best_effort_up.values(), _NONE),
                sum(counters.best_effort_down.values(), _NONE),
            ),
        )

    async def close(self) -> None:
        if self._server is None:
            return
        self._server.close()
        self._server = None
        self._runner.hosts.close()
        await self._runner.stop()
        if path := self._settings.record:
            counters = self._runner.counters
            record = {
                name: {sla: asdict(tally) for sla, tally in tallies.items()}
                for name, tallies in (("slas", counters.up), ("downlink", counters.down))
            }
            try:
                path.write_text(json.dumps({"format": _RECORD_FORMAT, **record}))
            except OSError as error:
                _log.error("cannot write %s: %s", path, error.strerror)

    def _check(self, config: NodeConfig) -> dict[str, ParentEndpoint]:
        """Returns how to reach the parent, and each spare one."""
        if not all(entry.table for entry in config.cell):
            raise Refusal("a table has no slots")
        sources = (*config.sources, *config.downlink_sources)
        if not all(0 < source.rate_bits <= source.burst_bits for source in sources):
            raise Refusal("a source has no rate, or a burst below its rate")
        ends = {name: (spare.endpoint, spare.key) for name, spare in config.spare_parents.items()}
        if config.parent is not None:
            ends[config.parent] = config.parent_endpoint, config.uplink_key
        return {name: self._target(name, *end) for name, end in ends.items()}

    def _target(self, parent: str, endpoint: str, key: str) -> ParentEndpoint:
        if endpoint:
            what = f"the address of parent {parent!r}"
            return ParentEndpoint(parse_address(endpoint, what, insecure=self.setup.insecure), key)
        # With no word of its address, the last one known is the best guess.
        known = self._runner.parents.get(parent)
        return ParentEndpoint(known.target.address if known else None, key)

    def _splice(self, config: NodeConfig, switches: list[int]) -> None:
        station = self._runner.station
        now = max(self._runner.position, time.time_ns() // config.slot_ns)
        oldest = now - LONGEST_LAG_NS // config.slot_ns - 1
        up, down = station.up_edge, station.down_edge
        up.sources = splice_sources(up.sources, config.sources, now, forget_before=oldest)
        down.sources = splice_sources(
            down.sources, config.downlink_sources, now, forget_before=oldest
        )
        periods = periods_of(config, (*up.sources, *down.sources))
        # A switch whose slot has passed, but is not handed out, still happens in that slot.
        station.cell = splice_entries(
            station.cell, periods, min([now, *switches]), forget_before=oldest
        )
        station.tune(config, self._settings.seed, now)
        station.clashes = 0

    def _forget_ended(self) -> None:
        counters, station = self._runner.counters, self._runner.station
        if max(len(counters.up), len(counters.down)) <= _MOST_ENDED_TALLIES:
            return
        in_use = {source.sla for source in (*station.up_edge.sources, *station.down_edge.sources)}
        for entry in station.cell:
            in_use.update(*entry.slices.values(), *entry.downlink_slices.values())
        for tallies in (counters.up, counters.down):
            for sla in [sla for sla in tallies if sla not in in_use][:-_MOST_ENDED_TALLIES]:
                del tallies[sla]


def _traffic(up: Tally, down: Tally) -> Traffic:
    dropped_down = down.refused_bits + down.lost_bits
    return Traffic(
        delivered_bits=up.delivered_bits + down.delivered_bits,
        late_bits=up.late_bits + down.late_bits,
        dropped_bits=up.refused_bits + up.lost_bits + dropped_down,
        worst_delay_slots=max(up.worst_delay_slots, down.worst_delay_slots),
        downlink_delivered_bits=down.delivered_bits,
        downlink_late_bits=down.late_bits,
        downlink_dropped_bits=dropped_down,
    )
