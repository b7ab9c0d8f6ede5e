"""The whole `slotwheel plan` process on networks unlike the paper's, and at the scale of a city."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import workloads
from benchmarks.processes import measure, plan_in_process


def odd_shapes(directory):
    print(f"{'network, SLAs':24}   SLAs  seconds  target  processor  of bound")
    for name, (network, slas) in workloads.odd_shapes().items():
        cost, plan = plan_in_process(directory, network, slas)
        print(
            f"{name:24}{len(slas):7,}{cost.seconds:9.1f}{3:8}{cost.processor_seconds:11.1f}"
            f"{plan['utility'] / plan['upper_bound']:10.1%}"
        )


def city(directory, shape, different):
    files = [directory / name for name in ("network.json", "slas.csv", "plan.json")]
    name = f"{shape}, {'different' if different else 'equal'}"
    smaller = None
    for nodes in (1_000, 10_000):
        network, slas = workloads.city(shape, nodes, different=different)
        cost, plan = plan_in_process(directory, network, slas)
        verifying = measure("verify", *files)
        total = cost.seconds + verifying.seconds, max(cost.mebibytes, verifying.mebibytes)
        growth = f"{total[0] / smaller[0]:6.1f}x{total[1] / smaller[1]:7.1f}x" if smaller else ""
        smaller = total
        print(
            f"{name:20}{len(network.nodes):7,}{len(slas):9,}{cost.seconds:8.1f}"
            f"{verifying.seconds:10.1f}{total[1]:6.0f}"
            f"{plan['utility'] / plan['upper_bound']:10.1%}{growth}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="every shape of city, and mixed SLAs")
    options = parser.parse_args()
    with TemporaryDirectory() as directory:
        odd_shapes(Path(directory))
        print("\nTargets: 20 s and 1,024 MiB, and at most 10 times the cost of a tenth the size.")
        print("`plan` proves its plan; `verify` is a second process that reads it back.")
        print(
            f"{'network, SLAs':20}  nodes     SLAs  plan s  verify s   MiB  of bound   time  memory"
        )
        for shape in ("forest", "layered", "grown") if options.full else ("layered",):
            for different in (False, True) if options.full else (False,):
                city(Path(directory), shape, different)


if __name__ == "__main__":
    main()
