"""The recursion's values: what a subtree offers to carry, and what its uplink takes of that."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import Literal

from slotwheel.admission.search.allocations import ALL_SLOTS, Allocation, Mask
from slotwheel.calculus.capacity import Bits, Capacity

# Equal flows at one reserved rate: minus their worth per bit (so that the best sort first), the
# first flow's number, how many, and for each the reserved bits, the worth, and the part of the
# bits that is for the downlink.
Lot = tuple[float, int, int, int, float, int]
# Reserved rates up and down, and how many slices each direction has.
_Load = tuple[int, int, int, int]

# How the allocations become a table: by the pinwheel solver, by nesting periods that divide each
# other, or from the slots that the allocations name. A `managed` offer has no table: it is a node's
# management flow, and perhaps the offer of its cell.
Arrangement = Literal["pinwheel", "nested", "placed", "managed"]

# How far past the first lot that does not fit a cut looks for smaller ones.
_LOOKAHEAD_LOTS = 32


@dataclass(slots=True)
class Pick:
    """What a sender carries in its allocation. With `copies` equal devices, amounts are for one."""

    start: int  # the number of the sender's first flow
    allocation: Allocation
    value: float  # worth, less the price of the bits
    bits: int
    worth: float
    latest: int  # the most delay that the allocation and all above it may add
    offer: "Offer | None" = None  # None for a device with one flow
    room: int = 0  # the bits that the offer was cut to
    copies: int = 1
    has_no_margin: bool = False  # whether other flows of as many bits might round to larger slices
    down_bits: int = 0  # of a device with one flow

    def moved(self, allocation: Allocation, copies: int = 1) -> "Pick":
        """The same flows in another allocation, which the caller knows to hold them."""
        return Pick(
            self.start,
            allocation,
            self.value,
            self.bits,
            self.worth,
            self.latest,
            self.offer,
            self.room,
            copies,
            self.has_no_margin,
            self.down_bits,
        )

    def __reduce__(self) -> tuple[object, ...]:
        """Workers return one for each device, and this pickles several times faster."""
        amounts = self.value, self.bits, self.worth, self.latest
        rest = self.offer, self.room, self.copies, self.has_no_margin, self.down_bits
        return Pick, (self.start, self.allocation, *amounts, *rest)

    def lots(self) -> list[Lot]:
        if self.offer is None:
            return [
                (
                    -self.worth / self.bits,
                    self.start,
                    self.copies,
                    self.bits,
                    self.worth,
                    self.down_bits,
                )
            ]
        return self.offer.lots_within(self.room)


class Offer:
    """One way to run a cell and all below it. Any part of its flows may be left out."""

    __slots__ = (
        "_loads",
        "_lots",
        "_totals",
        "arrangement",
        "bits",
        "latest",
        "mask",
        "node",
        "picks",
        "plainer",
        "price",
        "stride",
        "value",
        "worth",
    )

    def __init__(
        self,
        picks: Sequence[Pick],
        arrangement: Arrangement = "placed",
        mask: Mask = ALL_SLOTS,
        stride: int = 1,
    ) -> None:
        self.picks = picks
        self.arrangement = arrangement
        self.mask = mask
        self.stride = stride  # what it relies on in its uplink's allocation
        self.node: str | None = None  # None for a device with several flows
        self.price = 0.0  # of a bit, when it was made
        self.plainer: Offer | None = None  # the offer that this one beat
        value = worth = 0.0
        bits, latest = 0, 1 << 62
        for pick in picks:
            value += pick.value * pick.copies
            worth += pick.worth * pick.copies
            bits += pick.bits * pick.copies
            if (own := pick.latest - pick.allocation.cost) < latest:
                latest = own
        self.value: float = value
        self.worth: float = worth
        self.bits: int = bits
        self.latest: int = latest
        self._lots: list[Lot] | None = None
        self._loads: list[_Load] | None = None
        self._totals: tuple[list[int], list[float]] | None = None

    def lots(self) -> list[Lot]:
        if self._lots is None:
            self._lots = sorted([lot for pick in self.picks for lot in pick.lots()])
        return self._lots

    def lots_within(self, room: int) -> list[Lot]:
        if room >= self.bits:
            return self.lots()
        whole, extra = self._cut(room)
        return self.lots()[:whole] + extra

    def within(self, room: int) -> tuple[int, float, float]:
        """The bits and worth that fit in `room`, and the worth per bit of the best left out."""
        if room >= self.bits:
            return self.bits, self.worth, 0.0
        whole, extra = self._cut(room)
        sums, worths = self._running_totals()
        bits, worth = sums[whole], worths[whole]
        for _, _, count, each_bits, each_worth, _ in extra:
            bits += count * each_bits
            worth += count * each_worth
        return bits, worth, -self.lots()[whole][0]

    def room_on(self, capacity: Capacity, allocation: Allocation) -> int:
        """The reserved bits of the best flows whose slices, both ways, fit a link together."""
        length, grants = allocation.length, allocation.grants
        # Each slice may round up by a bit.
        extra = capacity.padding + (length % grants > 0)

        def sliced(load: _Load) -> Bits:
            up, down, ups, downs = load
            return up * length // grants + extra * ups, down * length // grants + extra * downs

        loads = self._running_loads()
        if capacity.holds(sliced(loads[-1])):
            return self.bits
        whole = bisect_left(loads, True, key=lambda load: not capacity.holds(sliced(load))) - 1
        _, _, count, bits, _, down = self.lots()[whole]
        each = capacity.slices((bits - down, down), length, grants)
        return sum(loads[whole][:2]) + bits * min(
            count, capacity.copies(each, sliced(loads[whole]))
        )

    def grant_bits(self, capacity: Capacity, bits: int) -> int:
        """What one grant of a link clears of the best flows that reserve so many bits."""
        whole, extra = self._cut(bits)
        load = reduce(_with_lot, extra, self._running_loads()[whole])
        return capacity.grant_bits(load[:2], load[2:])

    def _running_loads(self) -> list[_Load]:
        if self._loads is None:
            self._loads = list(accumulate(self.lots(), _with_lot, initial=(0, 0, 0, 0)))
        return self._loads

    def _running_totals(self) -> tuple[list[int], list[float]]:
        if self._totals is None:
            lots = self.lots()
            self._totals = (
                list(accumulate([lot[2] * lot[3] for lot in lots], initial=0)),
                list(accumulate([lot[2] * lot[4] for lot in lots], initial=0.0)),
            )
        return self._totals

    def _cut(self, room: int) -> tuple[int, list[Lot]]:
        """How many of the best lots fit whole, and the parts of later ones that fit after them."""
        sums = self._running_totals()[0]
        whole = bisect_right(sums, room) - 1
        room -= sums[whole]
        extra = []
        for rank, start, count, bits, worth, down in self.lots()[whole : whole + _LOOKAHEAD_LOTS]:
            if bits <= room:
                taken = min(count, room // bits)
                extra.append((rank, start, taken, bits, worth, down))
                room -= taken * bits
        return whole, extra


def _with_lot(load: _Load, lot: Lot) -> _Load:
    _, _, count, bits, _, down = lot
    return (
        load[0] + count * (bits - down),
        load[1] + count * down,
        load[2] + count * (bits > down),
        load[3] + count * (down > 0),
    )
