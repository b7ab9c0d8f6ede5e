"""The order in which to try a batch, and a quick test of what cannot fit.

Both count airtime in floats. That only guides the search: it never admits anything.
"""

from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

from slotwheel.model import Flow
from slotwheel.switching.draft import Draft
from slotwheel.switching.splits import likely_device_gap

_PRICING_ROUNDS = 6
_LEAST_PRICE = 0.01


class Airtime:
    """The share of each cell's slots that its SLAs need at the very least."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._used: dict[str, float] = defaultdict(float)
        for parent, cell in draft.cells.items():
            self._used[parent] = sum(
                (link.load_bits + sum(claim.reserved_bits for claim, _ in link.pinned))
                / max(1, link.capacity_bits)
                for link in cell.used_links()
            )

    def ranked(self, flows: Sequence[Flow]) -> list[Flow]:
        """By utility for the airtime that is scarce, taking turns among nodes where that ties."""
        by_id = sorted(flows, key=lambda flow: flow.id)
        costs = [dict(self._costs(flow)) for flow in by_id]
        price = self._prices(by_id, costs)
        turns: Counter[tuple[str, float]] = Counter()
        keys = {}
        for flow, shares in zip(by_id, costs, strict=True):
            cost = sum(price[parent] * share for parent, share in shares.items())
            worth = flow.utility / cost if cost else 0
            turns[flow.node, worth] += 1
            keys[flow.id] = -worth, turns[flow.node, worth]
        return sorted(by_id, key=lambda flow: keys[flow.id])

    def _prices(self, flows: Sequence[Flow], costs: Sequence[dict[str, float]]) -> dict[str, float]:
        """For each cell, the price of airtime at which those who would still pay it just fit."""
        routes = self._draft.network.routes
        asking: dict[str, list[int]] = defaultdict(list)
        for number, crossed in enumerate(costs):
            for parent in crossed:
                asking[parent].append(number)
        price = dict.fromkeys(asking, 0.0)
        left = dict.fromkeys(asking, 1.0)
        for promise in self._draft.live.promises.values():
            for parent, share in self._costs(promise.flow):
                left[parent] = left.get(parent, 1.0) - share
        scarce = [
            parent
            for parent in sorted(asking, key=lambda parent: len(routes[parent]))
            if sum(costs[number][parent] for number in asking[parent]) > left[parent]
        ]
        profit = [float(flow.utility) for flow in flows]
        for parent in scarce * _PRICING_ROUNDS:
            shares = {number: costs[number][parent] for number in asking[parent]}
            bids = sorted(((profit[n] / s, s) for n, s in shares.items()), reverse=True)
            totals = accumulate(share for _, share in bids)
            last = bisect(list(totals), left[parent])
            rise = max(-price[parent], bids[min(last, len(bids) - 1)][0]) / 2
            price[parent] += rise
            for number, share in shares.items():
                profit[number] -= rise * share
        # Airtime that is not scarce yet still counts for a little: later batches may want it.
        floor = _LEAST_PRICE * max(price.values(), default=0) or 1
        return {parent: floor + amount for parent, amount in price.items()}

    def full_cell(self, flow: Flow) -> str | None:
        if flow.id in self._draft.live.promises:  # it may reuse its own share
            return None
        full = (cell for cell, share in self._shares(flow) if self._used[cell] + share > 1 + 1e-9)
        return next(full, None)

    def take(self, flows: Iterable[Flow], sign: int = 1) -> None:
        for flow in flows:
            if flow.id not in self._draft.live.promises:
                for parent, share in self._shares(flow):
                    self._used[parent] += sign * share

    def _shares(self, flow: Flow) -> Iterator[tuple[str, float]]:
        network = self._draft.network
        route = network.routes[flow.node]
        rate = max(flow.rate_bits, flow.burst_bits / max(1, flow.deadline_slots))
        capacities = (flow.link_bits, *map(network.uplink_bits, route[:-1]))
        return ((cell, rate / max(1, bits)) for cell, bits in zip(route, capacities, strict=True))

    def _costs(self, flow: Flow) -> Iterator[tuple[str, float]]:
        """As `_shares`, but a device also needs grants often enough for its deadline."""
        often = 1 / max(1, flow.deadline_slots / 2.5, likely_device_gap(self._draft.network, flow))
        for parent, share in self._shares(flow):
            yield parent, max(share, often) if parent == flow.node else share
