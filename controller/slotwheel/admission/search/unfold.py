"""From a root's offer to every cell's table and slices."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from slotwheel.admission.layout import Layout
from slotwheel.admission.search import tables
from slotwheel.admission.search.allocations import ROOT_UPLINK, Allocation, Uplink
from slotwheel.admission.search.offers import Lot, Offer
from slotwheel.admission.search.state import ROUNDING
from slotwheel.calculus.capacity import Bits, padding_bits, slice_bits
from slotwheel.calculus.lengths import lengths_of
from slotwheel.model import Cell, Flow, Network


class _Sender(NamedTuple):
    name: str
    allocation: Allocation
    rates: dict[str, Bits]
    cell: "_Cell | None" = None


class _Cell(NamedTuple):
    """An offer, less the senders and flows that the links above it had no room for."""

    node: str
    offer: Offer
    senders: list[_Sender]
    # The node's management flow.
    own_rates: Mapping[str, Bits] = {}

    def rates(self) -> dict[str, Bits]:
        rates = dict(self.own_rates)
        for sender in self.senders:
            rates |= sender.rates
        return rates


class Unfolder:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._flows: Sequence[Flow] = ()
        self._padding = padding_bits(network)
        self._cells: dict[str, Cell] = {}
        self._rates: dict[str, Bits] = {}

    def layout(self, stats: Mapping[str, object]) -> Layout:
        totals = {name: up + down for name, (up, down) in self._rates.items()}
        downlink = {name: down for name, (_, down) in self._rates.items() if down}
        return Layout(self._cells, totals, stats, downlink)

    def add_tree(
        self, offer: Offer, flows_by_number: Sequence[Flow], uplink: Uplink = ROOT_UPLINK
    ) -> None:
        self._flows = flows_by_number
        root = self._prune(offer, offer.lots_within(uplink.room_bits), uplink.spent)
        self._rates |= root.rates()
        self._write(root, uplink.phase)

    def _prune(
        self, offer: Offer, kept: list[Lot], spent: int, has_no_margin: bool = False
    ) -> _Cell:
        if not has_no_margin:
            offer, kept = _plainest(offer, kept, spent)
        picks = sorted(offer.picks, key=lambda pick: pick.start)
        starts = [pick.start for pick in picks]
        shares: list[list[Lot]] = [[] for _ in picks]
        for lot in kept:
            shares[bisect_right(starts, lot[1]) - 1].append(lot)
        senders = []
        for pick, lots in zip(picks, shares, strict=True):
            if not lots:
                continue
            if pick.offer is None:
                senders += [
                    _Sender(f.device, pick.allocation, {f.id: bits}) for f, bits in self._in(lots)
                ]
            elif pick.offer.node is None:
                reserved = {flow.id: bits for flow, bits in self._in(lots)}
                senders.append(_Sender(self._flows[pick.start].device, pick.allocation, reserved))
            else:
                cell = self._prune(
                    pick.offer,
                    lots,
                    spent + pick.allocation.cost,
                    has_no_margin or pick.has_no_margin,
                )
                senders.append(_Sender(cell.node, pick.allocation, cell.rates(), cell))
        assert offer.node is not None
        if offer.arrangement == "managed":
            inner = next((each.cell for each in senders if each.cell), _Cell(offer.node, offer, []))
            return inner._replace(own_rates=next((s.rates for s in senders if not s.cell), {}))
        return _Cell(offer.node, offer, senders)

    def _in(self, lots: list[Lot]) -> Iterator[tuple[Flow, Bits]]:
        for _, start, count, bits, _, down in lots:
            rates = bits - down, down
            for flow in self._flows[start : start + count]:
                yield flow, rates

    def _write(self, cell: _Cell, phase: int) -> None:
        """`phase` is a slot in which the cell's own uplink is served."""
        if not cell.senders:
            return
        turns = cell.offer.mask.stretch(self._turns(cell))
        shift = -phase % len(turns)
        turns = turns[shift:] + turns[:shift]
        firsts, gaps = _firsts_and_gaps(turns)
        ways: tuple[dict[str, dict[str, int]], ...] = {}, {}
        for index, (name, allocation, rates, below) in enumerate(cell.senders):
            length, grants = (
                (gaps[index], 1) if allocation.turns else (allocation.length, allocation.grants)
            )
            for way, slices in enumerate(ways):
                if own := {
                    sla: slice_bits(bits[way], length, grants, self._padding)
                    for sla, bits in rates.items()
                    if bits[way]
                }:
                    slices[name] = own
            if below:
                self._write(below, firsts[index] if below.offer.stride > 1 else 0)
        table = tuple([None if turn is None else cell.senders[turn].name for turn in turns])
        self._cells[cell.node] = Cell(cell.node, table, *ways)

    def _turns(self, cell: _Cell) -> tables.Turns:
        offer, mask = cell.offer, cell.offer.mask
        if offer.arrangement == "placed":
            return tables.placed_table([sender.allocation for sender in cell.senders])
        lengths = lengths_of(self._network, cell.node)
        gaps = [sender.allocation.turns for sender in cell.senders]
        if any(s.cell and s.cell.offer.stride > mask.stride for s in cell.senders):
            return tables.nested_table(gaps)
        if len(gaps) <= min(gaps) and lengths.allows(mask.real_length(len(gaps))):
            return list(range(len(gaps)))
        if offer.arrangement == "nested":
            return tables.tightened_nested_table(gaps)
        served = [pick.allocation.turns for pick in offer.picks for _ in range(pick.copies)]
        return tables.pinwheel_table(gaps, served, mask.safe_length(lengths.most))


def _plainest(offer: Offer, kept: list[Lot], spent: int) -> tuple[Offer, list[Lot]]:
    """Where links above took only a part, a plainer kind of cell may carry as much."""
    bits = sum([lot[2] * lot[3] for lot in kept])
    if bits == offer.bits:
        return offer, kept
    worth = sum([lot[2] * lot[4] for lot in kept]) * (1 - ROUNDING)
    other = offer.plainer
    while other:
        if other.latest >= spent and other.within(bits)[1] >= worth:
            offer, kept = other, other.lots_within(bits)
        other = other.plainer
    return offer, kept


def _firsts_and_gaps(turns: tables.Turns) -> tuple[dict[int, int], dict[int, int]]:
    lasts = {turn: slot - len(turns) for slot, turn in enumerate(turns) if turn is not None}
    firsts: dict[int, int] = {}
    gaps = dict.fromkeys(lasts, 0)
    for slot, turn in enumerate(turns):
        if turn is not None:
            firsts.setdefault(turn, slot)
            if (gap := slot - lasts[turn]) > gaps[turn]:
                gaps[turn] = gap
            lasts[turn] = slot
    return firsts, gaps
