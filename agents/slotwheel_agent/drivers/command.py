"""The driver that hands each config, as JSON, to a vendor's program."""

import asyncio
import json
import shlex
import shutil
from contextlib import suppress
from dataclasses import asdict, replace

from slotwheel_agent.config import Entry, NodeConfig
from slotwheel_agent.drivers import program
from slotwheel_agent.drivers.base import Driver, Limits, LinkReport, Refusal, Report, Setup
from slotwheel_agent.drivers.command_reports import read_report
from slotwheel_agent.drivers.options import Options

_FORMAT = 1
_OPTIONS = (
    "program", "args", "timeout", "report_every",
    "longest_table_slots", "shortest_slot", "notice",
    "enforces_slices", "grants_devices", "gates_itself", "sends_down", "cuts_packets",
    "moves_on_time",
    "most_children",
)  # fmt: skip
_SHORTEST_REPORT_NS = 50_000_000


class _CutShort(Refusal):
    """The program never gave its answer, so it may have done part of its work."""


class CommandDriver(Driver):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options = Options(setup.options, _OPTIONS)
        self._argv = _argv(options)
        self._timeout_ns = options.time_ns("timeout", 2 * 10**9)
        if not self._timeout_ns:
            raise Refusal("option timeout must be above 0")
        # Only on request, since a program written for release 0.1.0 does not know the action.
        self._report_ns = options.time_ns("report_every", 0)
        if options.text("report_every") and self._report_ns < _SHORTEST_REPORT_NS:
            raise Refusal("option report_every must be at least 50ms")
        self.limits = Limits(
            longest_table_slots=options.count("longest_table_slots"),
            shortest_slot_ns=options.time_ns("shortest_slot", 0),
            # A commit may take the whole time-out, and must still come before its slot.
            notice_ns=options.time_ns("notice", self._timeout_ns),
            enforces_slices=options.flag("enforces_slices", False),
            grants_devices=options.flag("grants_devices", False),
            gates_itself=options.flag("gates_itself", False),
            sends_down=options.flag("sends_down", False),
            cuts_packets=options.flag("cuts_packets", False),
            moves_on_time=options.flag("moves_on_time", False),
            most_children=options.count("most_children"),
        )
        self._running: NodeConfig | None = None
        self._faults: tuple[str, ...] = ()
        self._report = Report()
        self._reporting: asyncio.Task[None] | None = None

    async def start(self, saved: NodeConfig | None) -> None:
        if saved is not None:
            await self.stage(saved)
            await self.commit(saved)
        if self._report_ns:
            self._reporting = asyncio.create_task(self._keep_reporting())

    async def stage(self, config: NodeConfig) -> None:
        self.limits.check(config)
        await self._call("stage", config)

    async def commit(self, config: NodeConfig) -> None:
        try:
            await self._call("commit", config)
        except _CutShort as refusal:
            if not await self._restore():
                self._faults = (f"what the radio runs is unknown: {refusal}",)
            raise
        self._running, self._faults = config, ()

    async def abort(self) -> None:
        # The next stage replaces what the program failed to forget.
        with suppress(Refusal):
            await self._call("abort", None)

    def report(self) -> Report:
        return replace(self._report, faults=(*self._faults, *self._report.faults))

    async def close(self) -> None:
        if self._reporting:
            self._reporting.cancel()
            await asyncio.wait([self._reporting])

    async def _keep_reporting(self) -> None:
        """It runs beside the other actions, so that a slow report makes no commit late."""
        while True:
            before = self._report
            try:
                output = await self._call("report", None)
                if len(output) > program.MOST_OUTPUT_BYTES:
                    raise ValueError(f"it is over the limit of {program.MOST_OUTPUT_BYTES:,} bytes")
                report = read_report(output)
                # The controller may not ask in time to see a link that is listed only once.
                self._report = replace(report, links={**self._known_links(), **report.links})
            except Refusal as refusal:
                self._report = replace(before, faults=(str(refusal),))
            except ValueError as error:
                fault = f"the report of {self._argv[0]} cannot be used: {error}"
                self._report = replace(before, faults=(fault,))
            if self._report.links != before.links:
                self.setup.notify()
            await asyncio.sleep(self._report_ns / 1e9)

    def _known_links(self) -> dict[str, LinkReport]:
        """The last word on each link that the node still has."""
        if (config := self._running) is None:
            return {}
        peers = {*config.links, *config.spare_parents, *config.spare_child_keys}
        return {peer: link for peer, link in self._report.links.items() if peer in peers}

    async def _restore(self) -> bool:
        """Make a refusal true, by putting back the config that ran before it."""
        if self._running is None:
            return False
        try:
            await self._call("stage", self._running)
            await self._call("commit", self._running)
        except Refusal:
            return False
        self._faults = ()
        return True

    async def _call(self, action: str, config: NodeConfig | None) -> bytes:
        request = {
            "format": _FORMAT,
            "action": action,
            "node": self.setup.node,
            "config": None if config is None else _config_json(config),
        }
        name, seconds = f"{self._argv[0]} {action}", self._timeout_ns / 1e9
        try:
            outcome = await program.run(
                [*self._argv, action], json.dumps(request).encode() + b"\n", seconds
            )
        except OSError as error:
            raise Refusal(f"{name} cannot run: {error.strerror}") from error
        said = f": {outcome.message}" if outcome.message else ""
        if outcome.status is None:
            raise _CutShort(f"{name} timed out after {seconds:g} s{said}")
        if outcome.status < 0:
            raise _CutShort(f"{name} was ended by signal {-outcome.status}{said}")
        if outcome.status > 0:
            raise Refusal(f"{name} failed with status {outcome.status}{said}")
        return outcome.output


def _argv(options: Options) -> list[str]:
    if not (name := options.text("program")):
        raise Refusal("the command driver needs --option program=PATH")
    if (path := shutil.which(name)) is None:
        raise Refusal(f"program {name!r} is missing or not executable; put arguments in `args`")
    try:
        return [path, *shlex.split(options.text("args"))]
    except ValueError as error:
        raise Refusal(f"option args cannot be split into words: {error}") from None


def _config_json(config: NodeConfig) -> dict[str, object]:
    """Field by field, so that the links' secret keys stay in the agent."""
    return {
        "slot_ns": config.slot_ns,
        "guard_ns": config.guard_ns,
        "half_duplex": config.half_duplex,
        "parent": config.parent,
        "cell": [_entry_json(entry) for entry in config.cell],
        "uplink": [_entry_json(entry) for entry in config.uplink],
        "sources": [asdict(source) for source in config.sources],
        "downlink_sources": [asdict(source) for source in config.downlink_sources],
        "turnaround_ns": config.turnaround_ns,
        "uplink_share": config.uplink_share,
        "whole_packets": config.whole_packets,
        "packet_size_bits": config.packet_size_bits,
        "children": sorted(config.child_keys),
        "links": {peer: asdict(link) for peer, link in config.links.items()},
        "access": config.access and asdict(config.access),
        "spare_parents": sorted(config.spare_parents),
        "spare_children": sorted(config.spare_child_keys),
        "move": config.move and asdict(config.move),
    }


def _entry_json(entry: Entry) -> dict[str, object]:
    up, down = (
        {peer: dict(bits) for peer, bits in slices.items()}
        for slices in (entry.slices, entry.downlink_slices)
    )
    return {
        "from_slot": entry.from_slot,
        "table": entry.table,
        "slices": up,
        "downlink_slices": down,
    }
