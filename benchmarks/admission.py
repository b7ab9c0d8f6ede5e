"""How many flows each method admits on the paper's trees, by deadline, and the README's plot."""

import argparse
from pathlib import Path
from statistics import median

from benchmarks.dsum import timed_layout
from benchmarks.workloads import lay_out
from slotwheel.admission.bound import upper_bound
from slotwheel.calculus import to_flows
from tests.support.cases import network_of, paper_slas, paper_trees
from tests.support.planner import symmetric

PLOT = Path(__file__).parent.parent / "docs" / "images" / "admission.svg"
AIMS = {8: "+50%", 12: "+35%", 16: "+22%", 20: "+10%"}


def totals(deadline, **settings):
    """Each method's flows over all the trees, and the milliseconds that `auto` took on each."""
    sums, times = dict.fromkeys(("urr", "dsum", "auto", "bound"), 0), []
    for tree in paper_trees():
        network = network_of(tree, **settings)
        flows = to_flows(network, paper_slas(tree, deadline))
        admitted, taken = timed_layout(network, flows, "auto")
        times.append(taken)
        sums["auto"] += admitted
        sums["bound"] += upper_bound(network, flows)
        for method in ("urr", "dsum"):
            sums[method] += len(lay_out(network, flows, method).reserved_bits)
    return sums, times


def listed(kind, deadline):
    return sum(tree[kind].get(str(deadline), 0) for tree in paper_trees())


def draw(by_deadline, path):
    import matplotlib

    matplotlib.use("svg")
    from matplotlib import pyplot

    # A fixed salt and no date keep the file the same from run to run.
    pyplot.rcParams.update({"svg.hashsalt": "slotwheel", "svg.fonttype": "none"})
    figure, axes = pyplot.subplots(figsize=(7, 4), layout="constrained")
    for key, label, style in (
        ("bound", "Upper bound, for any tables", {"color": "#555555", "linestyle": "--"}),
        ("auto", "slotwheel", {"color": "#0072b2", "marker": "o", "linewidth": 2.2}),
        ("dsum", "DSUM (the paper's optimum)", {"color": "#d55e00", "marker": "s"}),
        ("urr", "Round robin (URR)", {"color": "#009e73", "marker": "^"}),
    ):
        means = [sums[key] / len(paper_trees()) for sums in by_deadline.values()]
        axes.plot(list(by_deadline), means, label=label, markersize=4, **style)
    axes.set(xlabel="Deadline (slots of 125 µs)", ylabel="Flows admitted, of 400", ylim=(0, None))
    axes.set_title(f"Mean of {len(paper_trees())} three-level trees, 10 Mbit/s a flow")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="more deadlines")
    parser.add_argument("--plot", type=Path, default=PLOT, help="where the plot goes")
    options = parser.parse_args()
    fluid = sum(tree["fluid_bound"] for tree in paper_trees())
    deadlines = [8, 12, 16, 20, 30, 40, 60] + ([10, 14, 18, 24, 27, 35, 50] if options.full else [])
    by_deadline, all_times = {}, []
    print("deadline    urr   dsum   auto  bound  floor  over dsum   aim  of fluid  median ms")
    for deadline in sorted(deadlines):
        sums, times = totals(deadline)
        by_deadline[deadline] = sums
        all_times += times
        print(
            f"{deadline:8}{''.join(f'{total:7}' for total in sums.values())}"
            f"{listed('aligned', deadline) or '':7}{sums['auto'] / sums['dsum'] - 1:+11.1%}"
            f"{AIMS.get(deadline, ''):>6}{sums['auto'] / fluid:10.1%}{median(times):11.0f}"
        )
    print(f"auto: median {median(all_times):.0f} ms (target 300); of fluid at 60 slots, target 99%")
    draw(by_deadline, options.plot)

    network, flows = symmetric([5, 5, 5], deadline=12)
    print(f"5x5x5 at 12 slots: {len(lay_out(network, flows).reserved_bits)} flows (target 95)")
    for deadline in (24, 60):
        admitted, floor = (
            totals(deadline, duplex="half")[0]["auto"],
            listed("half_duplex", deadline),
        )
        print(
            f"half duplex at {deadline} slots: {admitted} flows, "
            f"{admitted / floor - 1:+.0%} over alternate slots ({floor})"
        )


if __name__ == "__main__":
    main()
