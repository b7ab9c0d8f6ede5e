"""A thousand agents on gRPC with mutual TLS: a batch that changes every cell, and a restart."""

import argparse
import asyncio
import json
import time
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from slotwheel.cli.processes.open_files import allow_many_files
from slotwheel.collector import collector_relaxed
from slotwheel.files import read_network
from slotwheel.model import Sla
from slotwheel.service.api.client import Client, Unreachable
from slotwheel.service.api.server import running
from slotwheel.service.security.authority import authority_in
from slotwheel.service.security.guard import Guard
from slotwheel.service.security.holders import Holder
from slotwheel_agent.agent import run_agent
from slotwheel_agent.drivers.emulator import EmulatorDriver
from slotwheel_agent.tls import Tls
from tests.support.service import Processes, all_in_sync, cpu_seconds, peak_megabytes

FAN_OUT = 10
AGENTS_TO_A_PROCESS = 500


def network_of(size):
    nodes = [{"id": "n0", "access_capacity": "10Gbps"}]
    for number in range(1, size):
        parent = f"n{(number - 1) // FAN_OUT}"
        links = {"capacity": "10Gbps", "access_capacity": "10Gbps"}
        nodes.append({"id": f"n{number}", "parent": parent, **links})
    return {"slot": "125us", "nodes": nodes}


def batch_of(size, name):
    return [Sla(f"{name}{n}", f"n{n}", rate_bps=10**6, deadline_ns=2 * 10**7) for n in range(size)]


def issue_certificates(directory, nodes):
    holders = [Holder("controller", "controller"), Holder("operator", "noc")]
    holders += (Holder("agent", node) for node in nodes)
    with authority_in(directory / "ca", datetime.now(UTC), create=True) as authority:
        authority.issue(holders, ["127.0.0.1"], days=365)


async def control(directory, network, state, listen):
    """`slotwheel serve`, but it says when each solve ends."""

    def observe(event):
        if event.kind == "solve":
            print(time.time(), time.process_time(), flush=True)

    guard = Guard(Path(directory, "ca", "controller.pem"))
    hooks = {"security": guard, "authorize": guard.authorize, "observers": [observe]}
    async with running(read_network(network), Path(state), listen, **hooks) as server:
        print(server.address, flush=True)
        await server.service.wait()


async def host(directory, address, *nodes):
    def agent(node):
        own = Tls(Path(directory, "ca", f"agent-{node}.pem"))
        return run_agent(node, address, Path(directory, node), driver=EmulatorDriver, security=own)

    with collector_relaxed():
        await asyncio.gather(*map(agent, nodes))


def operator_of(local):
    return Client(local.address, security=Tls(local.directory / "ca" / "operator-noc.pem"))


def start_controller(local):
    arguments = (local.directory, local.network, local.state, local.address)
    process = local.python(__spec__.name, "--control", *arguments)
    local.address = process.stdout.readline().strip()
    return process


def with_children(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [pid, *(int(child) for path in lists for child in path.read_text().split())]


def wait_until_in_sync(local):
    with operator_of(local) as client:
        for status in client.watch():
            if all_in_sync(status):
                return
    raise Unreachable("the controller stopped")


def measure(size):
    network = network_of(size)
    with TemporaryDirectory() as name, Processes(Path(name), json.dumps(network)) as local:
        nodes = [node["id"] for node in network["nodes"]]
        issue_certificates(local.directory, nodes)
        controller = start_controller(local)
        for first in range(0, size, AGENTS_TO_A_PROCESS):
            hosted = nodes[first : first + AGENTS_TO_A_PROCESS]
            local.python(__spec__.name, "--host", name, local.address, *hosted)
        wait_until_in_sync(local)
        rollouts = []
        with operator_of(local) as client:
            for batch in "ab":
                outcome = client.submit(batch_of(size, batch))
                active, cpu = time.time(), cpu_seconds(controller.pid)
                assert len(outcome.changed_cells) == len(outcome.admitted) == size, (
                    outcome.rejected[:1]
                )
                solved, cpu_then = map(float, controller.stdout.readline().split())
                rollouts.append((active - solved, cpu - cpu_then))
        megabytes = sum(map(peak_megabytes, with_children(controller.pid)))
        controller.kill()
        controller.wait()
        began = time.monotonic()
        start_controller(local)
        wait_until_in_sync(local)
        return *rollouts, time.monotonic() - began, megabytes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="300 and 2,000 agents too")
    parser.add_argument("--control", nargs=4, help=argparse.SUPPRESS)
    parser.add_argument("--host", nargs="+", help=argparse.SUPPRESS)
    given = parser.parse_args()
    allow_many_files()
    if given.control or given.host:
        asyncio.run(control(*given.control) if given.control else host(*given.host))
        return
    print("        solve to active (s)  controller CPU  restart to   controller and")
    print("agents  idle net   live net  (ms an agent)   in sync (s)  solver (MB)")
    for size in (100, 300, 1000, 2000) if given.full else (100, 1000):
        (idle, _), (live, cpu), restart, megabytes = measure(size)
        print(
            f"{size:6}  {idle:8.2f}  {live:9.2f}  {1000 * cpu / size:13.2f}"
            f"  {restart:12.1f}  {megabytes:11.0f}"
        )
    print(f"target  {3:8}  {3:9}  {'flat':>13}  {15:12}  {500:11}")


if __name__ == "__main__":
    main()
