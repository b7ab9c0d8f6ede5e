"""A utility that no plan can pass, whatever its tables."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction

from slotwheel.model import Flow, Network


def upper_bound(network: Network, flows: Sequence[Flow]) -> int | float:
    """Each root's airtime, sold to the SLAs that pay most for it."""
    offers: dict[str, Counter[tuple[int, int, float]]] = defaultdict(Counter)
    for flow in flows:
        route = network.routes[flow.node]
        bits = flow.link_bits if len(route) == 1 else network.uplink_bits(route[-2])
        if bits >= flow.rate_bits and flow.deadline_slots >= len(route):
            offers[route[-1]][flow.rate_bits, bits, flow.utility] += 1
    total = Fraction()
    for counts in offers.values():
        room = Fraction(1)
        items = [(Fraction(r, c) * n, Fraction(str(u)) * n) for (r, c, u), n in counts.items()]
        for airtime, utility in sorted(items, key=lambda item: -item[1] / item[0]):
            share = min(Fraction(1), room / airtime)
            total += share * utility
            room -= share * airtime
    return int(total) if all(flow.utility % 1 == 0 for flow in flows) else float(total)
