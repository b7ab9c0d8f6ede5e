"""What a live network earns of SLAs that all fit one plan: arriving in turn, and after a fade."""

import argparse
import time
from dataclasses import replace
from random import Random

import slotwheel
from slotwheel.model import total_utility
from slotwheel.service.core.virtual import VirtualNetwork
from tests.support.cases import arrivals, paper_trees
from tests.support.cases import network_of as tree_of

TARGETS = {"mixed": 0.88, "unaligned": 0.97, "city": 0.98, "half duplex": 0.85}


def active_utility(virtual):
    contracts = virtual.context.ledger.contracts.values()
    return total_utility(each.sla for each in contracts if each.state == "active")


def check(virtual):
    proof = slotwheel.verify(virtual.timeline())
    assert proof.ok, proof.violations[:3]


def in_turn(network, batches):
    """The utility earned, and the slowest batch's processor time and slots on the air."""
    virtual, seconds, slots = VirtualNetwork(network), [], []
    for batch in batches:
        began, slot = time.process_time(), virtual.slot
        virtual.submit(batch)
        seconds.append(time.process_time() - began)
        slots.append(virtual.slot - slot)
    check(virtual)
    return active_utility(virtual), max(seconds), max(slots) * network.slot_ns / 10**9


def after_fades(network, batches, random):
    """The utility before, and after a third of the links fell twice and came back."""
    virtual = VirtualNetwork(network)
    virtual.submit([sla for batch in batches for sla in batch])
    before = active_utility(virtual)
    for _ in range(2):
        nodes = tuple(
            replace(node, capacity_bps=node.capacity_bps * random.choice([10, 35, 60]) // 100)
            if node.parent and random.random() < 1 / 3
            else node
            for node in network.nodes
        )
        virtual.reload(replace(network, nodes=nodes))
    virtual.reload(network)
    virtual.run_until(None)
    check(virtual)
    return before, active_utility(virtual)


def on_other_trees(cases, count):
    """The same classes of SLA and settings, in a new order on trees that the cases do not use."""
    like, batches, _ = cases[0]
    classes = [sla for batch in batches for sla in batch]
    for number, case in enumerate(paper_trees()[4 : 4 + count]):
        random = Random(number)
        network = replace(like, nodes=tree_of(case).nodes)
        access = [node.id for node in network.nodes if node.access_capacity_bps]
        offered = [
            replace(random.choice(classes), id=f"s{n}", node=random.choice(access))
            for n in range(400)
        ]
        plan = slotwheel.plan(network, offered)
        fitting = {admission.id for admission in plan.admitted}
        slas = [sla for sla in offered if sla.id in fitting]
        yield network, [slas[first::8] for first in range(8)], plan.utility


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="also eight other trees and orders")
    parser.add_argument("workloads", nargs="*", default=list(TARGETS))
    options = parser.parse_args()
    print("workload     trees    in turn  target  worst tree  slowest solve  on air  after fades")
    for workload in options.workloads:
        cases = arrivals()[workload]
        sets = {
            "listed": cases,
            **({"other": list(on_other_trees(cases, 8))} if options.full else {}),
        }
        for name, own in sets.items():
            earned, seconds, on_air = zip(*(in_turn(*case[:2]) for case in own), strict=True)
            whole = [utility for _, _, utility in own]
            faded = [after_fades(*case[:2], Random(number)) for number, case in enumerate(own)]
            before, after = map(sum, zip(*faded, strict=True))
            print(
                f"{workload:12} {name:7} {sum(earned) / sum(whole):8.1%} {TARGETS[workload]:7.0%} "
                f"{min(map(float.__truediv__, map(float, earned), whole)):11.1%} "
                f"{max(seconds):12.1f} s {max(on_air):5.1f} s {after / before:12.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
