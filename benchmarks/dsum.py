"""`--method dsum` on the paper's trees: what it admits, how fast, and the whole process's cost."""

import argparse
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.processes import plan_in_process
from benchmarks.workloads import lay_out
from slotwheel.calculus import to_flows
from tests.support.cases import network_of, paper_slas, paper_trees


def timed_layout(network, flows, method):
    """The number admitted and the milliseconds taken, with nothing remembered from other solves."""
    for name, module in list(sys.modules.items()):
        if name.startswith("slotwheel."):
            for value in vars(module).values():
                if hasattr(value, "cache_clear"):
                    value.cache_clear()
    began = time.perf_counter()
    admitted = len(lay_out(network, flows, method).reserved_bits)
    return admitted, 1000 * (time.perf_counter() - began)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="run the process on every case")
    options = parser.parse_args()
    trees = paper_trees()
    lay_out(network_of(trees[0]), (), "dsum")  # loads the planner
    timings = []
    print("deadline  admitted  floor  trees below  median ms  worst ms")
    for deadline in trees[0]["dsum"]:
        counts, times = [], []
        for tree in trees:
            network = network_of(tree)
            flows = to_flows(network, paper_slas(tree, deadline))
            count, taken = timed_layout(network, flows, "dsum")
            counts.append(count)
            times.append(taken)
            timings.append((taken, tree["seed"], deadline))
        floors = [tree["dsum"][deadline] for tree in trees]
        below = sum(count < floor for count, floor in zip(counts, floors, strict=True))
        print(
            f"{deadline:>8}{sum(counts):10}{sum(floors):7}{below:13}"
            f"{median(times):11.1f}{max(times):10.1f}"
        )
    timings.sort()
    print(f"solve: median {median(t[0] for t in timings):.1f} ms (target 20)", end=", ")
    print(f"worst {timings[-1][0]:.0f} ms (target 300)")

    costs = []
    with TemporaryDirectory() as directory:
        # The slowest case, and an even spread of the others.
        for _, seed, deadline in timings[:: -1 if options.full else -14]:
            problem = network_of(trees[seed]), paper_slas(trees[seed], deadline)
            costs.append(plan_in_process(Path(directory), *problem, "--method=dsum")[0])
    seconds = [cost.seconds for cost in costs]
    print(
        f"process: median {median(seconds):.2f} s, worst {max(seconds):.2f} s (target 0.6)",
        end=", ",
    )
    print(f"{max(cost.mebibytes for cost in costs):.0f} MiB (target 150 MB)")


if __name__ == "__main__":
    main()
