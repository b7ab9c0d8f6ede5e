"""The pinwheel solver: density 5/6, up to five tasks, and what `auto` adds to IS."""

import argparse
import time
from collections import Counter
from itertools import combinations_with_replacement
from random import Random

from slotwheel.cli.output.terminal import heading, print_table, progress
from slotwheel.pinwheel import fits, schedule
from tests.support.gaps import five_sixths, meets, near_five_sixths, paper_vector


def solve_all(title, vectors, method="auto"):
    """A count of each verdict, the sorted CPU milliseconds, and the sorted table lengths."""
    verdicts, times, lengths = Counter(), [], []
    with progress(title) as report:
        for done, gaps in enumerate(vectors):
            report(done, len(vectors))
            began = time.process_time()
            verdict = schedule(gaps, method)
            times.append(1000 * (time.process_time() - began))
            verdicts[verdict.schedulable] += 1
            if verdict.schedulable:
                assert meets(gaps, verdict.table), gaps
                lengths.append(len(verdict.table))
    return verdicts, sorted(times), sorted(lengths)


def targets(count, five_task_gaps):
    random = Random(1)
    fives = [g for n in range(1, 6) for g in combinations_with_replacement(five_task_gaps, n)]
    rows = []
    for title, vectors, target in (
        ("listed, at most 5/6", five_sixths(), "all scheduled"),
        ("random, near 5/6", [near_five_sixths(random) for _ in range(count)], "all; 99% < 50 ms"),
        ("up to 5 tasks", fives, "none undecided"),
    ):
        verdicts, times, lengths = solve_all(title, vectors)
        marks = [times[len(times) // 2], times[len(times) * 99 // 100], times[-1]]
        counts = [f"{verdicts[verdict]:,}" for verdict in (True, False, None)]
        middle = lengths[len(lengths) // 2]
        rows.append([title, *counts, *(f"{mark:.1f}" for mark in marks), middle, target])
    heading("auto, in CPU milliseconds a vector")
    numbers = ["scheduled", "refuted", "undecided", "median", "99%", "worst", "median table"]
    print_table(["vectors", *numbers, "target"], rows, right=numbers)


def against_is(count):
    random, rows = Random(2), []
    for tasks in (4, 6, 8, 10, 12, 16, 20):
        vectors = [paper_vector(random, tasks) for _ in range(count)]
        began = time.process_time()
        for gaps in vectors:
            fits(gaps, "is", 4096)
        micros = 10**6 * (time.process_time() - began) / count
        by_is, auto = (solve_all(f"{tasks} tasks", vectors, m)[0] for m in ("is", "auto"))
        gain = f"{auto[True] / by_is[True] - 1:.0%}"
        rows.append([tasks, by_is[True], auto[True], gain, auto[False], auto[None], round(micros)])
    heading(f"The paper's sampling, {count} vectors a row (target: clearly more than IS)")
    columns = ["tasks", "IS", "auto", "gain", "refuted", "undecided", "us for fits(is)"]
    print_table(columns, rows, right=columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="100,000 vectors near 5/6")
    full = parser.parse_args().full
    # Five tasks never need a gap over 16, so that and one very long gap cover every case.
    targets(100_000 if full else 4000, [*range(2, 17 if full else 13), 10**12])
    against_is(300 if full else 60)


if __name__ == "__main__":
    main()
