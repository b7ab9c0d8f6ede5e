"""Admission on a live network: what batch after batch earns, how fast, and whether it drifts."""

import argparse
import pickle
import statistics
import time
import tracemalloc
from dataclasses import replace
from random import Random

from benchmarks.workloads import MBPS, different_slas, equal_slas, layered
from slotwheel.calculus import to_flows
from slotwheel.model import total_utility
from tests.support.cases import mixed_slas, mixed_trees, network_of, paper_slas, paper_trees
from tests.support.histories import Air

CHURN_SLAS = 10_000
CHURN_BATCH = 25
LONGEST_STAY_BATCHES = 32


def timed_admit(air, flows):
    began = time.process_time()
    change = air.admit(flows)
    return change, time.process_time() - began


def eight_batches(trees, deadlines):
    print(f"Eight random batches of 50 on {len(trees)} paper trees, against one batch of DSUM")
    print("deadline  admitted   dsum  ratio  target  worst tree  ms a batch (worst)  longest wait")
    for deadline in deadlines:
        counts, seconds, waits = [], [], []
        for case in trees:
            network = network_of(case)
            flows = list(to_flows(network, paper_slas(case, deadline)))
            Random(case["seed"]).shuffle(flows)
            air = Air(network)
            for start in range(0, len(flows), 50):
                before = air.now
                _, took = timed_admit(air, flows[start : start + 50])
                seconds += [took] if start else []
                waits.append(air.now - before)
            counts.append((len(air.live.promises), case["dsum"][deadline]))
        admitted, dsum = map(sum, zip(*counts, strict=True))
        target = "> 1" if int(deadline) <= 20 else "0.95" if deadline == "40" else ""
        print(
            f"{deadline:>8}  {admitted:8}  {dsum:5}  {admitted / dsum:5.3f}  {target:>6}  "
            f"{min(ours / theirs for ours, theirs in counts):10.3f}  "
            f"{1000 * statistics.median(seconds):10.0f} ({1000 * max(seconds):5.0f})  "
            f"{max(waits):6} slots"
        )
    print("Times include the proof.\n")


def churn(name, network, offers):
    """A saturated network, where each SLA stays for a random time. One row for each fifth."""
    random, air = Random(0), Air(network)
    rounds = CHURN_SLAS // CHURN_BATCH
    leaving, samples = {}, []
    print(f"{CHURN_SLAS:,} arrivals and departures, {name} (target: no drift once it is full)")
    print("arrivals  utility  mean table  longest  state kB")
    for turn in range(rounds):
        air.release(leaving.pop(turn, ()))
        names = (f"sla{turn:04}.{number}" for number in range(CHURN_BATCH))
        flows = [replace(random.choice(offers), id=sla, device=sla) for sla in names]
        change, live = air.admit(flows), air.live
        air.entries.clear()
        for sla in change.admitted:
            leaving.setdefault(turn + random.randint(1, LONGEST_STAY_BATCHES), []).append(sla)
        lengths = [len(cell.table) for cell in live.cells.values()]
        utility = total_utility(promise.flow for promise in live.promises.values())
        if turn >= LONGEST_STAY_BATCHES:
            samples.append((utility, statistics.mean(lengths), max(lengths)))
        if (turn + 1) % (rounds // 5) == 0:
            utilities, means, longest = zip(*samples, strict=True)
            traced = tracemalloc.is_tracing() and tracemalloc.get_traced_memory()[0]
            print(
                f"{(turn + 1) * CHURN_BATCH:8}  {statistics.mean(utilities):7.0f}  "
                f"{statistics.mean(means):10.1f}  {max(longest):7}  "
                f"{len(pickle.dumps(live)) / 1000:8.0f}"
                + (f"  heap {traced / 1e6:.1f} MB" if traced else "")
            )
            samples.clear()
    print()


def thousand_cells(kinds):
    print("A second batch across about 1,000 cells, with its proof (target: a few seconds)")
    print("network    SLAs       cells changed  admitted  seconds")
    shapes = {
        "forest": (layered([(5, 5), (2, 6)], Random(0), roots=39), 30),
        "one tree": (layered([(10, 10)] * 3, Random(0), top_mbps=64_000), 80),
    }
    for shape, (network, deadline) in shapes.items():
        batches = {
            "equal": equal_slas(network, 8000, Random(1), deadline_slots=deadline, rate_bps=MBPS),
            "different": different_slas(
                network, 8000, Random(1), deadline_slots=(deadline, 160), most_rate_bps=2 * MBPS
            ),
        }
        for kind in kinds:
            flows = to_flows(network, batches[kind])
            air = Air(network)
            air.admit(flows[:4000])
            change, took = timed_admit(air, flows[4000:])
            cells = {switch.new.parent for step in change.steps for switch in step.switches}
            print(f"{shape:9}  {kind:9}  {len(cells):13}  {len(change.admitted):8}  {took:7.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="all trees, mixed churn and the heap")
    full = parser.parse_args().full
    if full:
        eight_batches(paper_trees(), ("8", "12", "16", "20", "30", "40", "60"))
    else:
        eight_batches(paper_trees()[:4], ("12", "16", "40"))
    thousand_cells(("equal", "different") if full else ("different",))
    print()
    if full:
        tracemalloc.start()
    case = paper_trees()[0]
    network = network_of(case)
    churn("equal SLAs at 40 slots", network, to_flows(network, paper_slas(case, 40)))
    if full:
        case = mixed_trees()[0]
        network = network_of(case)
        churn("mixed SLAs", network, to_flows(network, mixed_slas(case)))


if __name__ == "__main__":
    main()
