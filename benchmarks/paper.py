"""The paper's two experiments: IS against S_xy, and DSUM against URR."""

import argparse
import time
from collections import defaultdict
from pathlib import Path
from random import Random
from statistics import mean

from benchmarks.nearest_base import nearest_is, nearest_sxy
from benchmarks.paper_plots import plot_admission, plot_pinwheel
from benchmarks.workloads import equal_slas, lay_out, layered
from slotwheel.admission.bound import upper_bound
from slotwheel.calculus import to_flows
from slotwheel.cli.output.terminal import heading, print_table, progress
from slotwheel.pinwheel import fits
from tests.support.gaps import paper_vector

TASKS = range(4, 21)
DEADLINES = (4, 6, 8, 10, 12, 14, 16, 18, 20, 25, 30, 40, 60)
ANY_LENGTH = 10**40  # the paper sets no limit on a table
SOLVERS = {
    "S_xy, nearest base": nearest_sxy,
    "IS, nearest base": nearest_is,
    "S_xy, either base": lambda gaps: fits(gaps, "sxy", ANY_LENGTH),
    "IS, either base": lambda gaps: fits(gaps, "is", ANY_LENGTH),
}


def distinct_vectors(random, tasks, count):
    """Short vectors run out; as in the paper, the draw ends after a long run of repeats."""
    found, repeats = set(), 0
    while len(found) < count > repeats:
        gaps = paper_vector(random, tasks)
        repeats = repeats + 1 if gaps in found else 0
        found.add(gaps)
    return found


def pinwheel_experiment(count):
    """By solver and number of tasks: the share scheduled, and the least density that failed."""
    random, rates, least, total = Random(1), defaultdict(dict), defaultdict(dict), 0
    with progress("IS against S_xy") as report:
        for tasks in TASKS:
            report(tasks - TASKS[0], len(TASKS))
            vectors = distinct_vectors(random, tasks, count)
            total += len(vectors)
            for name, solver in SOLVERS.items():
                failed = [sum(1 / gap for gap in gaps) for gaps in vectors if not solver(gaps)]
                rates[name][tasks] = 1 - len(failed) / len(vectors)
                least[name][tasks] = min(failed, default=1)

    heading(f"IS against S_xy on {total:,} vectors: share scheduled (least failing density)")
    rows = []
    for tasks in TASKS:
        cells = [f"{rates[name][tasks]:.1%} ({least[name][tasks]:.3f})" for name in SOLVERS]
        near_sxy, near_is, sxy, inductive = (rates[name][tasks] for name in SOLVERS)
        rows.append([tasks, *cells, f"{near_is / near_sxy - 1:.0%}", f"{inductive / sxy - 1:.0%}"])
    columns = ["tasks", *SOLVERS, "IS gain, nearest", "either"]
    print_table(columns, rows, right=columns)
    print("The paper: IS schedules 19 to 24% more from 8 tasks on, and first fails at 0.834.")
    return rates, least


def admission_experiment(trees):
    """By method and deadline: each tree's share of its capacity, and its seconds."""
    shares = {method: defaultdict(list) for method in ("dsum", "urr")}
    seconds = {method: defaultdict(list) for method in shares}
    with progress("DSUM against URR") as report:
        for seed in range(trees):
            report(seed, trees)
            network = layered([(2, 6), (2, 6)], Random(seed))

            def flows(deadline, network=network, seed=seed):
                batch = equal_slas(network, 400, Random(-seed), deadline_slots=deadline)
                return to_flows(network, batch)

            capacity = upper_bound(network, flows(100_000))
            for deadline in DEADLINES:
                batch = flows(deadline)
                for method in shares:
                    began = time.process_time()
                    admitted = len(lay_out(network, batch, method).reserved_bits)
                    seconds[method][deadline].append(time.process_time() - began)
                    shares[method][deadline].append(admitted / capacity)

    heading(f"DSUM against URR on {trees} trees: utility over capacity, and CPU time")
    rows = []
    for deadline in DEADLINES:
        dsum, urr = (shares[method][deadline] for method in shares)
        times = [f"{1000 * mean(seconds[method][deadline]):.1f}" for method in shares]
        extremes = f"{min(dsum):.2f} to {max(dsum):.2f}"
        gain = f"{mean(dsum) / mean(urr) - 1:.1%}"
        rows.append([deadline, f"{mean(dsum):.3f}", extremes, f"{mean(urr):.3f}", gain, *times])
    columns = ["deadline", "DSUM", "range", "URR", "DSUM gain", "DSUM ms", "URR ms"]
    print_table(columns, rows, right=columns)
    print("The paper: DSUM reaches 0.95, about 10% over URR, and takes minutes.")
    return shares, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="100 vectors a length, and 5 trees")
    size.add_argument("--full", action="store_true", help="the paper's 100,000 vectors a length")
    parser.add_argument("--vectors", type=int, default=1000, help="for each number of tasks")
    parser.add_argument("--plots", type=Path, metavar="DIR", help="write the two SVG plots here")
    options = parser.parse_args()
    vectors = 100 if options.quick else 100_000 if options.full else options.vectors
    pinwheel = pinwheel_experiment(vectors)
    admission = admission_experiment(5 if options.quick else 50)
    if options.plots:
        options.plots.mkdir(parents=True, exist_ok=True)
        plot_pinwheel(*pinwheel, options.plots / "paper-pinwheel.svg")
        plot_admission(*admission, options.plots / "paper-admission.svg")


if __name__ == "__main__":
    main()
