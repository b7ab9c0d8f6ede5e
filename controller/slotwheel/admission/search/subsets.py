"""Exact admission for a handful of mixed flows.

Prices can miss the best choice of flows, as they can in any knapsack. But asked whether a set fits
whole, the recursion has no choice to miss, so a search over sets finds the best.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from slotwheel.admission.search.allocations import ROOT_ALLOCATION
from slotwheel.admission.search.branch import Branch
from slotwheel.admission.search.effort import Exhausted, Meter
from slotwheel.admission.search.levels import FINEST
from slotwheel.admission.search.offers import Offer
from slotwheel.admission.search.state import ROUNDING
from slotwheel.admission.search.subtrees import build_subtrees
from slotwheel.model import Flow, Network

MOST_FLOWS = 14
_EFFORT = replace(FINEST, price_tries=0, thorough=True)


def best_subset(
    network: Network, flows: Sequence[Flow], to_beat: float, work: int, meter: Meter
) -> tuple[Offer, list[Flow]] | None:
    """An offer for one tree with more utility than `to_beat`, and its flows by number."""
    ordered = sorted(flows, key=lambda flow: -flow.utility)
    found = None

    def extend(chosen: list[Flow], utility: float, first: int) -> None:
        nonlocal found, to_beat
        for place in range(first, len(ordered)):
            at_most = utility + sum([flow.utility for flow in ordered[place:]])
            if at_most <= to_beat * (1 + ROUNDING):
                return
            flow = ordered[place]
            if whole := _fit_whole(network, [*chosen, flow], meter):
                if utility + flow.utility > to_beat * (1 + ROUNDING):
                    found, to_beat = whole, utility + flow.utility
                extend([*chosen, flow], utility + flow.utility, place + 1)

    meter.allow(work)
    with suppress(Exhausted):
        extend([], 0, 0)
    return found


def _fit_whole(
    network: Network, flows: list[Flow], meter: Meter
) -> tuple[Offer, list[Flow]] | None:
    meter.spend(40 * len(flows))
    # With equal utilities, no flow is so cheap that it is not worth its bits.
    (tree,), numbered = build_subtrees(network, [replace(flow, utility=1) for flow in flows])
    pick = Branch(tree, _EFFORT, meter).carry(ROOT_ALLOCATION, 0, 0, tree.token_price)
    if pick is None or pick.offer is None or pick.worth < len(flows):
        return None
    return pick.offer, numbered
