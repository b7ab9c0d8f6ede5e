"""What the air allows: the bits that fit in a grant, and which grants are lost."""

from dataclasses import dataclass
from fractions import Fraction
from hashlib import blake2b

from slotwheel_agent.config import Link, NodeConfig

_NS_PER_SECOND = 10**9
_MASK = 2**64 - 1


@dataclass(frozen=True, kw_only=True)
class RadioSettings:
    slot_ns: int = 1
    guard_ns: int = 0
    turnaround_ns: int = 0
    uplink_share: float | None = None
    half_duplex: bool = False
    # Above 0 if packets are sent whole.
    largest_packet_bits: int = 0
    seed: int = 0

    @classmethod
    def of(cls, config: NodeConfig, seed: int) -> "RadioSettings":
        return cls(
            slot_ns=config.slot_ns,
            guard_ns=config.guard_ns,
            turnaround_ns=config.turnaround_ns,
            uplink_share=config.uplink_share,
            half_duplex=config.half_duplex,
            largest_packet_bits=config.packet_size_bits if config.whole_packets else 0,
            seed=seed,
        )

    @property
    def two_way_ns(self) -> int:
        """The airtime of a slot that carries both directions."""
        return self.slot_ns - self.guard_ns - self.turnaround_ns

    def room(self, link: Link, *, down: bool, other_bits: int = 0) -> int:
        """The bits that one grant moves one way, beside `other_bits` the other way."""
        own_bps, other_bps = bps(link, down=down), bps(link, down=not down)
        if self.uplink_share is not None:
            share = Fraction(str(self.uplink_share))
            return own_bps * (1 - share if down else share) * self.two_way_ns // _NS_PER_SECOND
        if not other_bits or not other_bps:
            return own_bps * (self.slot_ns - self.guard_ns) // _NS_PER_SECOND
        left = self.two_way_ns * other_bps - other_bits * _NS_PER_SECOND
        return max(0, own_bps * left // (other_bps * _NS_PER_SECOND))

    def surviving(
        self, ends: tuple[str, str], loss: float, start: int, offsets: list[int]
    ) -> list[int]:
        """The grants that are not lost. That depends only on the seed, the link and the slot."""
        if not loss:
            return offsets
        salt = int.from_bytes(blake2b(repr((self.seed, ends)).encode(), digest_size=8).digest())
        least = int(loss * 2**64)
        return [offset for offset in offsets if scramble(salt + start + offset) >= least]


def bps(link: Link, *, down: bool) -> int:
    return link.downlink_capacity_bps if down else link.capacity_bps


def ns_per_bit(link: Link, *, down: bool) -> float:
    """On average, with the retries of lost grants."""
    return _NS_PER_SECOND / max(1, bps(link, down=down) * (1 - link.loss))


def scramble(number: int) -> int:
    """64 bits that look random, by the mixing steps of SplitMix64."""
    number = number * 0x9E3779B97F4A7C15 & _MASK
    number = (number ^ number >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    number = (number ^ number >> 27) * 0x94D049BB133111EB & _MASK
    return number ^ number >> 31
