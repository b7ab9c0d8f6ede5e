"""The problem as the search sees it: subtrees with their demand, in numbers alone.

Flows are numbered depth first, so that every sender's flows are one range of numbers. Within a
node they are ordered by their terms, which makes the plan independent of the batch's order.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from slotwheel.admission.search.allocations import ROOT_UPLINK
from slotwheel.calculus.capacity import uplink_bits
from slotwheel.model import Flow, Network

# What a flow of no utility is worth against the cheapest other, so that it is still admitted.
_TOKEN_WORTH = 1e-6
# A required flow is worth this many times all the others together, so that every greedy choice
# serves it first. An offer that still leaves one out is refused.
_REQUIRED_MARGIN = 64

_TERMS = ("deadline_slots", "rate_bits", "burst_bits", "utility", "link_bits")
_terms, _terms_and_id = attrgetter(*_TERMS), attrgetter(*_TERMS, "id")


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
class Subtree:
    """A node with everything below it. The totals cover the whole subtree."""

    node: str
    uplink_bits: int
    half_duplex: bool
    table_limit: int
    # Devices with one flow each; devices with several; child nodes.
    singles: tuple[Group, ...]
    shared: tuple[tuple[Group, ...], ...]
    children: tuple["Subtree", ...]
    start: int
    stop: int
    worth: float
    # An offer that is worth less has left out a required flow.
    least_worth: float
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

    def has_required(self, worth: float) -> bool:
        return worth >= self.least_worth * (1 - 1e-9)

    @property
    def token_price(self) -> float:
        """A price that turns no flow away, but keeps bursts from reserving more than they need."""
        return 1e-4 * self.least_yield / (self.stop - self.start) if self.bursty else 0.0


def build_subtrees(
    network: Network,
    flows: Sequence[Flow],
    required: Container[str] = (),
    tops: Iterable[str] | None = None,
) -> tuple[list[Subtree], list[Flow]]:
    """The subtrees under `tops`, or else the roots, that have demand, and the flows by number."""
    builder = _Builder(network, flows, required)
    used = set().union(*builder.children.values())
    tops = builder.children[None] if tops is None else used.intersection(tops)
    return [builder.subtree(top) for top in sorted(tops)], builder.numbered


class _Builder:
    def __init__(self, network: Network, flows: Sequence[Flow], required: Container[str]) -> None:
        self._network = network
        self._token = _TOKEN_WORTH * min((f.utility for f in flows if f.utility), default=1)
        self._required = required
        optional = (flow.utility or self._token for flow in flows if flow.id not in required)
        self._required_worth = (_REQUIRED_MARGIN * sum(optional) or 1.0) if required else 0.0
        self._devices: dict[str, dict[str, list[Flow]]] = defaultdict(dict)
        for flow in flows:
            hops = len(network.routes[flow.node])
            if flow.downlink_rate_bits or network.whole_packets:
                continue  # These are fitted along their routes.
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

    def subtree(self, node: str) -> Subtree:
        network = self._network
        start = len(self.numbered)
        devices = self._devices.get(node, {})
        singles = tuple(self._number([own[0] for own in devices.values() if len(own) == 1]))
        several = [own for own in devices.values() if len(own) > 1]
        several.sort(key=lambda own: (sorted(map(_terms, own)), own[0].device))
        shared = tuple(tuple(self._number(own)) for own in several)
        children = tuple([self.subtree(child) for child in sorted(self.children.get(node, ()))])

        groups = [*singles, *(group for device in shared for group in device)]
        worth = least_worth = weighted_deadline = 0.0
        rate_bits = height = slowest = parts = 0
        yields: list[float] = []
        deadlines: list[int] = []
        units: set[tuple[int, float] | None] = set()
        bursty = False
        for child in children:
            worth += child.worth
            least_worth += child.least_worth
            rate_bits += child.rate_bits
            weighted_deadline += child.mean_deadline * child.worth
            yields += child.best_yield, child.least_yield
            deadlines += child.shortest_deadline, child.longest_deadline
            units.add(child.unit)
            bursty = bursty or child.bursty
            height, slowest = max(height, child.height), max(slowest, child.plain_delay)
            parts += child.groups
        for _, size, (deadline, rate, burst, each, _) in groups:
            worth += size * each
            if self._required and each == self._required_worth:
                least_worth += size * each
            rate_bits += size * rate
            weighted_deadline += size * each * deadline
            yields += each / rate, each / burst
            deadlines.append(deadline)
            units.add((rate, each))
            bursty = bursty or burst > rate
        is_root = network.by_id[node].parent is None
        return Subtree(
            node=node,
            uplink_bits=ROOT_UPLINK.room_bits if is_root else uplink_bits(network, node),
            half_duplex=network.is_half_duplex(node) and not is_root,
            table_limit=network.table_limit(node),
            singles=singles,
            shared=shared,
            children=children,
            start=start,
            stop=len(self.numbered),
            worth=worth,
            least_worth=least_worth,
            rate_bits=rate_bits,
            best_yield=max(yields),
            least_yield=min(yields),
            shortest_deadline=min(deadlines),
            longest_deadline=max(deadlines),
            mean_deadline=weighted_deadline / worth,
            bursty=bursty,
            unit=units.pop() if len(units) == 1 and not bursty else None,
            height=1 + height,
            plain_delay=len(devices) + len(children) + slowest,
            groups=1 + len(groups) + parts,
        )

    def _number(self, flows: list[Flow]) -> Iterator[Group]:
        if self._required:
            worth = self._required_worth
            flows = [replace(f, utility=worth) if f.id in self._required else f for f in flows]
        ordered = sorted(flows, key=_terms_and_id)
        for (deadline, rate, burst, utility, link_bits), equal in groupby(ordered, _terms):
            start = len(self.numbered)
            self.numbered.extend(equal)
            # The floor keeps worth per bit clear of the range where floats underflow.
            worth = max(utility or self._token, 1e-200)
            terms = Terms(deadline, rate, burst, worth, link_bits)
            yield Group(start, len(self.numbered) - start, terms)
