"""What passes between a parent and its children: windows go down, and answers come up.

Work is done a window of slots at a time. Inside one, a slot is named by its offset from the start.
"""

from collections.abc import Mapping, Sequence
from itertools import chain
from types import MappingProxyType
from typing import NamedTuple

# Where downlink data is going: a node, and one of its devices.
Destination = tuple[str, str]


class Piece(NamedTuple):
    """Bits `start` to `stop - 1` of a train of packets.

    The train has one packet of `size` bits a slot, so its bit i entered the network in slot
    `slot + i // size`. A real datagram is a train of one. All its pieces have the same non-zero
    `serial`, and each holds the bytes whose last bit it carries.
    """

    slot: int
    size: int
    start: int
    stop: int
    deadline_slots: int
    serial: int = 0
    payload: bytes = b""
    to: Destination = ("", "")

    @property
    def bits(self) -> int:
        return self.stop - self.start

    def cut(self, bits: int) -> tuple["Piece", "Piece"]:
        """The first `bits` bits, and the rest."""
        slot, size, start, stop, deadline, serial, payload, to = self
        middle = start + bits
        whole_bytes = middle // 8 - start // 8
        return (
            Piece(slot, size, start, middle, deadline, serial, payload[:whole_bytes], to),
            Piece(slot, size, middle, stop, deadline, serial, payload[whole_bytes:], to),
        )


class Haul(NamedTuple):
    """One SLA's data over one link in one window.

    The slot at `offsets[i]` moved the next `totals[i + 1] - totals[i]` bits of `pieces`, which
    may be none. `offsets` lists all the link's grants, so its hauls share one list.
    """

    offsets: list[int]
    totals: list[int]
    pieces: list[Piece]


Hauls = Mapping[str, Haul]
_NO_HAULS: Hauls = MappingProxyType({})


class Grants(NamedTuple):
    """One link's slots under one table, and the bits that each SLA may move one way in each."""

    offsets: list[int]
    slices: Mapping[str, int]
    # Only where the slices are more than the link carries: the bits of all SLAs in each grant.
    rooms: list[int] | None = None


class Packet(NamedTuple):
    """A best-effort packet from or to a device. It may be sent from `slot` on."""

    slot: int
    bits: int
    node: str
    device: str
    # The SLA whose UDP port it came in at, if any.
    port: str = ""
    payload: bytes = b""


class Window(NamedTuple):
    """Slots `start` to `stop - 1`, with what its parent grants and sends a node in them."""

    start: int
    stop: int
    grants: Sequence[Grants] = ()
    # Made-up traffic stops, so that queues drain or a slow host catches up.
    paused: bool = False
    hauls: Hauls = _NO_HAULS
    packets: Sequence[Packet] = ()
    # The best-effort bits that the node may send up.
    spare_bits: int = 0


class BestEffortDemand(NamedTuple):
    """What a node asks of its parent for best effort, as of the end of a window."""

    queued_bits: int = 0
    bits_per_slot: int = 0
    # The most of the time that it can give to its parent. Below 1 if it is half duplex.
    time_share: float = 1


class WindowAnswer(NamedTuple):
    """What a node sent up in a window."""

    hauls: Hauls = _NO_HAULS
    packets: Sequence[Packet] = ()
    demand: BestEffortDemand = BestEffortDemand()


def offsets_of(grants: Sequence[Grants]) -> list[int]:
    return list(chain.from_iterable(each.offsets for each in grants))


def bits_of(hauls: Hauls) -> int:
    return sum(haul.totals[-1] - haul.totals[0] for haul in hauls.values())
