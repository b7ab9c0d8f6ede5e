"""Play a storm's fades on a tree of 25 nodes, with the controller in virtual time.

The trace has a row a minute and a column a link, in percent of its top rate. Each minute's active
utility, from the first fade to the last, is set against a fresh plan of the same SLAs.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path
from statistics import mean, median

import slotwheel
from slotwheel.files.link_changes import read_link_changes
from slotwheel.model import total_utility
from slotwheel.service.core.status import status
from slotwheel.service.core.virtual import VirtualNetwork
from tests.support.cases import arrivals

TRACE = Path(__file__).parents[2] / "shared" / "traces" / "storm.csv"
MINUTE_NS = 60 * 10**9


def active(virtual):
    return [sla.terms for sla in status(virtual.context).slas if sla.state == "active"]


def fresh_utility(virtual, slas):
    ledger = virtual.context.ledger
    reached = [sla for sla in slas if not ledger.first_link_down(sla.node)]
    return slotwheel.plan(ledger.network, reached).utility if reached else 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trace", type=Path, default=TRACE)
    parser.add_argument("--tree", type=int, default=0, help="which of the city's four cases")
    parser.add_argument("--compare-every", type=int, default=1, metavar="MINUTES")
    options = parser.parse_args()
    if not options.trace.exists():
        raise SystemExit(f"skipped: {options.trace} is not in this clone")
    network, batches, _ = arrivals()["city"][options.tree]
    network = replace(network, nodes=tuple(network.by_id[name] for name in network.top_down[:25]))
    changes = dict(read_link_changes(options.trace, network))
    virtual = VirtualNetwork(network)
    virtual.submit([sla for batch in batches for sla in batch if sla.node in network.by_id])
    slas, shares, seconds = active(virtual), [], []
    last_minute = max(changes) // MINUTE_NS + 1
    changes[last_minute * MINUTE_NS] = {node.id: None for node in network.nodes if node.parent}
    for minute in range(min(changes) // MINUTE_NS, last_minute + 1):
        virtual.run_until((minute + 1) * MINUTE_NS // network.slot_ns)
        if changed := changes.get(minute * MINUTE_NS):
            began = time.process_time()
            virtual.set_links(changed)
            seconds.append(time.process_time() - began)
        if minute % options.compare_every == 0:
            utility = total_utility(active(virtual))
            fresh = fresh_utility(virtual, slas) if len(active(virtual)) < len(slas) else utility
            shares.append(utility / fresh if fresh else 1)
    print(f"{len(network.nodes)} nodes, {len(slas)} SLAs, {len(seconds)} minutes with a change")
    print(f"active utility against a fresh plan: mean {mean(shares):.1%}, least {min(shares):.1%}")
    print(f"back afterwards: {total_utility(active(virtual)) / total_utility(slas):.1%}")
    print(
        f"CPU a change, with recovery: median {median(seconds):.2f} s, most {max(seconds):.2f} s",
        flush=True,
    )
    proof = slotwheel.verify(virtual.timeline())
    print("the history verifies" if proof.ok else proof.violations[0].message)


if __name__ == "__main__":
    main()
