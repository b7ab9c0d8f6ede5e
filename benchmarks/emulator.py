"""How fast the emulator runs in virtual time, and the shortest slot that it keeps up with live."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from slotwheel.cli.processes.local_network import local_network
from slotwheel.files import read_slas
from slotwheel.model.units import format_time
from slotwheel.service.api.client import Client
from tests.support.cases import paper_trees
from tests.support.emulator import CONFIGS

DEADLINE_SLOTS = 40
# Beyond this the lag is more than the root's tick and a round of the tree can explain.
KEEPING_UP_SECONDS = 0.25


def children_cpu():
    return os.times().children_user + os.times().children_system


def virtual(case, seconds):
    """The whole command: how many SLAs sent, its traffic's time, its wall and CPU time."""
    slas = [
        {
            "id": node,
            "node": node,
            "count": count,
            "rate": "10Mbps",
            "deadline": f"{125 * DEADLINE_SLOTS}us",
        }
        for node, count in case["demand"].items()
    ]
    with TemporaryDirectory() as directory:
        files = [Path(directory, name) for name in ("network.json", "slas.json")]
        files[0].write_text(json.dumps(case["network"]))
        files[1].write_text(json.dumps({"slas": slas}))
        command = [sys.executable, "-m", "slotwheel", "emulate", *files, "--json"]
        began, cpu_before = time.perf_counter(), children_cpu()
        output = subprocess.check_output([*command, f"--for={seconds}s"])
        whole = time.perf_counter() - began
    result = json.loads(output)
    return (
        len(result["flows"]),
        result["stats"]["traffic_seconds"],
        whole,
        children_cpu() - cpu_before,
    )


def live(slot_ns, seconds):
    """The paper's example, with deadlines that stay ten slots. Returns the root's lags."""
    # Shorter slots get faster links, so that every slot still moves the same bits.
    scale = 10**6 // slot_ns
    links = dict.fromkeys(("capacity", "access_capacity"), f"{18 * scale}Mbps")
    nodes = [{"id": "core"}, *({"id": f"ap-{n}", "parent": "core", **links} for n in range(1, 6))]
    batch = [
        replace(sla, rate_bps=sla.rate_bps * scale, deadline_ns=10 * slot_ns)
        for sla in read_slas(CONFIGS / "paper-slas.yaml")
    ]
    with local_network() as local:
        path = local.directory / "network.json"
        path.write_text(json.dumps({"slot": f"{slot_ns}ns", "nodes": nodes}))
        local.start_controller(path, "127.0.0.1:0")
        local.start_agents({node["id"]: {"traffic": "full"} for node in nodes})
        with Client(local.address) as client:
            local.wait_for_agents(client)
            client.submit(batch)
            lags = []
            for _ in range(2 * seconds):
                time.sleep(0.5)
                status = client.status()
                lags.append(max(agent.lag_slots for agent in status.agents) * slot_ns / 1e9)
    assert all(sla.delivered_bits for sla in status.slas)
    return lags, sum(sla.late_bits + sla.dropped_bits for sla in status.slas)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="every tree, and longer runs")
    full = parser.parse_args().full
    seconds = 10 if full else 4

    print(f"emulate: 400-SLA paper trees, 125 us slots, {seconds} s of full-rate traffic")
    print("times faster than real time (target: above 1)")
    print("tree  SLAs sending  traffic alone  whole command  by its CPU time")
    for case in paper_trees()[: None if full else 3]:
        sending, *times = virtual(case, seconds)
        traffic, whole, cpu = (seconds / each for each in times)
        print(f"{case['seed']:4}  {sending:12}  {traffic:13.2f}  {whole:13.2f}  {cpu:15.2f}")

    print(f"\nlive: the paper's example, six agents, {seconds} s of full-rate traffic")
    print("  slot  median lag  last lag  late or dropped bits  keeps up")
    shortest = "none"
    for slot_ns in (125_000, 25_000, 10_000, 5000, 2000):
        lags, harmed = live(slot_ns, seconds)
        keeps_up = max(lags[-3:]) < KEEPING_UP_SECONDS
        middle, last = (f"{1000 * lag:.0f} ms" for lag in (statistics.median(lags), lags[-1]))
        verdict = "yes" if keeps_up else "no"
        print(f"{format_time(slot_ns):>6}  {middle:>10}  {last:>8}  {harmed:20}  {verdict:>8}")
        if not keeps_up:
            break
        shortest = format_time(slot_ns)
    print(f"shortest slot kept up with: {shortest}")


if __name__ == "__main__":
    main()
