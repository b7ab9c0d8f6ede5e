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
from slotwheel.calculus.capacity import Bits, Capacity, device_capacity, node_capacity, uplink_bits
from slotwheel.calculus.delay import Traffic, traffic_of
from slotwheel.calculus.lengths import Lengths, lengths_of
from slotwheel.model import Flow, Network

# What a flow of no utility is worth against the cheapest other, so that it is still admitted.
_TOKEN_WORTH = 1e-6
# At first, a required flow is worth at least this many times any other. In a strict search it is
# worth this many times all the others together, and an offer that leaves one out is refused.
_REQUIRED_MARGIN = 64
_MOST_RESERVED_FOR_RETRIES = 16

_TERMS = (
    *("deadline_slots", "rate_bits", "burst_bits", "utility", "link_bits"),
    *("downlink_rate_bits", "downlink_burst_bits", "downlink_bits", "error_rate"),
)
_terms, _terms_and_id = attrgetter(*_TERMS), attrgetter(*_TERMS, "id")


class General(NamedTuple):
    """What else matters of a flow that goes down, loses grants or is sent in whole packets."""

    ways: tuple[Traffic, Traffic]
    # Its device's link. A management flow has none.
    capacity: Capacity | None

    def grant_bits(self, rates: Bits) -> int:
        if self.capacity is None:
            return ROOT_UPLINK.room_bits
        return self.capacity.grant_bits(rates, (rates[0] > 0, rates[1] > 0))


class Terms(NamedTuple):
    """Bits are those of both directions together."""

    deadline_slots: int
    rate_bits: int
    burst_bits: int
    worth: float
    link_bits: int
    general: General | None = None


class Group(NamedTuple):
    """The flows from `start` on that have the same terms."""

    start: int
    size: int
    terms: Terms


@dataclass(frozen=True, slots=True)
class Subtree:
    """A node with everything below it. The totals cover the whole subtree.

    A node with a management flow is two subtrees. The outer one has the uplink, that flow as its
    only single, and as its only child the inner one, which has the cell.
    """

    node: str
    uplink_bits: int
    half_duplex: bool
    lengths: Lengths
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
    down_bits: int = 0  # the part of `rate_bits` that goes down
    # The uplink, if flows go down or are padded. `uplink_bits` is then for their mix of directions.
    capacity: Capacity | None = None
    is_managed: bool = False
    # The worth that `mean_deadline` is weighted by, which leaves management out.
    weight: float = 0

    @property
    def table_limit(self) -> int:
        return self.lengths.most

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
    *,
    strict: bool = False,
) -> tuple[list[Subtree], list[Flow]]:
    """The subtrees under `tops`, or else the roots, that have demand, and the flows by number."""
    builder = _Builder(network, flows, required, strict)
    used = set().union(*builder.children.values())
    tops = builder.children[None] if tops is None else used.intersection(tops)
    return [builder.subtree(top) for top in sorted(tops)], builder.numbered


