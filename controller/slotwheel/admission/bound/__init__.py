"""A utility that no plan can pass, whatever its tables. docs/bound.md gives the argument.

From the leaves up, each node is summed up in two ways: the least load that each amount of utility
puts on its uplink, and the most utility at each age of its uplink's last useful grant.

The downlink is the same with time reversed. So two-way SLAs are bounded for each direction alone
and for their shared airtime, and the least holds. Loss and whole packets could only lower it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import partial
from math import gcd, lcm
from operator import attrgetter

from slotwheel.admission.bound import airtime, curves, timing
from slotwheel.admission.bound.airtime import ALL_SLOTS, ONE_BIT, PER_BIT, Lot
from slotwheel.admission.bound.curves import Detail
from slotwheel.admission.bound.timing import Steps
from slotwheel.calculus.capacity import node_capacity
from slotwheel.calculus.delay import NO_LIMIT
from slotwheel.calculus.flows import directions, one_way
from slotwheel.calculus.paths import Path, Paths
from slotwheel.model import Flow, Network

_MOST_UNITS = 1 << 32  # finer differences in utility are rounded up
# Detail costs time at every node, and a batch of very many different SLAs gains little from it.
_MANY_KINDS = 20_000
_FINE = Detail(bands=64, runs=48, closeness=8, halvings=3)
_COARSE = Detail(bands=1, runs=12, closeness=2, halvings=1)

# An SLA's rate, burst, deadline, device link and utility.
_Terms = tuple[int, int, int, int, float]
_terms = attrgetter("rate_bits", "burst_bits", "deadline_slots", "link_bits", "utility")


@dataclass
class _Senders:
    lots: list[Lot] = field(default_factory=list)
    steps: list[tuple[Steps, int]] = field(default_factory=list)


def upper_bound(network: Network, flows: Sequence[Flow]) -> int | float:
    unit, units_of = _whole_units({flow.utility for flow in flows})
    bound = unit * min(_bounds(network, flows, units_of))
    return int(bound) if bound.denominator == 1 else float(bound)


def _bounds(network: Network, flows: Sequence[Flow], units_of: dict[float, int]) -> Iterator[int]:
    if not any(flow.downlink_rate_bits for flow in flows):
        yield _most_units(network, Paths(network), flows, units_of)
        return
    views = [
        [one_way(f, down=down) for f in flows if down in directions(f)] for down in (False, True)
    ]
    for down, view in enumerate(views):
        paths = Paths(network, partial(_link_bits, network, [down]))
        others = sum(units_of[flow.utility] for flow in flows if down not in directions(flow))
        yield others + _most_units(network, paths, view, units_of)
    if network.uplink_share is None:
        # Deadlines count only in a direction that every SLA uses.
        timed = next((view for view in views if len(view) == len(flows)), None)
        untimed = (replace(f, burst_bits=1, deadline_slots=NO_LIMIT) for f in flows)
        joint = [
            replace(
                like,
                rate_bits=flow.rate_bits + flow.downlink_rate_bits,
                link_bits=max(flow.link_bits, flow.downlink_bits),
            )
            for flow, like in zip(flows, timed or untimed, strict=True)
        ]
        yield _most_units(
            network, Paths(network, partial(_link_bits, network, [0, 1])), joint, units_of
        )


def _link_bits(network: Network, ways: Sequence[int], node: str) -> int:
    capacity = node_capacity(network, node)
    return max((capacity.up_bits, capacity.down_bits)[way] for way in ways)


def _most_units(
    network: Network, paths: Paths, flows: Sequence[Flow], units_of: dict[float, int]
) -> int:
    devices = _devices(flows)
    cells: dict[str, _Senders] = defaultdict(_Senders)
    for node, kinds in devices.items():
        cell, path, limit = cells[node], paths[node], network.table_limit(node)
        for batch, copies in kinds.items():
            _add_device(cell, path, limit, batch, copies, units_of)

    detail = _FINE if sum(map(len, devices.values())) <= _MANY_KINDS else _COARSE
    total = 0
    for node in reversed(network.top_down):
        if (senders := cells.pop(node, None)) is None or not senders.lots:
            continue
        if (parent := network.by_id[node].parent) is None:
            total += airtime.most_utility(senders.lots)
        else:
            _add_uplink(cells[parent], network, node, paths.link_bits(node), senders, detail)
    return total


def _whole_units(utilities: Iterable[float]) -> tuple[Fraction, dict[float, int]]:
    """The largest unit that counts every utility whole, so that each total can be rounded down."""
    exact = {utility: Decimal(str(utility)).as_integer_ratio() for utility in utilities}
    scale = lcm(*{denominator for _, denominator in exact.values()})
    scaled = {utility: top * scale // bottom for utility, (top, bottom) in exact.items()}
    unit = max(1, gcd(*scaled.values()), max(scaled.values(), default=0) // _MOST_UNITS)
    return Fraction(unit, scale), {utility: -(-value // unit) for utility, value in scaled.items()}


def _devices(flows: Sequence[Flow]) -> dict[str, dict[tuple[_Terms, ...], int]]:
    """At each node, how many devices ask for each set of terms."""
    shared: dict[tuple[str, str], list[_Terms]] = defaultdict(list)
    devices: dict[str, dict[tuple[_Terms, ...], int]] = defaultdict(lambda: defaultdict(int))
    sharers = Counter(flow.device for flow in flows)
    for flow in flows:
        if not flow.utility:
            continue
        if sharers[flow.device] == 1:
            devices[flow.node][(_terms(flow),)] += 1
        else:
            shared[flow.node, flow.device].append(_terms(flow))
    for (node, _), batch in shared.items():
        devices[node][tuple(sorted(batch))] += 1
    return devices


def _add_device(
    cell: _Senders,
    path: Path,
    table_limit: int,
    batch: tuple[_Terms, ...],
    copies: int,
    units_of: dict[float, int],
) -> None:
    runs, offers = [], []
    for rate, burst, deadline, link_bits, utility in batch:
        if not path.may_carry(rate, burst, deadline, link_bits):
            continue
        # On any one hop, a burst has this many slots in which to cross.
        window = deadline - path.hops + 1
        units, grants = units_of[utility], -(-burst // link_bits)
        load = max(rate * ONE_BIT, burst * ONE_BIT // window) // units
        if len(batch) == 1:
            share = max(ALL_SLOTS * grants // window, ALL_SLOTS // table_limit) // units
            cell.lots.append((units * copies, load, max(share, load * PER_BIT // link_bits)))
            cell.steps.append(([(units, deadline - grants + 1)], copies))
            return
        runs.append((units, load))
        offers.append((deadline - grants + 1, units))
    if offers:
        steps, (_, _, _, bits, _) = timing.device_steps(offers), batch[0]
        lots = airtime.link_lots(
            curves.merged(runs, _FINE), steps, bits, path.hops - 1, table_limit
        )
        cell.lots += [(units * copies, load, share) for units, load, share in lots]
        cell.steps.append((steps, copies))


def _add_uplink(
    above: _Senders, network: Network, node: str, link_bits: int, below: _Senders, detail: Detail
) -> None:
    _, parent, *rest = network.routes[node]
    depth, lots = len(rest), below.lots
    if network.is_half_duplex(node):  # its own sending takes slots from its cell
        lots = [(units, load, share + load * PER_BIT // link_bits) for units, load, share in lots]
    load = airtime.cell_load(lots, detail)
    top = airtime.most_utility([(units, cost, cost * PER_BIT // link_bits) for units, cost in load])
    steps = timing.uplink_steps(below.steps, depth + 1, top, detail.bands)
    if steps:
        above.lots += airtime.link_lots(load, steps, link_bits, depth, network.table_limit(parent))
        above.steps.append((steps, 1))
