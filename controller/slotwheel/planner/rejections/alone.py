"""Whether an SLA fits with the network to itself and, if not, which terms would."""

from collections.abc import Sequence
from dataclasses import replace

from slotwheel.model import Flow, Network, limits
from slotwheel.planner.fill.delay import Service, sustained_bits, worst_delay
from slotwheel.planner.fill.duplex import PLAIN_SPLITS, splits
from slotwheel.planner.fill.room import Place, Room
from slotwheel.planner.paths import Paths

# Offers across half-duplex relays take a search. Later ones than these are quick, not the best.
_FULL_SEARCHES = 100


class Alone:
    """Every yes here is one that `fill` repeats on empty cells."""

    def __init__(self, network: Network) -> None:
        self.paths = Paths(network)
        self._network = network
        self._room = Room(network, {})
        self._searches = 0
        self._known: dict[Place, list[list[Service]]] = {}
        self._longest_deadline = (limits.MAX_DEADLINE_NS - network.margin_ns) // network.slot_ns

    def fits(self, flow: Flow) -> bool:
        path, rate, burst = self.paths[flow.node], flow.rate_bits, flow.burst_bits
        if not path.may_carry(rate, burst, flow.deadline_slots, flow.link_bits):
            return False
        if path.relay is None:
            return True
        # Most SLAs are content with every other slot on each link.
        half = path.least_bits(flow.link_bits) // 2
        if rate <= half and 2 * path.hops + -(-burst // half) - 1 <= flow.deadline_slots:
            cells = self._network.routes[flow.node]
            if all(self._network.table_limit(cell) > 1 for cell in cells):
                return True
        return any(self._on_time(flow, route) for route in self._routes(flow))

    def least_deadline(self, flow: Flow) -> int | None:
        """In slots, with the other terms unchanged."""
        path = self.paths[flow.node]
        if flow.rate_bits > path.most_rate(flow.link_bits):
            return None
        if path.relay is None:
            least = path.least_delay(flow.burst_bits, flow.link_bits)
            return least if least <= self._longest_deadline else None
        best, within = None, self._longest_deadline
        for route in self._offered(flow):
            while (delay := worst_delay(flow, route, within, self._network.alignment)) is not None:
                best, within = delay, delay - 1
        return best

    def largest_rate(self, flow: Flow) -> int | None:
        """In bits a slot, with the other terms unchanged."""
        path = self.paths[flow.node]
        most = min(flow.rate_bits, path.most_rate(flow.link_bits))
        burst = self.largest_burst(flow)
        most = min(most, burst - self._network.packet_size_bits)
        if most < 1 or flow.stated_burst_bits > burst:
            return None
        if path.relay is None:
            return most
        best = 0
        for route in sorted(self._offered(flow), key=sustained_bits, reverse=True):
            high = min(most, sustained_bits(route))
            # Most routes either carry all that they sustain, or do not beat the best.
            guesses = [best + 1, high]
            while best < high:
                rate = min(high, guesses.pop(0)) if guesses else (best + high + 1) // 2
                fits = self._on_time(self.at_rate(flow, rate), route)
                best, high = (rate, high) if fits else (best, rate - 1)
        return best or None

    def largest_burst(self, flow: Flow) -> int:
        """What the weakest link moves within the deadline. Half duplex only lowers it."""
        path = self.paths[flow.node]
        return max(0, flow.deadline_slots - path.hops + 1) * path.least_bits(flow.link_bits)

    def at_rate(self, flow: Flow, rate_bits: int) -> Flow:
        burst_bits = max(flow.stated_burst_bits, self._network.packet_size_bits + rate_bits)
        return replace(flow, rate_bits=rate_bits, burst_bits=burst_bits)

    def with_any_deadline(self, flow: Flow) -> Flow:
        return replace(flow, deadline_slots=self._longest_deadline)

    def _on_time(self, flow: Flow, route: Sequence[Service]) -> bool:
        return worst_delay(flow, route, flow.deadline_slots, self._network.alignment) is not None

    def _offered(self, flow: Flow) -> list[list[Service]]:
        self._searches += 1
        return self._routes(flow)[: None if self._searches <= _FULL_SEARCHES else PLAIN_SPLITS]

    def _routes(self, flow: Flow) -> list[list[Service]]:
        if (place := self._room.place(flow)) not in self._known:
            self._known[place] = [
                [(opening.usable, opening.spare_bits) for opening in split]
                for split in splits(self._room, self._room.openings(flow))
            ]
        return self._known[place]
