"""From a root's offer to every cell's table and slices."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from slotwheel.admission.search import tables
from slotwheel.admission.search.allocations import ROOT_UPLINK, Allocation, Uplink
from slotwheel.admission.search.offers import Lot, Offer
from slotwheel.admission.search.state import ROUNDING
from slotwheel.calculus.capacity import slice_bits
from slotwheel.model import Cell, Flow, Network


class _Sender(NamedTuple):
    name: str
    allocation: Allocation
    reserved_bits: dict[str, int]
    cell: "_Cell | None" = None


class _Cell(NamedTuple):
    """An offer, less the senders and flows that the links above it had no room for."""

    node: str
    offer: Offer
    senders: list[_Sender]


class Unfolder:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._flows: Sequence[Flow] = ()
        self.cells: dict[str, Cell] = {}
        self.reserved_bits: dict[str, int] = {}

    def add_tree(
        self, offer: Offer, flows_by_number: Sequence[Flow], uplink: Uplink = ROOT_UPLINK
    ) -> None:
        self._flows = flows_by_number
        root = self._prune(offer, offer.lots_within(uplink.room_bits), uplink.spent)
        for sender in root.senders:
            self.reserved_bits |= sender.reserved_bits
        self._write(root, uplink.phase)

    def _prune(self, offer: Offer, kept: list[Lot], spent: int, is_snug: bool = False) -> _Cell:
        if not is_snug:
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
                    pick.offer, lots, spent + pick.allocation.cost, is_snug or pick.is_snug
                )
                reserved = {}
                for sender in cell.senders:
                    reserved |= sender.reserved_bits
                senders.append(_Sender(cell.node, pick.allocation, reserved, cell))
        assert offer.node is not None
        return _Cell(offer.node, offer, senders)

    def _in(self, lots: list[Lot]) -> Iterator[tuple[Flow, int]]:
        for _, start, count, bits, _ in lots:
            for flow in self._flows[start : start + count]:
                yield flow, bits

    def _write(self, cell: _Cell, phase: int) -> None:
        """`phase` is a slot in which the cell's own uplink is served."""
        turns = cell.offer.mask.stretch(self._turns(cell))
        shift = -phase % len(turns)
        turns = turns[shift:] + turns[:shift]
        firsts, gaps = _firsts_and_gaps(turns)
        slices = {}
        for index, (name, allocation, reserved_bits, below) in enumerate(cell.senders):
            length, grants = (
                (gaps[index], 1) if allocation.turns else (allocation.length, allocation.grants)
            )
            slices[name] = {
                sla: slice_bits(bits, length, grants) for sla, bits in reserved_bits.items()
            }
            if below:
                self._write(below, firsts[index] if below.offer.stride > 1 else 0)
        table = tuple([None if turn is None else cell.senders[turn].name for turn in turns])
        self.cells[cell.node] = Cell(cell.node, table, slices)

    def _turns(self, cell: _Cell) -> tables.Turns:
        offer, mask = cell.offer, cell.offer.mask
        if offer.arrangement == "placed":
            return tables.placed_table([sender.allocation for sender in cell.senders])
        limit = self._network.table_limit(cell.node)
        gaps = [sender.allocation.turns for sender in cell.senders]
        if any(s.cell and s.cell.offer.stride > mask.stride for s in cell.senders):
            return tables.nested_table(gaps)
        if len(gaps) <= min(gaps) and mask.real_length(len(gaps)) <= limit:
            return list(range(len(gaps)))
        if offer.arrangement == "nested":
            return tables.tightened_nested_table(gaps)
        served = [pick.allocation.turns for pick in offer.picks for _ in range(pick.copies)]
        return tables.pinwheel_table(gaps, served, mask.safe_length(limit))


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
