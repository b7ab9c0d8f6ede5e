"""Whether an SLA fits with the network to itself and, if not, which terms would."""

from collections.abc import Callable
from dataclasses import replace

from slotwheel.admission.draft import Draft
from slotwheel.admission.fit import fit
from slotwheel.calculus.delay import delay, traffic_of
from slotwheel.calculus.flows import burst_bits
from slotwheel.calculus.paths import Paths
from slotwheel.model import UNLIMITED, Flow, Network, limits
from slotwheel.model.live import Live

# Offers across half-duplex relays are found by trying. After this many trials they get coarser.
_MOST_TRIALS = 3000
_HALVINGS = 40
_FEW_HALVINGS = 3


class Alone:
    """Every yes here is one that `fit` repeats on empty cells."""

    def __init__(self, network: Network) -> None:
        self.paths = Paths(network)
        self._network = network
        self._trials = 0
        self._longest_deadline = (limits.MAX_DEADLINE_NS - network.margin_ns) // network.slot_ns

    def fits(self, flow: Flow) -> bool:
        if not self.paths.may_carry(flow):
            return False
        path = self.paths[flow.node]
        if path.relay is None:
            return True
        # Most SLAs are content with every other slot on each link.
        half = path.least_bits(flow.link_bits) // 2
        if (
            flow.rate_bits <= half
            and delay(traffic_of(flow, down=False), half, [2] * path.hops) <= flow.deadline_slots
        ):
            cells = self._network.routes[flow.node]
            if all(self._network.table_limit(cell) > 1 for cell in cells):
                return True
        self._trials += 1
        return not fit(Draft(self._network, Live(), UNLIMITED), [flow], rebuild=False)

    def least_deadline(self, flow: Flow) -> int | None:
        """In slots, with the other terms unchanged."""
        path = self.paths[flow.node]
        if flow.rate_bits > path.most_rate(flow.link_bits):
            return None
        least = path.least_delay(flow.burst_bits, flow.link_bits)
        enough = least
        while not self.fits(replace(flow, deadline_slots=enough)):
            if enough >= min(self._longest_deadline, 64 * least + 4096):
                return None
            least, enough = enough + 1, min(2 * enough, self._longest_deadline)
        best = self._nearest(
            enough, least, lambda slots: self.fits(replace(flow, deadline_slots=slots))
        )
        return best if best <= self._longest_deadline else None

    def largest_rate(self, flow: Flow) -> int | None:
        """In bits a slot, with the other terms unchanged."""
        path = self.paths[flow.node]
        most = min(flow.rate_bits, path.most_rate(flow.link_bits))
        burst = self.largest_burst(flow)
        most = min(most, burst - self._network.packet_size_bits)
        if most < 1 or flow.stated_burst_bits > burst:
            return None
        if not self.fits(self.at_rate(flow, 1)):
            return None
        return self._nearest(1, most, lambda rate: self.fits(self.at_rate(flow, rate)))

    def largest_burst(self, flow: Flow) -> int:
        """What the weakest link moves within the deadline. Half duplex only lowers it."""
        path = self.paths[flow.node]
        return max(0, flow.deadline_slots - path.hops + 1) * path.least_bits(flow.link_bits)

    def at_rate(self, flow: Flow, rate_bits: int) -> Flow:
        burst = burst_bits(self._network, rate_bits, flow.stated_burst_bits)
        return replace(flow, rate_bits=rate_bits, burst_bits=burst)

    def with_any_deadline(self, flow: Flow) -> Flow:
        return replace(flow, deadline_slots=self._longest_deadline)

    def _nearest(self, good: int, best: int, fits: Callable[[int], bool]) -> int:
        """A value that fits, from `good`, which does, toward `best`."""
        if good == best or fits(best):
            return best
        for _ in range(_HALVINGS if self._trials < _MOST_TRIALS else _FEW_HALVINGS):
            if abs(good - best) > 1:
                middle = (good + best) // 2
                good, best = (middle, best) if fits(middle) else (good, middle)
        return good
