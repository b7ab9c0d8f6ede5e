"""A stream is one direction of one SLA's terms: the unit that has a reservation and slices."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from slotwheel.calculus.capacity import Bits, Capacity, slice_at
from slotwheel.calculus.delay import Traffic, delay, is_aligned, traffic_of
from slotwheel.calculus.duplex import is_half_duplex_relay
from slotwheel.calculus.slots import Slots, only
from slotwheel.calculus.waits import even_stride
from slotwheel.model import Cell, Flow, Network
from slotwheel.model.live import Promise, Reservation


class Link(NamedTuple):
    parent: str
    sender: str


@dataclass(frozen=True, eq=False, slots=True)
class Stream:
    flow: Flow
    down: bool
    links: tuple[Link, ...]  # the device's first
    traffic: Traffic
    # Whether each link's wait is read only at the next link's grants.
    aligned: bool
    # Whether its data is on its way already, and if so, under which reservation.
    running: bool = False
    reservation: Reservation | None = None
    # Whether its links must keep their grants and its slices exactly.
    fixed: bool = False
    # False if other terms share its queues or a table is in doubt, so no drain can be shown.
    may_drain: bool = True

    def hop(self, link: Link) -> int:
        return self.links.index(link)


def links_of(flow: Flow, route: Sequence[str]) -> tuple[Link, ...]:
    return tuple(map(Link, route, (flow.device, *route)))


def new_streams(network: Network, flow: Flow) -> tuple[Stream, ...]:
    links = links_of(flow, network.routes[flow.node])
    return tuple(
        Stream(flow, down, links, traffic, is_aligned(network, flow, down=down))
        for down in (False, True)
        if (traffic := traffic_of(flow, down=down)).rate_bits
    )


def running_streams(
    network: Network, promise: Promise, undecided: frozenset[str]
) -> tuple[Stream, ...]:
    """Those of the SLA's earlier terms come first."""
    streams = []
    for terms in (*promise.replaced, promise):
        links = links_of(terms.flow, terms.route)
        for down, own in ((False, terms.uplink), (True, terms.downlink)):
            traffic = traffic_of(terms.flow, down=down)
            if not traffic.rate_bits:
                continue
            if own is not None and terms is not promise:
                # Later terms count on these being delivered as soon as was promised.
                bound = delay(traffic, own.rate_bits, own.budgets, own.lag_slots)
                traffic = traffic._replace(deadline_slots=bound)
            aligned = is_aligned(network, terms.flow, down=down)
            may_drain = (
                own is not None and not promise.replaced and undecided.isdisjoint(terms.route)
            )
            streams.append(
                Stream(terms.flow, down, links, traffic, aligned, True, own, own is None, may_drain)
            )
    return tuple(streams)


def slice_of(cell: Cell, sender: str, stream: Stream) -> int:
    slices = cell.downlink_slices if stream.down else cell.slices
    return slices[sender].get(stream.flow.id, 0) if sender in slices else 0


def without(
    network: Network,
    cell: Cell,
    slas: Mapping[tuple[str, bool], Iterable[str]],
    kept: Iterable[str] = (),
) -> Cell:
    """The cell less the slices of these SLAs, by sender and direction, and less unused grants.

    A half-duplex child keeps its grants while the cell is in use, since they are hard to get back.
    The senders in `kept` always do.
    """
    ways = [dict(cell.slices), dict(cell.downlink_slices)]
    for (sender, down), names in slas.items():
        own = dict(ways[down].pop(sender, {}))
        for name in names:
            own.pop(name, None)
        ways[down] |= {sender: own} if own else {}
    used = ways[0].keys() | ways[1].keys()
    if used:
        used.update(
            name for name in network.children[cell.parent] if is_half_duplex_relay(network, name)
        )
    return Cell(cell.parent, only(cell.table, used.union(kept)), *ways)


class Load(NamedTuple):
    """Some of a link's streams, to be given slices of one stride beside the others'."""

    capacity: Capacity
    # By direction and SLA. Old and new terms never send together, so they share the larger slice.
    rates: tuple[dict[str, int], dict[str, int]]
    # The bits of the other slices.
    taken: Bits
    # The SLAs whose present slices are among those, and must not shrink.
    fixed: frozenset[str] = frozenset()

    def widest_stride(self, grants: Slots | None = None) -> Fraction:
        rates = self.rates[0].values(), self.rates[1].values()
        even = even_stride(grants) if grants and grants.gap else None
        return self.capacity.widest_stride(rates, self.taken, even)


def sized(cell: Cell, loads: Mapping[str, tuple[Load, Fraction]]) -> Cell:
    """The cell with the slices of each sender's load at that stride."""
    ways = dict(cell.slices), dict(cell.downlink_slices)
    for sender, (load, stride) in loads.items():
        for way, rates in zip(ways, load.rates, strict=True):
            old = way.get(sender, {})
            sizes = {
                name: slice_at(rate, stride, load.capacity.padding) for name, rate in rates.items()
            }
            sizes |= {
                name: max(sizes[name], old.get(name, 0)) for name in load.fixed & sizes.keys()
            }
            if not sizes.items() <= old.items():
                way[sender] = {**old, **sizes}
    return Cell(cell.parent, cell.table, *ways)


def load_of(
    capacity: Capacity, cell: Cell, sender: str, rates: Iterable[tuple[Stream, int]]
) -> Load:
    by_way: tuple[dict[str, int], dict[str, int]] = {}, {}
    fixed = set()
    for stream, rate in rates:
        own, name = by_way[stream.down], stream.flow.id
        if stream.fixed:
            fixed.add(name)
        else:
            own[name] = max(rate, own.get(name, 0))

    def others(slices: Mapping[str, int], own: Mapping[str, int]) -> int:
        return sum(slices.values()) - sum(
            [slices.get(name, 0) for name in own if name not in fixed]
        )

    up, down = cell.slices.get(sender, {}), cell.downlink_slices.get(sender, {})
    return Load(
        capacity, by_way, (others(up, by_way[0]), others(down, by_way[1])), frozenset(fixed)
    )
