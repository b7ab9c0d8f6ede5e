"""Whatever takes an allocation in a cell. Devices are here; child nodes are in `branch.py`."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

from slotwheel.admission.search.allocations import Allocation
from slotwheel.admission.search.effort import Meter
from slotwheel.admission.search.offers import Offer, Pick
from slotwheel.admission.search.subtrees import General, Group
from slotwheel.calculus.capacity import Bits
from slotwheel.calculus.delay import Traffic, burst_slots, delay, least_rate, rate_for_burst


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

    def grant_bits(self, pick: Pick) -> int:
        """What one grant of its link clears of the pick's reserved rates."""

    def one_by_one(self, most: int) -> Sequence["Sender"]:
        """Up to `most` of the copies, each as a sender of its own."""


class Devices:
    """Equal devices with one plain flow each: uplink only, with no loss and no padding."""

    __slots__ = (
        "best_yield",
        "burst_bits",
        "copies",
        "link_bits",
        "longest_deadline",
        "rate_bits",
        "start",
        "terms",
        "worth",
    )
    is_node = False
    half_duplex = False

    def __init__(self, group: Group) -> None:
        self.start, self.copies, self.terms = group
        self.longest_deadline, self.rate_bits, self.burst_bits = self.terms[:3]
        self.worth, self.link_bits = self.terms.worth, self.terms.link_bits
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
            bits = rate_for_burst(bits, self.burst_bits, spare_slots)
            latest -= burst_slots(self.burst_bits, bits)
        value = self.worth - price * bits
        if value <= 0 or bits * allocation.length > self.link_bits * allocation.grants:
            return None
        return Pick(self.start, allocation, value, bits, self.worth, latest)

    def grant_bits(self, pick: Pick) -> int:
        return self.link_bits

    def one_by_one(self, most: int) -> Sequence[Sender]:
        if self.copies == 1:
            return [self]
        numbers = range(self.start, self.start + min(most, self.copies))
        return [devices(Group(number, 1, self.terms)) for number in numbers]


class GeneralDevices(Devices):
    """The same for any other flow. Its bits are those of both directions together."""

    __slots__ = ("_general",)

    def __init__(self, group: Group, general: General) -> None:
        super().__init__(group)
        self._general = general

    def carry(
        self, allocation: Allocation, spent: int, planned_cost: int, price: float
    ) -> Pick | None:
        general = self._general
        if (found := _reserve(general.ways, allocation.cost, spent)) is None:
            return None
        rates, latest = found
        if (value := self.worth - price * (bits := sum(rates))) <= 0:
            return None
        link = general.capacity
        if link and not link.holds(link.slices(rates, allocation.length, allocation.grants)):
            return None
        return Pick(self.start, allocation, value, bits, self.worth, latest, down_bits=rates[1])

    def grant_bits(self, pick: Pick) -> int:
        return self._general.grant_bits((pick.bits - pick.down_bits, pick.down_bits))


def devices(group: Group) -> Devices:
    general = group.terms.general
    return Devices(group) if general is None else GeneralDevices(group, general)


@lru_cache(maxsize=1 << 15)
def _reserve(ways: tuple[Traffic, Traffic], cost: int, spent: int) -> tuple[Bits, int] | None:
    """Each direction's least rate, and the most that `cost` and `spent` could be at those rates."""
    rates, spare = [0, 0], ways[0].deadline_slots
    for way, traffic in enumerate(ways):
        if traffic.rate_bits:
            waits = _likely_waits(cost, spent, len(traffic.loss.shares) if traffic.loss else 1)
            if (rate := least_rate(traffic, waits)) is None:
                return None
            slots = delay(traffic, rate, waits)
            # Each further slot of waiting may lengthen the retries in proportion.
            retries = max(0, slots - sum(waits) - burst_slots(traffic.burst_bits, rate))
            left = (traffic.deadline_slots - slots) * max(waits) // (max(waits) + retries)
            rates[way], spare = rate, min(spare, left)
    return (rates[0], rates[1]), cost + spent + spare


def _likely_waits(cost: int, spent: int, links: int) -> tuple[int, ...]:
    """The search knows only the sum of the waits above a cell, but retries depend on each.

    It guesses that they are somewhat uneven. The finished tables are then checked as they are.
    """
    if links == 1:
        return (max(1, cost + spent),)
    own, above = ((cost,), links - 1) if cost else ((), links)
    first = min(spent - above + 1, -(-4 * spent // (3 * above))) if above > 1 else spent
    rest = [(spent - first + turn) // (above - 1) for turn in range(above - 1)]
    return *own, max(1, first), *rest[::-1]


class SharedDevice:
    """One device whose link carries several flows."""

    copies = 1
    is_node = False
    half_duplex = False

    def __init__(self, groups: tuple[Group, ...], meter: Meter) -> None:
        self._meter = meter
        self._parts = [devices(group) for group in groups]
        self._flows = sum(group.size for group in groups)
        self.link_bits = max(group.terms.link_bits for group in groups)
        generals = (group.terms.general for group in groups)
        self._capacity = next((each.capacity for each in generals if each), None)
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
        if self._capacity:
            room = offer.room_on(self._capacity, allocation)
        else:
            room = room_in(allocation, self.link_bits, self._flows)
        bits, worth, _ = offer.within(room)
        if not bits:
            return None
        start = self._parts[0].start
        return Pick(start, allocation, worth - price * bits, bits, worth, offer.latest, offer, room)

    def grant_bits(self, pick: Pick) -> int:
        if self._capacity and pick.offer:
            return pick.offer.grant_bits(self._capacity, pick.bits)
        return self.link_bits

    def one_by_one(self, most: int) -> Sequence[Sender]:
        return [self]


def room_in(allocation: Allocation, link_bits: int, flows: int) -> int:
    """The reserved bits that a link holds in an allocation, with each flow's slice rounded up."""
    if allocation.grants == 1:
        return link_bits // allocation.length
    by_whole_gaps = link_bits // -(-allocation.length // allocation.grants)
    return max(by_whole_gaps, (link_bits - flows) * allocation.grants // allocation.length)
