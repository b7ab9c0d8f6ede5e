"""What an idle agent costs: the time until it is connected, its memory and its share of a core."""

import argparse
import statistics
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from slotwheel.service.api.client import Client
from tests.support.service import NODES, Processes, cpu_seconds, peak_megabytes
from tests.support.simulation.scenarios import sla


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="idle for two minutes, not 20 s")
    idle_seconds = 120 if parser.parse_args().full else 20
    with TemporaryDirectory() as name, Processes(Path(name)) as local:
        local.serve()
        with Client(local.address) as client:
            time.sleep(2)  # The solver process loads its libraries meanwhile.
            agents, starts = [], []
            for node in NODES:
                flags = ("--controller", local.address, "--state", Path(name, node))
                began = time.monotonic()
                agents.append(local.python("slotwheel_agent", "--node", node, *flags))
                while sum(agent.in_sync for agent in client.status().agents) < len(agents):
                    time.sleep(0.01)
                starts.append(time.monotonic() - began)
            client.submit([sla(f"at-{node}", node) for node in NODES if node.startswith("ap")])
        before = [cpu_seconds(agent.pid) for agent in agents]
        time.sleep(idle_seconds)
        used = [cpu_seconds(agent.pid) - was for agent, was in zip(agents, before, strict=True)]
        rows = (
            ("start to in sync (s)", starts, 0.5),
            ("peak memory (MB)", [peak_megabytes(agent.pid) for agent in agents], 60),
            ("idle CPU (% of a core)", [100 * seconds / idle_seconds for seconds in used], 1),
        )
    print(f"{len(NODES)} agents with the emulator  median   worst  target")
    for title, values, target in rows:
        print(f"{title:26}  {statistics.median(values):6.2f}  {max(values):6.2f}  {target:6}")


if __name__ == "__main__":
    main()
