"""What one cell can pass on, given that its senders' shares of the slots add up to at most one."""

from collections.abc import Iterator, Sequence
from operator import itemgetter

from slotwheel.admission.bound import curves
from slotwheel.admission.bound.curves import Curve, Detail, Line
from slotwheel.admission.bound.timing import Steps

# Fixed point, fine enough that rounding every cost down loses nothing that shows.
ONE_BIT = 1 << 64
ALL_SLOTS = 1 << 112
PER_BIT = ALL_SLOTS // ONE_BIT
_WORTH_SHIFT = 160

# (units of utility, the load of each, the airtime of each)
Lot = tuple[int, int, int]
_by_load, _by_airtime = itemgetter(1), itemgetter(2)


def link_lots(load: Curve, steps: Steps, link_bits: int, depth: int, table_limit: int) -> list[Lot]:
    """What a link offers its cell, which is `depth` hops below the root.

    It needs airtime for its load. It also needs one slot in k, where k is the longest gap at which
    it earns that much: just before a gap of k ends, its last useful grant has an age of k + depth.
    """
    if not steps or not load:
        return []
    top, age = steps[-1]
    cheapest = load[0][1] * PER_BIT // link_bits
    if ALL_SLOTS // min(age - depth, table_limit) <= cheapest * top:  # load alone decides
        runs = curves.side_by_side(load, [(top, 0)])
        return [(units, cost, cost * PER_BIT // link_bits) for units, cost, _ in runs]
    for_load = [(units, cost * PER_BIT // link_bits) for units, cost in load]
    for_gaps = [(utility, ALL_SLOTS // min(age - depth, table_limit)) for utility, age in steps]
    lines = [*curves.lines_of(for_load), *curves.lines_of(curves.under(for_gaps))]
    airtime = curves.envelope(lines, min(top, curves.total_units(load)))
    return list(curves.side_by_side(load, airtime))


def most_utility(lots: Sequence[Lot]) -> int:
    return _fill(sorted(lots, key=_by_airtime))[0]


def cell_load(lots: Sequence[Lot], detail: Detail) -> Curve:
    """The least load on the cell's uplink for each amount of utility that fits its airtime."""
    load = curves.merged(((units, cost) for units, cost, _ in lots), detail)
    if sum(units * airtime for units, _, airtime in lots) <= ALL_SLOTS:
        return load
    lines = list(curves.lines_of(load))
    if len(load) > 1:
        lines += _tangents(lots, detail.halvings)
    return curves.envelope(lines, most_utility(lots))


def _tangents(lots: Sequence[Lot], halvings: int) -> Iterator[Line]:
    """Once the slots are full, more utility comes from lots that cost more load and less airtime.

    Each tangent is sought where the chord between two known points of that stretch says it bends.
    """
    spans = [(_fill(sorted(lots, key=_by_load)), _fill(sorted(lots, key=_by_airtime)))]
    for _ in range(halvings):
        halves = []
        for low, high in spans:
            if high[0] <= low[0]:
                continue
            slope = (high[1] - low[1]) // (high[0] - low[0])
            offset, middle = _best_trade(lots, slope)
            yield slope, offset
            if low[0] < middle[0] < high[0]:
                halves += [(low, middle), (middle, high)]
        spans = halves


def _fill(lots: Sequence[Lot]) -> tuple[int, int]:
    """The (utility, load) of taking lots in order until the slots run out."""
    room, utility, load = ALL_SLOTS, 0, 0
    for units, cost, airtime in lots:
        taken = units if units * airtime <= room else room // airtime
        room, utility, load = room - taken * airtime, utility + taken, load + taken * cost
        if taken < units:
            break
    return utility, load


def _best_trade(lots: Sequence[Lot], slope: int) -> tuple[int, tuple[int, int]]:
    """A ceiling on slope * utility - load, and the (utility, load) near which it is reached."""
    ranked = sorted(
        ((-((lot[1] - slope << _WORTH_SHIFT) // lot[2]), lot) for lot in lots if lot[1] < slope),
        reverse=True,
    )
    room, profit = ALL_SLOTS, 0
    for worth, (units, _, airtime) in ranked:
        used = min(room, units * airtime)
        room, profit = room - used, profit + worth * used
    return -(-profit >> _WORTH_SHIFT), _fill([lot for _, lot in ranked])
