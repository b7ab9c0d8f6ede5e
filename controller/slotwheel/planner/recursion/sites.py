"""The problem as the search sees it: subtrees with their demand, in numbers alone.

Flows are numbered depth first, so that every sender's flows are one range of numbers. Within a
node they are ordered by their terms, which makes the plan independent of the batch's order.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from slotwheel.model import Flow, Network

# What a flow of no utility is worth against the cheapest other, so that it is still admitted.
_TOKEN_WORTH = 1e-6
# The uplink of a root.
_UNLIMITED_BITS = 1 << 100


class Terms(NamedTuple):
    deadline_slots: int
    rate_bits: int
    burst_bits: int
    worth: float
    link_bits: int


class Group(NamedTuple):
    """The flows from `start` on that have the same terms."""

    start: int
    size: int
    terms: Terms


@dataclass(frozen=True, slots=True)
class Site:
    """A node with everything below it. The totals cover the whole subtree."""

    node: str
    uplink_bits: int
    half_duplex: bool
    table_limit: int
    # Devices with one flow each; devices with several; child nodes.
    singles: tuple[Group, ...]
    shared: tuple[tuple[Group, ...], ...]
    children: tuple["Site", ...]
    start: int
    stop: int
    worth: float
    rate_bits: int
    best_yield: float  # the most worth for a bit
    least_yield: float  # the least, if each flow reserved its whole burst in every slot
    shortest_deadline: int
    longest_deadline: int
    mean_deadline: float
    bursty: bool
    # The rate and worth of every flow, if all are smooth and agree in both.
    unit: tuple[int, float] | None
    height: int
    plain_delay: int  # on its slowest route, if every cell were a round robin of all its senders
    groups: int  # nodes and groups of flows: a measure of the problem's size

    @property
    def token_price(self) -> float:
        """A price that turns no flow away, but keeps bursts from reserving more than they need."""
        return 1e-4 * self.least_yield / (self.stop - self.start) if self.bursty else 0.0


def build_sites(network: Network, flows: Sequence[Flow]) -> tuple[list[Site], list[Flow]]:
    """The trees that have any demand, and the flows by number."""
    builder = _Builder(network, flows)
    return [builder.site(root) for root in sorted(builder.children[None])], builder.numbered


class _Builder:
    def __init__(self, network: Network, flows: Sequence[Flow]) -> None:
        self._network = network
        self._token = _TOKEN_WORTH * min((f.utility for f in flows if f.utility), default=1)
        self._devices: dict[str, dict[str, list[Flow]]] = defaultdict(dict)
        for flow in flows:
            hops = len(network.routes[flow.node])
            if hops <= flow.deadline_slots and flow.rate_bits <= flow.link_bits:
                self._devices[flow.node].setdefault(flow.device, []).append(flow)
        # Only the nodes that lead to some demand. None is the parent of the roots.
        self.children: dict[str | None, set[str]] = defaultdict(set)
        for node in self._devices:
            for child in network.routes[node]:
                siblings = self.children[network.by_id[child].parent]
                if child in siblings:
                    break
                siblings.add(child)
        self.numbered: list[Flow] = []

    def site(self, node: str) -> Site:
        network = self._network
        start = len(self.numbered)
        devices = self._devices.get(node, {})
        singles = tuple(self._number([own[0] for own in devices.values() if len(own) == 1]))
        several = [own for own in devices.values() if len(own) > 1]
        several.sort(key=lambda own: (sorted(map(self._terms, own)), own[0].device))
        shared = tuple(tuple(self._number(own)) for own in several)
        children = tuple([self.site(child) for child in sorted(self.children.get(node, ()))])

        groups = [*singles, *(group for device in shared for group in device)]
        worth = sum(site.worth for site in children)
        rate_bits = sum(site.rate_bits for site in children)
        weighted_deadline = sum(site.mean_deadline * site.worth for site in children)
        yields = [end for site in children for end in (site.best_yield, site.least_yield)]
        deadlines = [end for s in children for end in (s.shortest_deadline, s.longest_deadline)]
        units = {site.unit for site in children}
        bursty = any(site.bursty for site in children)
        for _, size, (deadline, rate, burst, each, _) in groups:
            worth += size * each
            rate_bits += size * rate
            weighted_deadline += size * each * deadline
            yields += each / rate, each / burst
            deadlines.append(deadline)
            units.add((rate, each))
            bursty = bursty or burst > rate
        is_root = network.by_id[node].parent is None
        return Site(
            node=node,
            uplink_bits=_UNLIMITED_BITS if is_root else network.uplink_bits(node),
            half_duplex=network.is_half_duplex(node) and not is_root,
            table_limit=network.table_limit(node),
            singles=singles,
            shared=shared,
            children=children,
            start=start,
            stop=len(self.numbered),
            worth=worth,
            rate_bits=rate_bits,
            best_yield=max(yields),
            least_yield=min(yields),
            shortest_deadline=min(deadlines),
            longest_deadline=max(deadlines),
            mean_deadline=weighted_deadline / worth,
            bursty=bursty,
            unit=units.pop() if len(units) == 1 and not bursty else None,
            height=1 + max((site.height for site in children), default=0),
            plain_delay=len(devices) + len(children) + max([0, *(s.plain_delay for s in children)]),
            groups=1 + len(groups) + sum(site.groups for site in children),
        )

    def _terms(self, flow: Flow) -> tuple[int, int, int, float, int]:
        # The floor keeps worth per bit clear of the range where floats underflow.
        worth = max(flow.utility or self._token, 1e-200)
        return flow.deadline_slots, flow.rate_bits, flow.burst_bits, worth, flow.link_bits

    def _number(self, flows: list[Flow]) -> Iterator[Group]:
        ordered = sorted([(self._terms(flow), flow.id, flow) for flow in flows])
        for terms, entries in groupby(ordered, key=lambda entry: entry[0]):
            start = len(self.numbered)
            self.numbered.extend([entry[2] for entry in entries])
            yield Group(start, len(self.numbered) - start, Terms._make(terms))
