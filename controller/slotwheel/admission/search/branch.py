"""The recursion. A node's offer depends on the delay spent above it, the stride of its uplink
and the price of a bit, and each is worked out only when, and only as far as, a parent needs it.
"""

from bisect import bisect_right
from collections.abc import Sequence
from math import floor, log2

from slotwheel.admission.search.allocations import ALL_SLOTS, Allocation, allocation_in
from slotwheel.admission.search.effort import Effort, Meter
from slotwheel.admission.search.kinds import kinds_for
from slotwheel.admission.search.offers import Offer, Pick
from slotwheel.admission.search.senders import Sender, SharedDevice, devices
from slotwheel.admission.search.state import ROUNDING, State
from slotwheel.admission.search.subtrees import Subtree
from slotwheel.admission.search.uplink import cut, room_for

# A node with no more states than this has no need to round the delay spent above it.
_EXACT_STATES = 3


class Branch:
    """A child node as a sender: it cuts its subtree's offer to what the uplink holds."""

    copies = 1
    is_node = True

    def __init__(self, subtree: Subtree, effort: Effort, meter: Meter) -> None:
        self.subtree = subtree
        self.effort = effort
        self.meter = meter
        self.link_bits = subtree.uplink_bits
        self.worth = subtree.worth
        self.best_yield = subtree.best_yield
        self.longest_deadline = subtree.longest_deadline
        self.half_duplex = subtree.half_duplex
        # Only a management flow has no further link to cross.
        self._out_of_time = subtree.longest_deadline + subtree.is_managed
        self._senders: list[Sender] = []
        self._kinds = kinds_for(subtree, effort)
        # For each stride and price: the delays spent, in order, and their states.
        self._states: dict[tuple[int, float], tuple[list[int], list[State]]] = {}
        # Each device needs a grant within its wait, so phases gain nothing where all are equal.
        plain_leaf = not subtree.children and not subtree.shared and len(subtree.singles) == 1
        self._uses_stride = subtree.half_duplex or (effort.aligned and not plain_leaf)
        self._has_one_state = not effort.resolution and not plain_leaf
        # For the paper's access point: how many of its devices could send, with no deadline.
        self._most_devices: int | None = None
        is_papers = not (subtree.bursty or subtree.half_duplex or subtree.lengths.period)
        if plain_leaf and is_papers and not subtree.singles[0].terms.general:
            _, size, terms = subtree.singles[0]
            self._most_devices = min(size, terms.link_bits // terms.rate_bits, subtree.table_limit)
        self._by_count: dict[int, Offer] = {}

    def carry(
        self, allocation: Allocation, spent: int, planned_cost: int, price: float
    ) -> Pick | None:
        subtree = self.subtree
        if price >= self.best_yield or spent + allocation.cost >= self._out_of_time:
            return None
        if self.half_duplex and allocation.stride == 1:
            return None
        self.meter.spend(3)
        if self._most_devices is not None:
            return self._carry_equal_devices(allocation, spent, price, self._most_devices)
        if subtree.unit is None:
            return self._carry_mixed(allocation, spent, planned_cost, price)
        room = room_for(subtree, allocation)
        # Equal flows are all worth carrying or none is, so the price changes nothing below.
        offer = room and self._offer(
            spent + allocation.cost, spent + planned_cost, allocation.stride, 0.0, room
        )
        return cut(subtree, offer, allocation, price, room)[0] if offer else None

    def grant_bits(self, pick: Pick) -> int:
        if self.subtree.capacity and pick.offer:
            return pick.offer.grant_bits(self.subtree.capacity, pick.bits)
        return self.link_bits

    def one_by_one(self, most: int) -> Sequence[Sender]:
        return [self]

    def best_so_far(self, allocation: Allocation, spent: int, price: float) -> list[Pick | None]:
        """What `carry` had found for this allocation when the work ran out."""
        offers = [state.best for _, states in self._states.values() for state in states]
        return [
            cut(self.subtree, offer, allocation, price, room_for(self.subtree, allocation))[0]
            for offer in offers
            if offer and offer.latest >= spent + allocation.cost
        ]

    def _carry_mixed(
        self, allocation: Allocation, spent: int, planned_cost: int, price: float
    ) -> Pick | None:
        """Where the uplink is full, ask again at about the price of the best bit turned away."""
        subtree, steps = self.subtree, self.effort.price_steps
        room = room_for(subtree, allocation)
        best: Pick | None = None
        asked, too_low, too_high = price, price, None
        for _ in range(1 + self.effort.price_tries):
            offer = self._offer(
                spent + allocation.cost, spent + planned_cost, allocation.stride, asked, room
            )
            pick, turned_away = (
                cut(subtree, offer, allocation, price, room) if offer else (None, 0.0)
            )
            if pick and (best is None or pick.value > best.value * (1 + ROUNDING)):
                best = pick
            if turned_away:
                too_low = asked
                self.meter.spend(8 + subtree.groups // 64)
            else:
                too_high = asked
            if too_high is None:
                asked = _price_below(turned_away, steps)
            elif too_high > too_low:
                asked = _price_below((max(too_low, too_high / 8) * too_high) ** 0.5 * 1.01, steps)
            if asked <= too_low or (too_high is not None and asked >= too_high):
                break
        return best

    def _offer(
        self, spent: int, at_least: int, stride: int, price: float, room: int
    ) -> Offer | None:
        """An offer that holds at `spent`. With one state a node, it is planned for `at_least`."""
        key = self._usable(stride) if self._uses_stride else 1, price
        known = self._states.get(key)
        if known is None:
            known = self._states[key] = [], []
        spents, states = known
        planned = at_least if self._has_one_state else spent
        place = bisect_right(spents, planned)
        if len(spents) >= _EXACT_STATES and spents[place - 1] != planned:
            planned = self._rounded(planned)
            place = bisect_right(spents, planned)
        if place:
            state = states[place - 1]
            best = state.best
            if state.spent == planned:
                best = self._improve(state, room)
                return best if best and best.latest >= spent else None
            # An offer made with more time to spare is as good as any, for as long as it holds.
            if (best is None or best.latest >= spent) and self._is_enough(state, room):
                return best
        state = self._new_state(planned, *key)
        spents.insert(place, planned)
        states.insert(place, state)
        best = self._improve(state, room)
        return best if best and best.latest >= spent else None

    def _carry_equal_devices(
        self, allocation: Allocation, spent: int, price: float, most: int
    ) -> Pick | None:
        """The paper's access point: a round robin of as many as the deadline and links allow.

        This is the search's busiest path, so it does without states and makes its own cut.
        """
        start, _, (deadline, rate, _, each, _, _) = self.subtree.singles[0]
        places = self.link_bits // -(-rate * allocation.length // allocation.grants)
        if not places:
            return None
        in_time = deadline - spent - allocation.cost
        count = in_time if in_time < most else most
        if (offer := self._by_count.get(count)) is None:
            self.meter.spend(5)
            own = allocation_in(ALL_SLOTS, count, periodic=True)
            pick = Pick(start, own, each, rate, each, deadline, copies=count)
            offer = self._by_count[count] = Offer([pick], "nested")
            offer.node = self.subtree.node
        taken = places if places < count else count
        bits, worth = taken * rate, taken * each
        if (value := worth - price * bits) <= 0 or not self.subtree.has_required(worth):
            return None
        return Pick(start, allocation, value, bits, worth, offer.latest, offer, places * rate)

    def _usable(self, stride: int) -> int:
        longest = self.effort.longest_stride
        if stride <= longest:
            return stride
        divisor = max([each for each in range(1, longest + 1) if stride % each == 0])
        return stride if divisor == 1 and self.half_duplex else divisor

    def _rounded(self, spent: int) -> int:
        """Round up to a grid that is fine against the deadlines that are still in play."""
        resolution = self.effort.resolution
        if not resolution:
            return spent
        scale = max(self.subtree.shortest_deadline, 1 << spent.bit_length() >> 1)
        step = scale // (resolution * (self.subtree.height + 1))
        return spent + -spent % step if step > 1 else spent

    def _new_state(self, spent: int, stride: int, price: float) -> State:
        subtree = self.subtree
        if not self._senders:
            senders: list[Sender] = [devices(group) for group in subtree.singles]
            senders += [SharedDevice(groups, self.meter) for groups in subtree.shared]
            if self.effort.thorough:
                senders = [one for sender in senders for one in sender.one_by_one(sender.copies)]
            self._senders = senders + [Branch(c, self.effort, self.meter) for c in subtree.children]
            self.meter.spend(2 * len(self._senders) + 6 * len(subtree.children))
        self.meter.spend(6 + len(self._senders) // 4)
        senders = [
            sender
            for sender in self._senders
            if sender.best_yield > price and sender.longest_deadline + subtree.is_managed > spent
        ]
        sender_count = sum([sender.copies for sender in senders])
        state = State(subtree, senders, self.effort, self.meter, spent, stride, price, sender_count)
        if not senders:
            state.kinds_tried = len(self._kinds)
        elif not self.effort.resolution and subtree.children and not subtree.is_managed:
            state.planned_costs = {
                sender: _fair_share(subtree, sender.subtree, spent, sender_count)
                for sender in senders
                if isinstance(sender, Branch)
            }
        return state

    def _is_enough(self, state: State, room: int) -> bool:
        if state.kinds_tried == len(self._kinds):
            return True
        best, subtree = state.best, self.subtree
        if best is None:
            return False
        if subtree.unit is not None and best.bits >= room:
            return True
        if best.worth < subtree.worth * (1 - ROUNDING):
            return False
        return best.bits == subtree.rate_bits or (best.bits <= room and not self.effort.thorough)

    def _improve(self, state: State, room: int) -> Offer | None:
        while not self._is_enough(state, room):
            self._kinds[state.kinds_tried](state)
            state.kinds_tried += 1
        if state.kinds_tried == len(self._kinds):
            state.menus = None
        return state.best


def _price_below(price: float, steps: int) -> float:
    """Prices come from one geometric series, so that states are shared."""
    return float(2 ** (floor(log2(price) * steps - 0.01) / steps))


def _fair_share(subtree: Subtree, child: Subtree, spent: int, sender_count: int) -> int:
    """What a child's allocation may cost when there is no time to try several amounts."""
    hops = child.height + 1
    left = child.mean_deadline - spent
    if left < hops:
        left = child.longest_deadline - spent
    least = 2 if child.half_duplex else 1
    share = max(least, int(left / hops))
    if sender_count == 1:
        return least
    if 3 * child.worth > 2 * subtree.worth:
        # The trunk of a long tree gets every other slot, and has no need to wait for the rest.
        return max(min(2, share), min(2 * sender_count, share // 3))
    # Twice the round robin's gap lets some senders have more than an equal share.
    even = sender_count * (2 if child.half_duplex else 1)
    return min(share, max(even, min(2 * even, share // 2)))
