"""Whatever takes an allocation in a cell. Devices are here; child nodes are in `branch.py`."""

from collections.abc import Sequence
from typing import Protocol

from slotwheel.admission.search.allocations import Allocation
from slotwheel.admission.search.effort import Meter
from slotwheel.admission.search.offers import Offer, Pick
from slotwheel.admission.search.subtrees import Group, Terms


class Sender(Protocol):
    copies: int  # equal devices are one sender with several copies
    link_bits: int
    # Limits for one copy, whatever the allocation.
    worth: float
    best_yield: float
    longest_deadline: int
    is_node: bool
    half_duplex: bool

    def carry(
        self, allocation: Allocation, spent: int, planned_cost: int, price: float
    ) -> Pick | None:
        """The best that one copy carries in the allocation, or None if that has no value.

        `spent` is the delay added above the cell. A node plans as if its allocation cost at least
        `planned_cost`. Each reserved bit costs `price`.
        """

    def one_by_one(self, most: int) -> Sequence["Sender"]:
        """Up to `most` of the copies, each as a sender of its own."""


def reserved_bits(rate_bits: int, burst_bits: int, spare_slots: int) -> int:
    """The least R whose burst term, ceil(burst / R) - 1, fits in the spare slots."""
    return max(rate_bits, -(-burst_bits // (spare_slots + 1)))


class Devices:
    """Equal devices with one flow each."""

    __slots__ = (
        "best_yield",
        "burst_bits",
        "copies",
        "link_bits",
        "longest_deadline",
        "rate_bits",
        "start",
        "worth",
    )
    is_node = False
    half_duplex = False

    def __init__(self, group: Group) -> None:
        self.start, self.copies, terms = group
        self.longest_deadline, self.rate_bits, self.burst_bits, self.worth, self.link_bits = terms
        self.best_yield = self.worth / self.rate_bits

    def carry(
        self, allocation: Allocation, spent: int, planned_cost: int, price: float
    ) -> Pick | None:
        latest = self.longest_deadline
        spare_slots = latest - spent - allocation.cost
        if spare_slots < 0:
            return None
        bits = self.rate_bits
        if self.burst_bits > bits:
            bits = reserved_bits(bits, self.burst_bits, spare_slots)
            latest -= (self.burst_bits - 1) // bits
        value = self.worth - price * bits
        if value <= 0 or bits * allocation.length > self.link_bits * allocation.grants:
            return None
        return Pick(self.start, allocation, value, bits, self.worth, latest)

    def one_by_one(self, most: int) -> Sequence[Sender]:
        if self.copies == 1:
            return [self]
        terms = Terms(
            self.longest_deadline, self.rate_bits, self.burst_bits, self.worth, self.link_bits
        )
        return [Devices(Group(self.start + n, 1, terms)) for n in range(min(most, self.copies))]


class SharedDevice:
    """One device whose link carries several flows."""

    copies = 1
    is_node = False
    half_duplex = False

    def __init__(self, groups: tuple[Group, ...], meter: Meter) -> None:
        self._meter = meter
        self._parts = [Devices(group) for group in groups]
        self._flows = sum(group.size for group in groups)
        self.link_bits = groups[0].terms.link_bits
        self.worth = sum(part.worth * part.copies for part in self._parts)
        self.best_yield = max(part.best_yield for part in self._parts)
        self.longest_deadline = max(part.longest_deadline for part in self._parts)

    def carry(
        self, allocation: Allocation, spent: int, planned_cost: int, price: float
    ) -> Pick | None:
        self._meter.spend(6 + 3 * len(self._parts))
        # Each flow is tried alone in the allocation, whose cost must then not be counted twice.
        inside = allocation._replace(cost=0)
        offer = Offer(
            [
                pick.moved(inside, part.copies)
                for part in self._parts
                if (pick := part.carry(allocation, spent, planned_cost, price))
            ]
        )
        room = room_in(allocation, self.link_bits, self._flows)
        bits, worth, _ = offer.within(room)
        if not bits:
            return None
        start = self._parts[0].start
        return Pick(start, allocation, worth - price * bits, bits, worth, offer.latest, offer, room)

    def one_by_one(self, most: int) -> Sequence[Sender]:
        return [self]


def room_in(allocation: Allocation, link_bits: int, flows: int) -> int:
    """The reserved bits that a link holds in an allocation, with each flow's slice rounded up."""
    if allocation.grants == 1:
        return link_bits // allocation.length
    by_whole_gaps = link_bits // -(-allocation.length // allocation.grants)
    return max(by_whole_gaps, (link_bits - flows) * allocation.grants // allocation.length)
