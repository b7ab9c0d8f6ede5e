"""The driver that hands each config, as JSON, to a vendor's program."""

import json
import shlex
import shutil
from contextlib import suppress
from dataclasses import asdict

from slotwheel_agent.config import Entry, NodeConfig
from slotwheel_agent.drivers import program
from slotwheel_agent.drivers.base import Driver, Limits, Refusal, Report, Setup
from slotwheel_agent.drivers.options import Options

_FORMAT = 1
_OPTIONS = (
    "program", "args", "timeout",
    "longest_table_slots", "shortest_slot", "notice",
    "enforces_slices", "grants_devices", "gates_itself",
)  # fmt: skip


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
        self.limits = Limits(
            longest_table_slots=options.count("longest_table_slots"),
            shortest_slot_ns=options.time_ns("shortest_slot", 0),
            # A commit may take the whole time-out, and must still come before its slot.
            notice_ns=options.time_ns("notice", self._timeout_ns),
            enforces_slices=options.flag("enforces_slices", False),
            grants_devices=options.flag("grants_devices", False),
            gates_itself=options.flag("gates_itself", False),
        )
        self._running: NodeConfig | None = None
        self._faults: tuple[str, ...] = ()

    async def start(self, saved: NodeConfig | None) -> None:
        if saved is not None:
            await self.stage(saved)
            await self.commit(saved)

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
        return Report(faults=self._faults)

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

    async def _call(self, action: str, config: NodeConfig | None) -> None:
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
    }


def _entry_json(entry: Entry) -> dict[str, object]:
    slices = {sender: dict(bits) for sender, bits in entry.slices.items()}
    return {"from_slot": entry.from_slot, "table": entry.table, "slices": slices}
