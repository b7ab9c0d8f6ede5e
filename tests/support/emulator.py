"""Small networks on the emulator, in virtual time and live."""

import asyncio
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from click.testing import CliRunner

from slotwheel.cli.emulation import node_configs
from slotwheel.cli.main import main
from slotwheel.model import CellEntry, FlowSpan, Timeline
from slotwheel_agent.drivers.base import Setup, Traffic
from slotwheel_agent.drivers.emulator import EmulatorDriver
from slotwheel_agent.emulator.virtual import VirtualForest

CONFIGS = Path(__file__).parents[2] / "configs"


def steady(network, flows, cells, from_slot=0):
    """The configs of a plan whose sources start in `from_slot`."""
    timeline = Timeline(
        slot_ns=network.slot_ns,
        cells=tuple(CellEntry(0, cell) for cell in cells),
        flows=tuple(FlowSpan(flow.id, from_slot) for flow in flows),
    )
    return node_configs(network, timeline, flows)


def emulated(configs, slots, **settings):
    forest = VirtualForest(configs, **settings)
    forest.run(0, slots)
    forest.drain()
    return forest


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


async def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.01)


class Air:
    """Real drivers on real sockets, with the test in the place of controller and agents."""

    def __init__(self, directory):
        self.directory = directory
        self.drivers = {}
        self.configs = {}
        self.notified = Counter()

    async def start(self, configs, options=None, **for_all):
        for config in configs:
            await self.boot(config.node, {**for_all, **(options or {}).get(config.node, {})})
        for config in configs:
            children = [each.node for each in configs if each.parent == config.node]
            await self.change(
                config,
                parent_endpoint=self.drivers[config.parent].endpoint if config.parent else "",
                uplink_key=f"key of {config.node}",
                child_keys={child: f"key of {child}" for child in children},
            )

    async def boot(self, node, options):
        setup = Setup(
            node=node,
            state_dir=self.directory / node,
            options=options,
            notify=lambda: self.notified.update([node]),
        )
        self.drivers[node] = EmulatorDriver(setup)
        await self.drivers[node].start(self.configs.get(node))

    async def change(self, config, **fields):
        config = replace(config, **fields)
        await self.drivers[config.node].stage(config)
        await self.drivers[config.node].commit(config)
        self.configs[config.node] = config

    def now(self):
        return time.time_ns() // next(iter(self.configs.values())).slot_ns

    def traffic(self, node, sla):
        return self.drivers[node].report().traffic.get(sla, Traffic())

    def hears(self, node):
        return {
            peer: not link.is_silent for peer, link in self.drivers[node].report().links.items()
        }

    def faults(self, node):
        return " ".join(self.drivers[node].report().faults)

    async def delivers(self, sla, bits, root="core"):
        """Wait for that many more bits."""
        goal = self.traffic(root, sla).delivered_bits + bits
        await eventually(lambda: self.traffic(root, sla).delivered_bits >= goal)

    async def close(self):
        for driver in self.drivers.values():
            await driver.close()


def is_empty(process_group):
    try:
        os.killpg(process_group, 0)
    except ProcessLookupError:
        return True
    return False


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def labctl(address, action, *arguments, status=0):
    """What it printed. Only `exec` that fails may be run this way, since it ends the process."""
    result = CliRunner().invoke(main, ["labctl", action, f"--controller={address}", *arguments])
    assert result.exit_code == status, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.output


@contextmanager
def in_own_group(directory, *arguments, before=()):
    """A command whose temporary files go in `directory`. Its group is killed at the end."""
    directory.mkdir(exist_ok=True)
    process = subprocess.Popen(
        [*before, sys.executable, "-m", "slotwheel", *map(str, arguments)],
        cwd=directory,
        env={**os.environ, "TMPDIR": str(directory)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )
    with process:
        try:
            yield process
        finally:
            if not is_empty(process.pid):
                os.killpg(process.pid, signal.SIGKILL)


def read_until(process, pattern):
    seen = ""
    for line in process.stdout:
        seen += line
        if match := re.search(pattern, line):
            return match
    raise AssertionError(f"{pattern!r} never came in:\n{seen}")


def wait_for(condition, seconds=60):
    asyncio.run(eventually(condition, seconds))
