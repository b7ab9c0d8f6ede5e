"""Batches of mixed SLAs: utility against the reference figures and the bound, and the cost."""

import argparse
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from benchmarks import workloads
from benchmarks.processes import plan_in_process
from tests.support.cases import mixed_slas, mixed_trees, network_of


def four_classes(directory):
    print("Four classes, with --time-limit 2s. The floor is the better of CP-SAT and prices.")
    print("tree  floor   dsum   auto  over floor  over dsum  bound  of bound  process s")
    for tree in mixed_trees():
        problem = network_of(tree), mixed_slas(tree)
        _, summed = plan_in_process(directory, *problem, "--time-limit=2s", "--method=dsum")
        cost, plan = plan_in_process(directory, *problem, "--time-limit=2s")
        floor, utility = max(tree["cp_sat"], tree["priced"]), plan["utility"]
        print(
            f"{tree['seed']:4}{floor:7}{summed['utility']:7}{utility:7}{utility / floor - 1:+12.1%}"
            f"{utility / summed['utility'] - 1:+11.1%}{plan['upper_bound']:7}"
            f"{utility / plan['upper_bound']:10.1%}{cost.seconds:11.2f}"
        )


def all_different(directory, seed):
    random = Random(seed)
    small = workloads.paper_like(seed)
    large = workloads.layered([(10, 10), (5, 5), (2, 6)], random, top_mbps=16_000)
    for name, network, count, bursts, target in (
        ("smooth", small, 400, False, 2),
        ("bursts", small, 400, True, 2),
        ("smooth", large, 4000, False, 20),
    ):
        slas = workloads.different_slas(network, count, random, bursts=bursts)
        cost, plan = plan_in_process(directory, network, slas)
        print(
            f"{name:7}{len(network.nodes):6}{count:7,}{cost.seconds:11.2f}{target:8}"
            f"{cost.processor_seconds:11.2f}{cost.mebibytes:5.0f}"
            f"{plan['utility'] / plan['upper_bound']:10.1%}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="ten seeds in place of two")
    options = parser.parse_args()
    with TemporaryDirectory() as directory:
        four_classes(Path(directory))
        print("\nSLAs that all differ, with no flags. The target for memory is 1,024 MiB.")
        print("traffic nodes   SLAs  process s  target  processor  MiB  of bound")
        for seed in range(10 if options.full else 2):
            all_different(Path(directory), seed)


if __name__ == "__main__":
    main()
