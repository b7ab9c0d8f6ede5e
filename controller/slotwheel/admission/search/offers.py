"""The recursion's values: what a subtree offers to carry, and what its uplink takes of that."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal

from slotwheel.admission.search.allocations import ALL_SLOTS, Allocation, Mask

# Equal flows at one reserved rate: minus their worth per bit (so that the best sort first), the
# first flow's number, how many, and the reserved bits and the worth of each.
Lot = tuple[float, int, int, int, float]

# How the allocations become a table: by the pinwheel solver, by nesting periods that divide each
# other, or from the slots that the allocations name.
Arrangement = Literal["pinwheel", "nested", "placed"]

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
    is_snug: bool = False  # whether other flows of as many bits might round to larger slices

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
            self.is_snug,
        )

    def __reduce__(self) -> tuple[object, ...]:
        """Workers return one for each device, and this pickles several times faster."""
        amounts = self.value, self.bits, self.worth, self.latest
        rest = self.offer, self.room, self.copies, self.is_snug
        return Pick, (self.start, self.allocation, *amounts, *rest)

    def lots(self) -> list[Lot]:
        if self.offer is None:
            return [(-self.worth / self.bits, self.start, self.copies, self.bits, self.worth)]
        return self.offer.lots_within(self.room)


class Offer:
    """One way to run a cell and all below it. Any part of its flows may be left out."""

    __slots__ = (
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
        for _, _, count, each_bits, each_worth in extra:
            bits += count * each_bits
            worth += count * each_worth
        return bits, worth, -self.lots()[whole][0]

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
        for rank, start, count, bits, worth in self.lots()[whole : whole + _LOOKAHEAD_LOTS]:
            if bits <= room:
                taken = min(count, room // bits)
                extra.append((rank, start, taken, bits, worth))
                room -= taken * bits
        return whole, extra
