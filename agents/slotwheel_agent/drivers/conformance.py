"""Checks that a driver keeps the contract that the agent relies on.

It puts made-up tables on the radio, so run it on a bench:
`python -m slotwheel_agent.drivers.conformance NAME [KEY=VALUE]...`
"""

import asyncio
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from slotwheel_agent.config import Entry, NodeConfig, Source
from slotwheel_agent.drivers.base import Driver, Refusal, Setup
from slotwheel_agent.drivers.plugins import load

__all__ = ["failures"]

_NODE = "relay"
_CHECK_SECONDS = 60


class _Breach(Exception):
    pass


@dataclass(frozen=True)
class _Bench:
    kind: type[Driver]
    setup: Setup

    @asynccontextmanager
    async def running(self, saved: NodeConfig | None = None) -> AsyncIterator[Driver]:
        tasks = asyncio.all_tasks()
        driver = self.kind(self.setup)
        try:
            await driver.start(saved)
            yield driver
        finally:
            await driver.close()
        if left := asyncio.all_tasks() - tasks:
            _, left = await asyncio.wait(left, timeout=2)
        _expect(not left, f"tasks outlive close: {left}")


def _expect(holds: bool, otherwise: str) -> None:
    if not holds:
        raise _Breach(otherwise)


async def _expect_refusal(call: Awaitable[None], what: str) -> None:
    try:
        await call
    except Refusal as refusal:
        _expect(bool(str(refusal)), f"the refusal of {what} gives no reason")
    else:
        raise _Breach(f"{what} was accepted")


def _config(driver: Driver, *tables: tuple[int, int]) -> NodeConfig:
    """A relay's config, from each table's length and its start in slots from the earliest."""
    slot_ns = max(5 * 10**6, driver.limits.shortest_slot_ns)
    earliest = (time.time_ns() + driver.limits.notice_ns) // slot_ns + 10

    def entries(sender: str) -> tuple[Entry, ...]:
        return tuple(
            Entry(earliest + start, (sender, *[None] * (length - 1)), {sender: {"sla": 800}})
            for length, start in tables
        )

    return NodeConfig(
        node=_NODE, slot_ns=slot_ns, parent="core", cell=entries("child"), uplink=entries(_NODE)
    )


async def _apply(driver: Driver, config: NodeConfig) -> None:
    await driver.stage(config)
    await driver.commit(config)


async def _refuses_an_unknown_option(bench: _Bench) -> None:
    async def start() -> None:
        setup = replace(bench.setup, options={**bench.setup.options, "no_such_option": "1"})
        async with replace(bench, setup=setup).running():
            pass

    await _expect_refusal(start(), "an unknown option")


async def _runs_an_idle_root_without_a_fault(bench: _Bench) -> None:
    async with bench.running() as driver:
        await _apply(driver, replace(_config(driver), parent=None))
        report = driver.report()
        _expect(not report.faults, f"it reports {report.faults}")
        _expect(report.lag_slots >= 0, "it reports a lag below 0")


async def _takes_several_switches_in_one_config(bench: _Bench) -> None:
    async with bench.running() as driver:
        config = _config(driver, (2, 0), (3, 1), (1, 4), (2, 30))
        await _apply(driver, config)
        await asyncio.sleep(40 * config.slot_ns / 1e9)
        await _apply(driver, replace(config, cell=config.cell[-1:], uplink=config.uplink[-1:]))


async def _takes_a_config_late_and_again(bench: _Bench) -> None:
    async with bench.running() as driver:
        config = _config(driver, (2, -(10**6)), (3, -(10**5)))
        await _apply(driver, config)
        await _apply(driver, config)


async def _withdraws_a_switch_that_is_still_to_come(bench: _Bench) -> None:
    async with bench.running() as driver:
        config = _config(driver, (2, 0), (3, 10**4))
        await _apply(driver, config)
        await _apply(driver, replace(config, cell=config.cell[:1], uplink=config.uplink[:1]))


async def _takes_a_change_of_sources_alone(bench: _Bench) -> None:
    async with bench.running() as driver:
        config = _config(driver, (2, 0))
        cell = replace(config.cell[0], table=("phone", None), slices={"phone": {"sla": 800}})
        config = replace(config, cell=(cell,))
        await _apply(driver, config)
        source = Source("sla", "phone", 400, 400, 4, cell.from_slot)
        await _apply(driver, replace(config, sources=(source,)))


async def _forgets_what_was_only_staged(bench: _Bench) -> None:
    async with bench.running() as driver:
        await driver.abort()
        await driver.stage(_config(driver, (2, 0)))
        await driver.abort()
        await driver.stage(_config(driver, (3, 0)))
        await _apply(driver, _config(driver, (1, 0)))


async def _keeps_to_the_limits_it_declares(bench: _Bench) -> None:
    async with bench.running() as driver:
        longest, shortest_ns = driver.limits.longest_table_slots, driver.limits.shortest_slot_ns
        if longest is not None:
            await _expect_refusal(driver.stage(_config(driver, (longest + 1, 0))), "a long table")
        if shortest_ns > 1:
            config = replace(_config(driver, (2, 0)), slot_ns=shortest_ns - 1)
            await _expect_refusal(driver.stage(config), "a short slot")
        await _apply(driver, _config(driver, (longest or 4096, 0)))


async def _restarts_on_its_saved_config(bench: _Bench) -> None:
    async with bench.running() as driver:
        saved = _config(driver, (2, -(10**6)), (3, 20))
        await _apply(driver, saved)
    async with bench.running(saved) as driver:
        await _apply(driver, _config(driver, (3, -10), (2, 20)))


_CHECKS: tuple[Callable[[_Bench], Awaitable[None]], ...] = (
    _refuses_an_unknown_option,
    _runs_an_idle_root_without_a_fault,
    _takes_several_switches_in_one_config,
    _takes_a_config_late_and_again,
    _withdraws_a_switch_that_is_still_to_come,
    _takes_a_change_of_sources_alone,
    _forgets_what_was_only_staged,
    _keeps_to_the_limits_it_declares,
    _restarts_on_its_saved_config,
)


async def failures(kind: type[Driver], options: Mapping[str, str]) -> dict[str, str]:
    """The checks that the driver fails, each with its cause."""
    found = {}
    for check in _CHECKS:
        with TemporaryDirectory() as state_dir:
            setup = Setup(node=_NODE, state_dir=Path(state_dir), options=options)
            try:
                async with asyncio.timeout(_CHECK_SECONDS):
                    await check(_Bench(kind, setup))
            except Exception as error:  # Whatever a driver raises is a finding.
                name = check.__name__.replace("_", " ").strip()
                found[name] = str(error) if isinstance(error, _Breach) else repr(error)
    return found


def _main(arguments: list[str]) -> int:
    if not arguments or arguments[0].startswith("-") or not all("=" in a for a in arguments[1:]):
        print(__doc__, file=sys.stderr)
        return 2
    try:
        kind = load(arguments[0])
    except Refusal as refusal:
        print(f"error: {refusal}", file=sys.stderr)
        return 2
    found = asyncio.run(failures(kind, dict(pair.split("=", 1) for pair in arguments[1:])))
    for name, cause in found.items():
        print(f"FAILED {name}: {cause}")
    print(f"{len(_CHECKS) - len(found)} of {len(_CHECKS)} checks passed")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(_main(sys.argv[1:]))
