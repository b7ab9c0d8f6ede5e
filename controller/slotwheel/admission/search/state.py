"""One state of the recursion: a cell, given what lies above it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, lcm

from slotwheel.admission.search.allocations import ALL_SLOTS, Allocation, Mask, allocation_in
from slotwheel.admission.search.effort import Effort, Meter
from slotwheel.admission.search.offers import Offer, Pick
from slotwheel.admission.search.senders import Devices, Sender
from slotwheel.admission.search.subtrees import Subtree

# Sums of floats that differ by less than this share are the same value.
ROUNDING = 1e-12


@dataclass(slots=True)
class State:
    """The kinds of cell take turns on a state, plainest first, each trying to beat `best`."""

    subtree: Subtree
    senders: Sequence[Sender]
    effort: Effort
    meter: Meter
    spent: int  # the delay added above this cell
    stride: int  # of the uplink's allocation
    price: float
    sender_count: int  # counting each copy
    # With one state a node: the cost that each child plans for, whatever its allocation.
    planned_costs: dict[Sender, int] | None = None
    best: Offer | None = None
    kinds_tried: int = 0
    menus: dict[Mask, list[list[Pick]]] | None = None

    @property
    def to_beat(self) -> float:
        """Only a value above this is better than `best`."""
        value = self.best.value if self.best else 0.0
        if self.subtree.unit is None:
            return value * (1 + ROUNDING)
        bits, worth = self.subtree.unit
        return value + 0.999 * (worth - self.price * bits)

    def propose(self, offer: Offer) -> None:
        is_better = offer.value > self.to_beat and self.subtree.has_required(offer.worth)
        if is_better and (not self.subtree.lengths.period or self._keeps_period(offer)):
            offer.node, offer.price, offer.plainer = self.subtree.node, self.price, self.best
            if self.subtree.half_duplex:
                offer.stride = self.stride
            self.best = offer

    def _keeps_period(self, offer: Offer) -> bool:
        if offer.arrangement == "nested":
            length = offer.mask.real_length(max([pick.allocation.turns for pick in offer.picks]))
        else:
            length = lcm(*(pick.allocation.length for pick in offer.picks))
        return offer.arrangement != "pinwheel" and self.subtree.lengths.allows(length)

    def carry(self, sender: Sender, allocation: Allocation) -> Pick | None:
        planned_cost = self.planned_costs.get(sender, 0) if self.planned_costs else 0
        return sender.carry(allocation, self.spent, planned_cost, self.price)

    def ceiling(self, sender: Sender, gap: int) -> float:
        """No allocation of this gap has more value, whatever it costs."""
        return min(sender.worth, sender.link_bits // gap * (sender.best_yield - self.price))

    def has_time_to_spare(self) -> bool:
        """Whether deadlines are so loose that saving a few slots could admit nothing more."""
        subtree = self.subtree
        return (
            not subtree.bursty and subtree.shortest_deadline - self.spent >= 2 * subtree.plain_delay
        )

    def masks(self) -> list[Mask]:
        """Alternate slots are worth a try where a child needs a stride to keep clear of."""
        nested = any(sender.half_duplex for sender in self.senders)
        if not self.subtree.half_duplex:
            return [ALL_SLOTS, Mask(2)] if nested else [ALL_SLOTS]
        masks = [Mask(self.stride, self.effort.aligned)]
        if self.stride > 2 and self.stride % 2 == 0 and (nested or self.subtree.table_limit < 1024):
            masks.append(Mask(2, self.effort.aligned))
        return masks

    def most_turns(self, of_nodes: bool = True) -> int:
        """Wider gaps are of no use: (2, 4, 8, 8) is as uneven as a table for four gets."""
        sender_count = self.sender_count
        useful = 1 << (sender_count - 1) if sender_count <= 7 else max(128, 8 * sender_count)
        if of_nodes:
            useful = min(useful, ceil(self.effort.widest * sender_count))
        return min(useful, self.subtree.table_limit)

    def menu(self, sender: Sender, mask: Mask, most_turns: int) -> list[Pick]:
        """The widest allocation for each value that the sender can have, the narrowest first.

        A gap of 1 leaves nothing for others, so it is left to the round robin.
        """
        menu: list[Pick] = []
        planned_cost = self.planned_costs.get(sender, 0) if self.planned_costs else 0
        spent, price, growth = self.spent, self.price, self.effort.gap_growth
        turns = 2
        while turns <= most_turns:
            if (
                pick := sender.carry(allocation_in(mask, turns), spent, planned_cost, price)
            ) is None:
                break
            widest = mask.most_turns(pick.latest - spent, sender.grant_bits(pick) // pick.bits)
            if widest != turns:
                widest = min(widest, most_turns)
                pick.allocation = allocation_in(mask, widest)
            while menu and menu[-1].value <= pick.value:
                menu.pop()
            menu.append(pick)
            turns = widest + 1 if growth == 1 else max(widest + 1, int(turns * growth))
        self.meter.spend(4 * len(menu) + 2)
        return menu

    def device_menus(self, mask: Mask) -> list[list[Pick]]:
        """Each device's menu, and an empty one for each node."""
        if self.menus is None:
            self.menus = {}
        if mask not in self.menus:
            most = self.most_turns(of_nodes=False)
            self.menus[mask] = [self._device_menu(sender, mask, most) for sender in self.senders]
        return self.menus[mask]

    def _device_menu(self, sender: Sender, mask: Mask, most_turns: int) -> list[Pick]:
        if sender.is_node:
            return []
        if not isinstance(sender, Devices) or sender.burst_bits > sender.rate_bits:
            return self.menu(sender, mask, most_turns)
        # A smooth flow has the same value in any allocation, and this is the search's busiest path.
        self.meter.spend(4)
        cost, gap = sender.longest_deadline - self.spent, sender.link_bits // sender.rate_bits
        turns = min(mask.most_turns(cost, gap), most_turns)
        pick = turns > 1 and sender.carry(allocation_in(mask, turns), self.spent, 0, self.price)
        return [pick] if pick else []
