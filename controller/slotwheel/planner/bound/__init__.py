"""A utility that no plan can pass, whatever its tables. docs/bound.md gives the argument.

From the leaves up, each node is summed up in two ways: the least load that each amount of utility
puts on its uplink, and the most utility at each age of its uplink's last useful grant.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil, gcd, lcm
from typing import NamedTuple

from slotwheel.model import Flow, Network
from slotwheel.planner.bound import airtime, curves, timing
from slotwheel.planner.bound.airtime import ALL_SLOTS, ONE_BIT, PER_BIT, Lot
from slotwheel.planner.bound.timing import Steps
from slotwheel.planner.paths import Path, Paths

_MOST_UNITS = 1 << 32  # finer differences in utility are rounded up
# Bands of utility in the timing argument cost time at every node.
_BANDS, _BANDS_WHEN_LARGE, _LARGE = 64, 3, 10_000


class _Terms(NamedTuple):
    rate_bits: int
    burst_bits: int
    deadline_slots: int
    link_bits: int
    utility: float


@dataclass
class _Senders:
    lots: list[Lot] = field(default_factory=list)
    steps: list[tuple[Steps, int]] = field(default_factory=list)


def upper_bound(network: Network, flows: Sequence[Flow]) -> int | float:
    paths = Paths(network)
    unit, units_of = _whole_units({flow.utility for flow in flows})
    devices = _devices(flows)
    cells: dict[str, _Senders] = defaultdict(_Senders)
    for (node, batch), copies in devices.items():
        path, limit = paths[node], network.table_limit(node)
        _add_device(cells[node], path, limit, batch, copies, units_of)

    bands = _BANDS if len(devices) <= _LARGE else _BANDS_WHEN_LARGE
    total = 0
    for node in reversed(network.top_down):
        if (senders := cells.pop(node, None)) is None or not senders.lots:
            continue
        if (parent := network.by_id[node].parent) is None:
            total += airtime.most_utility(senders.lots)
        else:
            _add_uplink(cells[parent], network, node, senders, bands)
    bound = total * unit
    return int(bound) if bound.denominator == 1 else float(bound)


def _whole_units(utilities: Iterable[float]) -> tuple[Fraction, dict[float, int]]:
    """The largest unit that counts every utility whole, so that each total can be rounded down."""
    exact = {utility: Fraction(str(utility)) for utility in utilities}
    scale = lcm(*(value.denominator for value in exact.values()))
    common = gcd(*(value.numerator * scale // value.denominator for value in exact.values()))
    unit = max(Fraction(common or 1, scale), max(exact.values(), default=Fraction()) / _MOST_UNITS)
    return unit, {utility: ceil(value / unit) for utility, value in exact.items()}


def _devices(flows: Sequence[Flow]) -> Counter[tuple[str, tuple[_Terms, ...]]]:
    """How many devices at each node ask for each set of terms."""
    asked: dict[str, list[Flow]] = defaultdict(list)
    for flow in flows:
        if flow.utility:
            asked[flow.device].append(flow)
    return Counter((batch[0].node, tuple(map(_terms, batch))) for batch in asked.values())


def _terms(flow: Flow) -> _Terms:
    return _Terms(
        flow.rate_bits, flow.burst_bits, flow.deadline_slots, flow.link_bits, flow.utility
    )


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
        steps, bits = timing.device_steps(offers), batch[0].link_bits
        lots = airtime.link_lots(curves.merged(runs), steps, bits, path.hops - 1, table_limit)
        cell.lots += [(units * copies, load, share) for units, load, share in lots]
        cell.steps.append((steps, copies))


def _add_uplink(above: _Senders, network: Network, node: str, below: _Senders, bands: int) -> None:
    _, parent, *rest = network.routes[node]
    depth, link_bits, lots = len(rest), network.uplink_bits(node), below.lots
    if network.is_half_duplex(node):  # its own sending takes slots from its cell
        lots = [(units, load, share + load * PER_BIT // link_bits) for units, load, share in lots]
    load = airtime.cell_load(lots)
    top = airtime.most_utility([(units, cost, cost * PER_BIT // link_bits) for units, cost in load])
    steps = timing.uplink_steps(below.steps, depth + 1, top, bands)
    if steps:
        above.lots += airtime.link_lots(load, steps, link_bits, depth, network.table_limit(parent))
        above.steps.append((steps, 1))
