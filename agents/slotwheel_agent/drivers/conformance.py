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

from slotwheel_agent.config import Entry, Link, NodeConfig, Source, SpareParent
from slotwheel_agent.drivers.base import Driver, Refusal, Setup
from slotwheel_agent.drivers.plugins import load

__all__ = ["failures"]

_NODE = "relay"
_CHECK_SECONDS = 60
_LINK = Link(100_000_000, 200_000_000)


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


def _two_way(driver: Driver, *tables: tuple[int, int], child: str = "child") -> NodeConfig:
    """The same with its links, and if the driver sends down, a downlink slice beside each."""

    def both_ways(entries: tuple[Entry, ...], peer: str) -> tuple[Entry, ...]:
        # A driver that sorts packets by address could not tell one SLA's two links apart.
        slices = {peer: {"other" if (peer, child) == (_NODE, "child") else "sla": 24_000}}
        return tuple(
            Entry(
                entry.from_slot,
                (peer, *entry.table[1:]),
                slices,
                slices if driver.limits.sends_down else {},
            )
            for entry in entries
        )

    config = _config(driver, *tables)
    return replace(
        config,
        cell=both_ways(config.cell, child),
        uplink=both_ways(config.uplink, _NODE),
        uplink_key="key",
        child_keys={"child": "key"},
        turnaround_ns=10_000,
        whole_packets=not driver.limits.cuts_packets,
        packet_size_bits=12_000,
        links={"core": _LINK, "child": _LINK},
        access=_LINK,
    )


def _expect_sound_report(driver: Driver, config: NodeConfig) -> None:
    report = driver.report()
    peers = {*config.links, *config.spare_parents, *config.spare_child_keys}
    for peer, link in report.links.items():
        _expect(peer in peers, f"it reports a link to {peer!r}, which is no neighbour")
        rates = (link.capacity_bps, link.downlink_capacity_bps)
        _expect(all(bps is None or bps > 0 for bps in rates), "a capacity is not above 0")
        _expect(0 <= (link.loss or 0) <= 1, "a loss is not from 0 to 1")
    for each in (report.best_effort, *report.traffic.values()):
        _expect(
            0 <= each.downlink_delivered_bits <= each.delivered_bits
            and 0 <= each.downlink_late_bits <= each.late_bits
            and 0 <= each.downlink_dropped_bits <= each.dropped_bits,
            "a downlink counter is not a part of the one for both directions",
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


async def _switches_the_directions_it_declares(bench: _Bench) -> None:
    async with bench.running() as driver:
        config = _two_way(driver, (2, 0), (3, 5))
        await _apply(driver, config)
        await _apply(driver, replace(config, uplink_share=0.2))
        if driver.limits.sends_down:
            cell, uplink = (
                tuple(replace(entry, slices={}) for entry in entries)
                for entries in (config.cell, config.uplink)
            )
            await _apply(driver, replace(config, cell=cell, uplink=uplink))
        _expect_sound_report(driver, config)


async def _takes_downlink_sources_at_either_end(bench: _Bench) -> None:
    async with bench.running() as driver:
        if not driver.limits.sends_down:
            return
        root = replace(_two_way(driver, (2, 0)), parent=None, uplink=(), links={"child": _LINK})
        terms = (400, 12_400, 8, root.cell[0].from_slot)
        source = Source(
            "sla", "phone", *terms, addresses=("10.0.0.0/24", "fd00::/64"), node="child"
        )
        await _apply(driver, replace(root, downlink_sources=(source,)))
        await asyncio.sleep(20 * root.slot_ns / 1e9)
        _expect_sound_report(driver, root)
    async with bench.running() as driver:
        here = (replace(source, node=_NODE),)
        access = _two_way(driver, (2, 0), child="phone")
        await _apply(driver, replace(access, sources=here, downlink_sources=here))


async def _follows_a_fade_and_a_new_parent(bench: _Bench) -> None:
    async with bench.running() as driver:
        home = replace(_two_way(driver, (2, 0)), spare_parents={"spare": SpareParent("", "key")})
        faded = replace(home, links={**home.links, "core": Link(50_000_000, 60_000_000, 0.01)})
        away = replace(
            home,
            parent="spare",
            links={"spare": _LINK, "child": _LINK},
            spare_parents={"core": SpareParent("", "key")},
        )
        for config in (home, faded, away, home):
            try:
                await driver.stage(config)
            except Refusal as refusal:  # Not every radio can turn to another parent.
                _expect(config is away and bool(str(refusal)), f"it refuses: {refusal}")
                continue
            await driver.commit(config)
            _expect_sound_report(driver, config)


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
    _switches_the_directions_it_declares,
    _takes_downlink_sources_at_either_end,
    _follows_a_fade_and_a_new_parent,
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
