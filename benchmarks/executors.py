"""Where each executor starts to pay: in this process, on local processes, and on Dask."""

import argparse
import os
import time
from contextlib import nullcontext
from itertools import product

from distributed import LocalCluster

from benchmarks.workloads import city, lay_out
from slotwheel.calculus import to_flows
from slotwheel.collector import collector_paused
from slotwheel.planning.cluster import dask_cluster
from slotwheel.planning.executors import local_processes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="go on to 10,000 nodes")
    sizes = (260, 1000, 3000, 10_000) if parser.parse_args().full else (260, 2000)
    cores = os.cpu_count() or 1
    print(f"Search time on a forest, with {cores} workers. Dask's workers are already running.")
    print(f"{'nodes':>7} {'SLAs':>8} {'':9} {'in process':>11} {'processes':>10} {'Dask':>10}")
    with LocalCluster(
        n_workers=cores, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        for kind, nodes in product(("equal", "different"), sizes):
            network, slas = city("forest", nodes, different=kind == "different")
            flows = to_flows(network, slas)
            seconds, layouts = [], []
            ways = nullcontext(), local_processes(cores), dask_cluster(cluster.scheduler_address)
            for way in ways:
                began = time.perf_counter()
                with collector_paused(), way as executor:
                    layouts.append(lay_out(network, flows, executor=executor).cells)
                seconds.append(time.perf_counter() - began)
            if any(cells != layouts[0] for cells in layouts):
                raise SystemExit("the executors gave different plans")
            ratios = " ".join(f"{other / seconds[0]:>9.2f}x" for other in seconds[1:])
            print(f"{len(network.nodes):>7} {len(slas):>8} {kind:9} {seconds[0]:>9.2f} s {ratios}")


if __name__ == "__main__":
    main()
