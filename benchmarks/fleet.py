"""A thousand agents on real gRPC streams: a batch that changes every cell, and a restart."""

import argparse
import asyncio
import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from slotwheel.cli.open_files import allow_many_files
from slotwheel.files import read_network
from slotwheel.model import Sla
from slotwheel.service.client import Client, Unreachable
from slotwheel.service.server import running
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


async def control(network, state, listen):
    """`slotwheel serve`, but it says when each solve ends."""

    def observe(event):
        if event.kind == "solve":
            print(time.time(), time.process_time(), flush=True)

    async with running(read_network(network), Path(state), listen, observers=[observe]) as server:
        print(server.address, flush=True)
        await server.service.wait()


def start_controller(local):
    process = local.python(__spec__.name, "--control", local.network, local.state, local.address)
    local.address = process.stdout.readline().strip()
    return process


def with_children(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [pid, *(int(child) for path in lists for child in path.read_text().split())]


def wait_until_in_sync(address):
    with Client(address) as client:
        for status in client.watch():
            if all_in_sync(status):
                return
    raise Unreachable("the controller stopped")


def measure(size):
    network = network_of(size)
    with TemporaryDirectory() as name, Processes(Path(name), json.dumps(network)) as local:
        controller = start_controller(local)
        for first in range(0, size, AGENTS_TO_A_PROCESS):
            nodes = network["nodes"][first : first + AGENTS_TO_A_PROCESS]
            listing = Path(name, f"agents-{first}.json")
            listing.write_text(json.dumps([(n["id"], f"{name}/{n['id']}", {}) for n in nodes]))
            local.python("slotwheel.cli.agent_host", local.address, listing)
        wait_until_in_sync(local.address)
        rollouts = []
        with Client(local.address) as client:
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
        wait_until_in_sync(local.address)
        return *rollouts, time.monotonic() - began, megabytes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="300 and 2,000 agents too")
    parser.add_argument("--control", nargs=3, help=argparse.SUPPRESS)
    given = parser.parse_args()
    allow_many_files()
    if given.control:
        asyncio.run(control(*given.control))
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
