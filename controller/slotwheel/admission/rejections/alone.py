"""Whether an SLA fits with the network to itself and, if not, which terms would."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

from slotwheel.admission.draft import Draft
from slotwheel.admission.fit import fit
from slotwheel.calculus.capacity import Capacity, device_capacity, node_capacity, padding_bits
from slotwheel.calculus.delay import least_rate, traffic_of
from slotwheel.calculus.duplex import is_half_duplex_relay
from slotwheel.calculus.flows import burst_bits, directions, one_way
from slotwheel.calculus.lengths import lengths_of
from slotwheel.calculus.paths import Path, Paths
from slotwheel.model import UNLIMITED, Flow, Network, limits
from slotwheel.model.live import Live

# Offers across half-duplex relays are found by trying. After this many trials they get coarser.
_MOST_TRIALS = 3000
_HALVINGS = 40
_FEW_HALVINGS = 3
_ERROR_RATES = (*(float(f"1e-{power}") for power in range(11, 0, -1)), limits.MAX_ERROR_RATE)


class Alone:
    """Every yes here is one that `fit` repeats on empty cells."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._padding = padding_bits(network)
        self._capacity = cache(partial(node_capacity, network))
        self._paths = [Paths(network, partial(self._usable_bits, down)) for down in (False, True)]
        self._trials = 0
        self._longest_deadline = (limits.MAX_DEADLINE_NS - network.margin_ns) // network.slot_ns

    def _usable_bits(self, down: bool, node: str) -> int:
        return max(1, self._capacity(node).spare_bits((0, 0), down=down))

    def way(self, flow: Flow, *, down: bool) -> tuple[Flow, Path]:
        """One direction as a plain uplink SLA on a path, with what padding leaves of each link."""
        own = one_way(flow, down=down)
        if self._padding:
            own = replace(own, link_bits=max(1, own.link_bits - self._padding))
        return own, self._paths[down][flow.node]

    def links(self, flow: Flow) -> list[tuple[str, Capacity]]:
        """By their lower ends, the device's first."""
        above = [(node, self._capacity(node)) for node in self._network.routes[flow.node][:-1]]
        return [(flow.device, device_capacity(self._network, flow)), *above]

    def may_carry(self, flow: Flow, *, down: bool) -> bool:
        own, path = self.way(flow, down=down)
        return path.may_carry(own.rate_bits, own.burst_bits, own.deadline_slots, own.link_bits)

    def fits(self, flow: Flow) -> bool:
        if not all(self.may_carry(flow, down=down) for down in directions(flow)):
            return False
        if self._paths[0][flow.node].relay is None and not is_half_duplex_relay(
            self._network, flow.device
        ):
            is_plain = not (flow.downlink_rate_bits or flow.losses or self._padding)
            return is_plain or self.fits_at_gap(flow, 1)
        # Most SLAs are content with every other slot on each link.
        cells = self._network.routes[flow.node]
        if all(lengths_of(self._network, c).allows(2) for c in cells) and self.fits_at_gap(flow, 2):
            return True
        self._trials += 1
        return not fit(Draft(self._network, Live(), UNLIMITED), [flow], rebuild=False)

    def fits_at_gap(self, flow: Flow, gap: int) -> bool:
        """Whether it fits if every link is served this often."""
        links, rates = self.links(flow), [0, 0]
        for down in directions(flow):
            if (rate := least_rate(traffic_of(flow, down=down), [gap] * len(links))) is None:
                return False
            rates[down] = rate
        return all(link.holds(link.slices((rates[0], rates[1]), gap)) for _, link in links)

    def least_deadline(self, flow: Flow) -> int | None:
        """In slots, with the other terms unchanged."""
        ways = [self.way(flow, down=down) for down in directions(flow)]
        if any(own.rate_bits > path.most_rate(own.link_bits) for own, path in ways):
            return None
        enough = least = max(path.least_delay(own.burst_bits, own.link_bits) for own, path in ways)
        longest = min(self._longest_deadline, 64 * least + 4096)
        while not self.fits(replace(flow, deadline_slots=enough)):
            if enough >= longest:
                return None
            least, enough = enough + 1, min(2 * enough, self._longest_deadline)
        best = self._nearest(
            enough, least, lambda slots: self.fits(replace(flow, deadline_slots=slots))
        )
        return best if best <= self._longest_deadline else None

    def largest_rate(self, flow: Flow, *, down: bool) -> int | None:
        """In bits a slot, with the other terms unchanged."""
        own, path = self.way(flow, down=down)
        most = min(own.rate_bits, path.most_rate(own.link_bits))
        burst = largest_burst(own, path)
        most = min(most, burst - self._network.packet_size_bits)
        if most < 1 or own.stated_burst_bits > burst:
            return None
        if not self.fits(self.at_rate(flow, 1, down=down)):
            return None
        return self._nearest(1, most, lambda rate: self.fits(self.at_rate(flow, rate, down=down)))

    def least_error_rate(self, flow: Flow) -> float | None:
        """One of a round few, with the other terms unchanged."""
        looser = (each for each in _ERROR_RATES if flow.losses and each > flow.error_rate)
        return next((each for each in looser if self.fits(replace(flow, error_rate=each))), None)

    def at_rate(self, flow: Flow, rate_bits: int, *, down: bool) -> Flow:
        stated = flow.stated_downlink_burst_bits if down else flow.stated_burst_bits
        burst = burst_bits(self._network, rate_bits, stated)
        if down:
            return replace(flow, downlink_rate_bits=rate_bits, downlink_burst_bits=burst)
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


def largest_burst(flow: Flow, path: Path) -> int:
    """What the weakest link moves within the deadline. Half duplex only lowers it."""
    return max(0, flow.deadline_slots - path.hops + 1) * path.least_bits(flow.link_bits)
