"""Running `slotwheel` as a user would, and measuring the whole process."""

import csv
import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from slotwheel.model import Network, Sla

# A process counts its parent's memory as its own peak, so a small process starts the real one.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    mebibytes: float  # of the largest process


def measure(*arguments: str | Path) -> Cost:
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "slotwheel", *arguments]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return Cost(*map(float, printed.split()))


def plan_in_process(
    directory: Path, network: Network, slas: Sequence[Sla], *flags: str
) -> tuple[Cost, dict]:
    """Leaves network.json, slas.csv and plan.json in the directory."""
    nodes = [
        {"id": node.id}
        | ({"parent": node.parent, "capacity": f"{node.capacity_bps}bps"} if node.parent else {})
        | ({"access_capacity": f"{bps}bps"} if (bps := node.access_capacity_bps) else {})
        for node in network.nodes
    ]
    files = [directory / name for name in ("network.json", "slas.csv", "plan.json")]
    files[0].write_text(json.dumps({"slot": f"{network.slot_ns}ns", "nodes": nodes}))
    with files[1].open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["id", "node", "rate (bps)", "deadline (ns)", "utility", "burst (B)"])
        for sla in slas:
            burst = sla.burst_bits // 8 if sla.burst_bits else ""
            rows.writerow([sla.id, sla.node, sla.rate_bps, sla.deadline_ns, sla.utility, burst])
    cost = measure("plan", files[0], files[1], "-o", files[2], *flags)
    return cost, json.loads(files[2].read_text())
