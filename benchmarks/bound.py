"""How far plans are from the proven bound, and what the work around a method costs."""

import argparse
import gc
from random import Random

from benchmarks import workloads
from benchmarks.timing import timed
from slotwheel.admission import lay_out
from slotwheel.admission.bound import upper_bound
from slotwheel.admission.rejections import explain
from slotwheel.calculus import to_flows
from slotwheel.model import total_utility
from tests.support.cases import mixed_slas, mixed_trees, network_of, paper_slas, paper_trees


def measure(network, slas):
    """Utility and bound, then the seconds for the bound and the rejections."""
    flows = to_flows(network, slas)
    layout = lay_out(network, flows)
    admitted = [flow for flow in flows if flow.id in layout.reserved_bits]
    left_out = [flow for flow in flows if flow.id not in layout.reserved_bits]
    bound, bounding = timed(upper_bound, network, flows)
    _, explaining = timed(explain, network, layout.cells, admitted, left_out)
    return total_utility(admitted), bound, bounding, explaining


def groups(full):
    trees = paper_trees()[: None if full else 5]
    for deadline in (8, 12, 16, 20, 60):
        cases = [(network_of(tree), paper_slas(tree, deadline)) for tree in trees]
        yield f"{len(trees)} paper trees, {deadline} slots", cases
    yield "3 mixed trees", [(network_of(tree), mixed_slas(tree)) for tree in mixed_trees()]
    network = workloads.paper_like()
    yield "400 that all differ", [(network, workloads.different_slas(network, 400, Random(0)))]
    nodes = 10_000 if full else 1_000
    for different, kind in ((False, "equal"), (True, "different")):
        yield f"{nodes:,} nodes, {kind}", [workloads.city("forest", nodes, different=different)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="all 20 trees, and 10,000 nodes")
    full = parser.parse_args().full
    gc.disable()  # as it is while `plan` runs
    print(f"{'':26}{'utility':>10}{'bound':>10}{'reached':>9}   ms a plan: bound  explain")
    for name, cases in groups(full):
        results = [measure(*case) for case in cases]
        utility, bound, *seconds = map(sum, zip(*results, strict=True))
        each = [1000 * total / len(cases) for total in seconds]
        print(
            f"{name:26}{utility:10,.0f}{bound:10,.0f}{utility / bound:9.1%}"
            f"{each[0]:19.1f}{each[1]:9.1f}",
            flush=True,
        )
        gc.collect()


if __name__ == "__main__":
    main()
