"""What a link moves in one grant, and the size of the slices that share it."""

from collections.abc import Collection
from fractions import Fraction
from math import ceil
from typing import NamedTuple

from slotwheel.model import Flow, Network
from slotwheel.model.network import NS_PER_SECOND

# Strides are rounded down to this part of a slot. It is divisible by 1 to 16.
_STRIDE_PARTS = 720_720

# Something for each direction: the uplink's first.
Bits = tuple[int, int]


def bits_per_grant(network: Network, capacity_bps: int, *, down: bool = False) -> int:
    """What a link moves in one slot if it sends in one direction only, rounded down."""
    airtime_ns = network.slot_ns - network.guard_ns
    if network.uplink_share is None:
        return capacity_bps * airtime_ns // NS_PER_SECOND
    share = Fraction(str(network.uplink_share))
    part = (1 - share if down else share) * (airtime_ns - network.turnaround_ns)
    return capacity_bps * part // NS_PER_SECOND


def uplink_bits(network: Network, node: str) -> int:
    return bits_per_grant(network, network.by_id[node].capacity_bps or 0)


def padding_bits(network: Network) -> int:
    """What each slice loses at worst if packets are not cut: the next one may just not fit."""
    return network.packet_size_bits - 1 if network.whole_packets else 0


def slice_bits(reserved_bits: int, slots: int, grants: int = 1, padding: int = 0) -> int:
    """The slice that clears `slots` slots' worth of the reserved rate in so many grants."""
    return -(-reserved_bits * slots // grants) + padding


def slice_at(reserved_bits: int, stride: Fraction, padding: int) -> int:
    return slice_bits(reserved_bits, stride.numerator, stride.denominator, padding)


class Capacity(NamedTuple):
    """One link. Each direction's bits are what it moves in a grant if the other sends nothing."""

    up_bits: int
    down_bits: int
    # Whether each direction has its own part of the slot. If not, they share `airtime_ns`, less
    # `turnaround_ns` when both send.
    is_split: bool
    airtime_ns: int
    turnaround_ns: int
    padding: int

    def holds(self, bits: Bits) -> bool:
        return bits == (0, 0) or self._times(bits, (0, 0), 1) >= 1

    def slices(self, rates: Bits, slots: int, grants: int = 1) -> Bits:
        """One SLA's slices, to clear `slots` slots' worth in so many grants."""
        up, down = (rate and slice_bits(rate, slots, grants, self.padding) for rate in rates)
        return up, down

    def copies(self, slices: Bits, taken: Bits = (0, 0)) -> int:
        """How many SLAs with these slices fit a grant beside `taken`."""
        return self._times(slices, taken, 1)

    def grant_bits(self, rates: Bits, counts: Bits, taken: Bits = (0, 0)) -> int:
        """What a grant clears of rates in this proportion, when they have so many slices."""
        taken = taken[0] + self.padding * counts[0], taken[1] + self.padding * counts[1]
        return self._times(rates, taken, sum(rates))

    def airtime(self, up: float, down: float) -> float:
        """The least share of the slots that these bits a slot take."""
        parts = up / max(1, self.up_bits), down / max(1, self.down_bits)
        return max(parts) if self.is_split else sum(parts)

    def spare_bits(self, taken: Bits, *, down: bool) -> int:
        """The most bits of one more SLA that a grant is sure to move beside `taken`."""
        return max(0, self._times((0, 1) if down else (1, 0), taken, 1) - self.padding)

    def widest_stride(
        self, rates: tuple[Collection[int], Collection[int]], taken: Bits, even: Fraction | None
    ) -> Fraction:
        """The longest stride at which slices for these reserved rates fit beside `taken`.

        Rounding each slice up costs it a bit, but less at a whole stride or, often, at `even`.
        """
        up, down = rates
        load = sum(up), sum(down)
        padded = taken[0] + self.padding * len(up), taken[1] + self.padding * len(down)
        # Where a direction has a whole number of bits to itself, its last slice rounds for free.
        free = self.is_split or not all(map(max, load, taken))
        margins = max(0, len(up) - free), max(0, len(down) - free)
        rounded = self._times(load, (padded[0] + margins[0], padded[1] + margins[1]), _STRIDE_PARTS)
        parts = max(rounded, self._times(load, padded, 1) * _STRIDE_PARTS)
        if even is not None and parts * even.denominator < even.numerator * _STRIDE_PARTS:
            sizes = [sum([slice_at(rate, even, 0) for rate in own]) for own in rates]
            if self.holds((padded[0] + sizes[0], padded[1] + sizes[1])):
                return even
        return Fraction(parts, _STRIDE_PARTS)

    def _times(self, load: Bits, taken: Bits, parts: int) -> int:
        """How many times `load` fits a grant beside `taken`, in so many parts of one."""
        if self.is_split or not ((load[0] or taken[0]) and (load[1] or taken[1])):
            left = self.up_bits - taken[0], self.down_bits - taken[1]
            times = [left[way] * parts // load[way] for way in (0, 1) if load[way]]
            return max(0, min(times)) if min(left) >= 0 else 0
        # Multiplied through by both directions' bits, so that it all stays whole.
        used, each = (
            (up * self.down_bits + down * self.up_bits) * self.airtime_ns
            for up, down in (taken, load)
        )
        whole = self.up_bits * self.down_bits * (self.airtime_ns - self.turnaround_ns)
        return max(0, (whole - used) * parts // each) if whole else 0


def capacity_of(network: Network, up_bits: int, down_bits: int) -> Capacity:
    is_split, airtime_ns = network.uplink_share is not None, network.slot_ns - network.guard_ns
    padding = padding_bits(network)
    return Capacity(up_bits, down_bits, is_split, airtime_ns, network.turnaround_ns, padding)


def device_capacity(network: Network, flow: Flow) -> Capacity:
    return capacity_of(network, flow.link_bits, flow.downlink_bits)


def node_capacity(network: Network, name: str) -> Capacity:
    """The link between a node and its parent."""
    node = network.by_id[name]
    return link_capacity(network, node.capacity_bps or 0, node.downlink_capacity_bps)


def link_capacity(network: Network, up_bps: int, down_bps: int | None) -> Capacity:
    down_bits = bits_per_grant(network, down_bps or up_bps, down=True)
    return capacity_of(network, bits_per_grant(network, up_bps), down_bits)


def slot_for_packets(network: Network, link: Capacity, rates: Bits) -> int | None:
    """A slot, in whole microseconds, that holds a packet and these rates' worth each way."""
    used = [(rate, bits) for rate, bits in zip(rates, link[:2], strict=True) if rate]
    if not all(bits for _, bits in used):
        return None
    both_ns = link.turnaround_ns if link.is_split or all(rates) else 0
    sending_ns = link.airtime_ns - link.turnaround_ns * link.is_split
    slots_ns = []
    for sharing in [[each] for each in used] if link.is_split else [used]:
        # Rounding may add a bit to each rate, and take one from each grant.
        packets_ns = sum(Fraction((link.padding + 2) * sending_ns, bits) for _, bits in sharing)
        load = sum(Fraction(rate * sending_ns, bits * network.slot_ns) for rate, bits in sharing)
        if load >= 1:
            return None
        slots_ns.append((packets_ns + network.guard_ns + both_ns) / (1 - load))
    return ceil(max(slots_ns) / 1000) * 1000
