"""Real controllers and agents for tests: on the test's event loop, or as processes.

Run as a module, it hosts agents with a `ScriptedDriver`: CONTROLLER STATE NODE...
"""

import asyncio
import json
import os
import subprocess
import sys
import time
from contextlib import asynccontextmanager
from pathlib import Path

from slotwheel_agent.agent import run_agent
from slotwheel_agent.drivers.base import Driver, Refusal
from slotwheel_agent.transport import Security

ROOT = Path(__file__).parents[2]
PATIENCE_SECONDS = 90

NETWORK = """\
slot: 1ms
max_table_slots: 24
nodes:
  - {id: core}
  - {id: relay, parent: core, capacity: 30Mbps}
  - {id: ap-1, parent: relay, capacity: 20Mbps, access_capacity: 20Mbps}
  - {id: ap-2, parent: relay, capacity: 20Mbps, access_capacity: 20Mbps}
  - {id: ap-3, parent: core, capacity: 20Mbps, access_capacity: 20Mbps}
"""
NODES = ("core", "relay", "ap-1", "ap-2", "ap-3")


class ScriptedDriver(Driver):
    """Steered by files in its directory: `pause-stage`, `refuse-commit` and so on.

    It writes `paused` while it waits, and logs the SLAs of each config that it runs to `ran`.
    """

    async def start(self, saved):
        if saved is not None:
            self._log(saved)

    async def stage(self, config):
        await self._obey("stage")

    async def commit(self, config):
        await self._obey("commit")
        self._log(config)

    async def _obey(self, step):
        directory = self.setup.state_dir
        while (directory / f"pause-{step}").exists():
            (directory / "paused").touch()
            await asyncio.sleep(0.01)
        if (directory / f"refuse-{step}").exists():
            raise Refusal("the radio is on fire")

    def _log(self, config):
        slices = config.cell[-1].slices.values() if config.cell else ()
        with (self.setup.state_dir / "ran").open("a") as log:
            print(json.dumps(sorted({name for shares in slices for name in shares})), file=log)


def driver_file(directory, node, name):
    return directory / "agents" / node / "driver" / name


def ran(directory, node):
    """The SLAs in the node's cell, for each config that its driver ran."""
    return list(map(json.loads, driver_file(directory, node, "ran").read_text().splitlines()))


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


async def eventually(condition):
    async with asyncio.timeout(PATIENCE_SECONDS):
        while not (result := condition()):
            await asyncio.sleep(0.01)
    return result


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 10**6


def all_in_sync(status):
    return all(agent.in_sync for agent in status.agents)


@asynccontextmanager
async def agents(address, directory, nodes, *, driver=ScriptedDriver, **settings):
    tasks = [
        asyncio.create_task(
            run_agent(node, address, directory / "agents" / node, driver=driver, **settings)
        )
        for node in nodes
    ]
    try:
        yield tasks
    finally:
        for task in tasks:
            task.cancel()
        for result in await asyncio.gather(*tasks, return_exceptions=True):
            if not isinstance(result, asyncio.CancelledError):
                raise result


class Processes:
    """A controller and agents under one directory. Leaving the `with` block kills them."""

    def __init__(self, directory, network=NETWORK):
        self.directory = directory
        self.network = directory / "network.yaml"
        self.network.write_text(network)
        self.state = directory / "controller"
        self.log = directory / "log"
        self.address = "127.0.0.1:0"
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()
            process.communicate()

    def python(self, *arguments, prefix=()):
        with self.log.open("a") as log:
            command = [*prefix, sys.executable, "-m", *map(str, arguments)]
            process = subprocess.Popen(
                command, cwd=ROOT, stdout=subprocess.PIPE, stderr=log, text=True
            )
        self._started.append(process)
        return process

    def serve(self, *flags, prefix=()):
        """On the same port as the last time."""
        arguments = ("serve", self.network, "--state", self.state, "--listen", self.address)
        process = self.python("slotwheel", *arguments, *flags, prefix=prefix)
        line = process.stdout.readline()
        assert line.startswith("listening on "), self.log.read_text()
        self.address = line.split()[-1]
        return process

    def agents(self, *nodes, prefix=()):
        return self.python(__name__, self.address, self.directory / "agents", *nodes, prefix=prefix)


async def _host(controller, state, *nodes):
    # Tests in network namespaces dial an address of their own that is not loopback.
    security = Security(insecure=True)
    await asyncio.gather(
        *(
            run_agent(node, controller, Path(state, node), driver=ScriptedDriver, security=security)
            for node in nodes
        )
    )


if __name__ == "__main__":
    asyncio.run(_host(*sys.argv[1:]))