class _Builder:
    def __init__(
        self, network: Network, flows: Sequence[Flow], required: Container[str], strict: bool
    ) -> None:
        self._network = network
        self._token = _TOKEN_WORTH * min((f.utility for f in flows if f.utility), default=1)
        self._required = required
        optional = [flow.utility or self._token for flow in flows if flow.id not in required]
        self._strict_worth = (_REQUIRED_MARGIN * sum(optional) or 1.0) if strict else 0.0
        # Required flows keep their proportions, which the search's guesses rely on.
        self._least = min((f.utility for f in flows if f.utility and f.id in required), default=1)
        self._boost = _REQUIRED_MARGIN * max(optional, default=1) / self._least
        self._devices: dict[str, dict[str, list[Flow]]] = defaultdict(dict)
        self._management: dict[str, Flow] = {}
        for flow in flows:
            hops = len(network.routes[flow.node])
            if flow.device in network.by_id:
                self._management[flow.device] = flow
            elif hops <= flow.deadline_slots and flow.rate_bits <= flow.link_bits:
                self._devices[flow.node].setdefault(flow.device, []).append(flow)
        # Only the nodes that lead to some demand. None is the parent of the roots.
        self.children: dict[str | None, set[str]] = defaultdict(set)
        for node in (*self._devices, *self._management):
            for child in network.routes[node]:
                siblings = self.children[network.by_id[child].parent]
                if child in siblings:
                    break
                siblings.add(child)
        self.numbered: list[Flow] = []

    def subtree(self, node: str) -> Subtree:
        if node not in self._management:
            return self._cell(node)
        start = len(self.numbered)
        own = tuple(self._number([self._management[node]]))
        inner = [self._cell(node)] if node in self._devices or self.children.get(node) else []
        unlimited = (
            replace(each, uplink_bits=ROOT_UPLINK.room_bits, capacity=None) for each in inner
        )
        outer = self._summed(node, start, own, (), tuple(unlimited))
        return replace(
            outer,
            is_managed=True,
            height=max(1, outer.height - 1),
            weight=sum([each.weight for each in inner]),
            mean_deadline=next(
                (each.mean_deadline for each in inner if each.weight), outer.mean_deadline
            ),
        )

    def _cell(self, node: str) -> Subtree:
        start = len(self.numbered)
        devices = self._devices.get(node, {})
        singles = tuple(self._number([own[0] for own in devices.values() if len(own) == 1]))
        several = [own for own in devices.values() if len(own) > 1]
        several.sort(key=lambda own: (sorted(map(_terms, own)), own[0].device))
        shared = tuple(tuple(self._number(own)) for own in several)
        children = tuple([self.subtree(child) for child in sorted(self.children.get(node, ()))])
        return self._summed(node, start, singles, shared, children)

    def _summed(
        self,
        node: str,
        start: int,
        singles: tuple[Group, ...],
        shared: tuple[tuple[Group, ...], ...],
        children: tuple[Subtree, ...],
    ) -> Subtree:
        network = self._network
        groups = [*singles, *(group for device in shared for group in device)]
        worth = least_worth = weight = weighted_deadline = 0.0
        rate_bits = down_bits = height = slowest = parts = 0
        yields: list[float] = []
        deadlines: list[int] = []
        # Each with the share of its bits that goes down.
        units: set[tuple[tuple[int, float] | None, float]] = set()
        bursty = False
        for child in children:
            worth += child.worth
            least_worth += child.least_worth
            rate_bits += child.rate_bits
            down_bits += child.down_bits
            weight += child.weight
            weighted_deadline += child.mean_deadline * child.weight
            yields += child.best_yield, child.least_yield
            deadlines += child.shortest_deadline, child.longest_deadline
            units.add((child.unit, child.down_bits / child.rate_bits))
            bursty = bursty or child.bursty
            height, slowest = max(height, child.height), max(slowest, child.plain_delay)
            parts += child.groups
        for _, size, (deadline, rate, burst, each, _, general) in groups:
            down = general.ways[1].rate_bits if general else 0
            worth += size * each
            if each == self._strict_worth:
                least_worth += size * each
            rate_bits += size * rate
            down_bits += size * down
            weight += size * each
            weighted_deadline += size * each * deadline
            yields += each / rate, each / burst
            deadlines.append(deadline)
            units.add(((rate, each), down / rate))
            bursty = bursty or burst > rate
        is_root = network.by_id[node].parent is None
        link_bits, capacity = ROOT_UPLINK.room_bits if is_root else uplink_bits(network, node), None
        if not is_root and (down_bits or network.whole_packets):
            capacity = node_capacity(network, node)
            link_bits = capacity.grant_bits((rate_bits - down_bits, down_bits), (0, 0))
        return Subtree(
            node=node,
            uplink_bits=link_bits,
            half_duplex=network.is_half_duplex(node) and not is_root,
            lengths=lengths_of(network, node),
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
            mean_deadline=weighted_deadline / weight if weight else min(deadlines),
            bursty=bursty,
            unit=units.pop()[0] if len(units) == 1 and not bursty else None,
            height=1 + height,
            plain_delay=sum([g.size for g in singles]) + len(shared) + len(children) + slowest,
            groups=1 + len(groups) + parts,
            down_bits=down_bits,
            capacity=capacity,
            weight=weight,
        )

    def _number(self, flows: list[Flow]) -> Iterator[Group]:
        if self._required:
            flows = [self._boosted(f) if f.id in self._required else f for f in flows]
        for _, equal in groupby(sorted(flows, key=_terms_and_id), _terms):
            start = len(self.numbered)
            self.numbered.extend(equal)
            yield Group(start, len(self.numbered) - start, self._terms_of(self.numbered[start]))

    def _boosted(self, flow: Flow) -> Flow:
        return replace(
            flow, utility=self._strict_worth or (flow.utility or self._least) * self._boost
        )

    def _terms_of(self, flow: Flow) -> Terms:
        # The floor keeps worth per bit clear of the range where floats underflow.
        worth, network = max(flow.utility or self._token, 1e-200), self._network
        if not (flow.downlink_rate_bits or flow.losses or network.whole_packets):
            return Terms(
                flow.deadline_slots, flow.rate_bits, flow.burst_bits, worth, flow.link_bits
            )
        ways = traffic_of(flow, down=False), traffic_of(flow, down=True)
        link = None if flow.device in network.by_id else device_capacity(network, flow)
        general, rates = General(ways, link), (flow.rate_bits, flow.downlink_rate_bits)
        burst_bits = flow.burst_bits + flow.downlink_burst_bits
        if flow.losses:  # Like a burst, retries make it reserve more when it has less time.
            burst_bits *= _MOST_RESERVED_FOR_RETRIES
        return Terms(
            flow.deadline_slots, sum(rates), burst_bits, worth, general.grant_bits(rates), general
        )
