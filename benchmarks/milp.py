"""Fast DSUM against DSUM on CP-SAT, on the paper's trees, each run to its optimum."""

import argparse
from statistics import median

from benchmarks.timing import timed
from benchmarks.workloads import lay_out
from slotwheel.calculus import to_flows
from slotwheel.cli.output.terminal import heading, print_table, progress
from slotwheel.planning import Stopwatch
from tests.support.cases import network_of, paper_slas, paper_trees

AMPLE_SECONDS = 10**6  # with a time limit, the programs' default bound on work does not apply


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="all 20 trees")
    parser.add_argument("--deadline", type=int, default=40, help="in slots")
    options = parser.parse_args()
    # The first tree alone keeps CP-SAT busy for minutes.
    cases = paper_trees() if options.full else paper_trees()[1:6]
    rows, pairs = [], []
    with progress("dsum-milp") as report:
        for method in ("dsum", "dsum-milp"):  # so that loading them is not timed
            lay_out(network_of(cases[0]), (), method)
        for done, case in enumerate(cases):
            report(done, len(cases))
            network = network_of(case)
            flows = to_flows(network, paper_slas(case, options.deadline))
            fast, fast_seconds = timed(lay_out, network, flows, "dsum")
            ample = Stopwatch(AMPLE_SECONDS)
            slow, slow_seconds = timed(lay_out, network, flows, "dsum-milp", timer=ample)
            pairs.append((fast_seconds, slow_seconds))
            counts = [len(fast.reserved_bits), len(slow.reserved_bits), slow.stats["programs"]]
            times = [f"{1000 * fast_seconds:.1f}", f"{slow_seconds:.2f}"]
            rows.append([case["seed"], *counts, *times, f"{slow_seconds / fast_seconds:,.0f}"])

    heading(f"Admitted flows and CPU time at a deadline of {options.deadline} slots")
    columns = ["tree", "dsum", "dsum-milp", "programs", "dsum ms", "dsum-milp s", "ratio"]
    print_table(columns, rows, right=columns)
    fast_total, slow_total = map(sum, zip(*pairs, strict=True))
    print(
        f"Ratio of the totals {slow_total / fast_total:,.0f},"
        f" median ratio {median(slow / fast for fast, slow in pairs):,.0f} (target: 1,000)"
    )


if __name__ == "__main__":
    main()
