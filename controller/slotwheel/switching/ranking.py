"""The order in which to try a batch, and a quick test of what cannot fit.

Both count airtime in floats. That only guides the search: it never admits anything.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from slotwheel.model import Flow
from slotwheel.switching.draft import Draft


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
        demand: dict[str, float] = defaultdict(float)
        for flow in flows:
            for parent, share in self._costs(flow):
                demand[parent] += share
        price = {
            parent: min(2.0, asked + self._used[parent]) ** 4 for parent, asked in demand.items()
        }
        turns: Counter[tuple[str, float]] = Counter()
        keys = {}
        for flow in sorted(flows, key=lambda flow: flow.id):
            cost = sum(price[parent] * share for parent, share in self._costs(flow))
            worth = flow.utility / max(cost, 1e-300)
            turns[flow.node, worth] += 1
            keys[flow.id] = -worth, turns[flow.node, worth], flow.id
        return sorted(flows, key=lambda flow: keys[flow.id])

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
        often = 2 / max(1, flow.deadline_slots)
        for parent, share in self._shares(flow):
            yield parent, max(share, often) if parent == flow.node else share
