"""What each radio model costs on the paper's trees: SLAs admitted, and the time to plan them."""

import time
from collections import Counter
from dataclasses import replace

import slotwheel
from slotwheel import Management, Sla
from tests.support.cases import network_of, paper_trees

MBPS, MS = 10**6, 10**6
UP = {"rate_bps": 10 * MBPS}
BOTH = {"rate_bps": 2 * MBPS, "downlink_rate_bps": 8 * MBPS}
MANAGED = {"management": Management(rate_bps=200_000, deadline_ns=100 * MS)}
PACKETS = {"slot_ns": MS, "packet_size_bits": 12_000}
# Each group: the number of SLAs (None for the paper's), their deadline, and its rows. A row has
# the network's settings and the SLAs' terms. The first is the one that the others are set against.
GROUPS = {
    "10 Mbit/s within 40 slots, no alignment": (None, 5 * MS, {
        "up": ({"alignment": False}, UP),
        "down": ({"alignment": False}, {"downlink_rate_bps": 10 * MBPS}),
        "2 up, 8 down": ({"alignment": False}, BOTH),
        "2 up, 8 down, 20% split": ({"alignment": False, "uplink_share": 0.2}, BOTH),
        "2 up, 8 down, management": ({"alignment": False, **MANAGED}, BOTH),
        "up, one period of 240": ({"alignment": False, "table_period_slots": 240}, UP),
    }),
    "10 Mbit/s within 120 slots": (None, 15 * MS, {
        "no loss": ({}, UP),
        "1% loss, error rate 1e-4": ({"loss": 0.01}, UP),
        "5% loss, error rate 1e-2": ({"loss": 0.05}, {**UP, "error_rate": 1e-2}),
        "1% loss, 1e-4, 2 up, 8 down": ({"loss": 0.01}, BOTH),
    }),
    "900 of 5 Mbit/s within 80 slots of 1 ms": (900, 80 * MS, {
        "packets cut": (PACKETS, {"rate_bps": 5 * MBPS}),
        "whole packets": ({**PACKETS, "whole_packets": True}, {"rate_bps": 5 * MBPS}),
        "whole packets, 1% loss": (
            {**PACKETS, "whole_packets": True, "loss": 0.01}, {"rate_bps": 5 * MBPS}
        ),
    }),
}  # fmt: skip


def workload(case, count, deadline_ns, settings, terms):
    nodes = [node for node, wanted in case["demand"].items() for _ in range(wanted)]
    if count:
        nodes = [list(case["demand"])[n % len(case["demand"])] for n in range(count)]
    slas = [Sla(f"s{n}", node, deadline_ns=deadline_ns, **terms) for n, node in enumerate(nodes)]
    return replace(network_of(case), **settings), slas


def by_round_robins(network, slas):
    """What equal SLAs get if each cell serves its senders in turn, with slices of L + R gap."""
    rate = slas[0].rate_bps * network.slot_ns // 10**9
    wanted = Counter(sla.node for sla in slas)

    def carried(node, spent):
        own, children = network.by_id[node], network.children[node]
        if not children:
            by_link = (
                own.access_capacity_bps * network.slot_ns // 10**9 - network.packet_size_bits
            ) // rate
            packet_slots = -(-network.packet_size_bits // rate)
            in_time = slas[0].deadline_ns // network.slot_ns - spent - packet_slots
            return min(wanted[node], by_link, in_time)
        each = network.packet_size_bits + rate * len(children)
        return sum(
            min(
                carried(child, spent + len(children)),
                network.by_id[child].capacity_bps * network.slot_ns // 10**9 // each,
            )
            for child in children
        )

    return sum(carried(root, 0) for root in network.roots)


def main(trees=None):
    for title, (count, deadline_ns, rows) in GROUPS.items():
        print(title)
        first = None
        for name, (settings, terms) in rows.items():
            admitted, began = 0, time.process_time()
            for case in paper_trees()[:trees]:
                plan = slotwheel.plan(*workload(case, count, deadline_ns, settings, terms))
                admitted += len(plan.admitted)
            seconds = time.process_time() - began
            first = first or (admitted, seconds)
            ratios = f"{admitted / first[0]:6.1%} in {seconds / first[1]:.1f} times the time"
            print(f"  {name:30} {admitted:6,} {ratios} ({seconds:.1f} s)", flush=True)
            if name == "whole packets":
                cases = (
                    workload(c, count, deadline_ns, settings, terms) for c in paper_trees()[:trees]
                )
                plain = sum(by_round_robins(*case) for case in cases)
                print(f"  {'the same by round robins':30} {plain:6,}")


if __name__ == "__main__":
    main()
