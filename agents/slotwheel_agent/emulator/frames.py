"""What passes between a parent and its senders: windows go down, and hauls come up.

Work is done a window of slots at a time. Inside one, a slot is named by its offset from the start.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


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

    @property
    def bits(self) -> int:
        return self.stop - self.start

    def cut(self, bits: int) -> tuple["Piece", "Piece"]:
        """The first `bits` bits, and the rest."""
        slot, size, start, stop, deadline, serial, payload = self
        middle = start + bits
        whole_bytes = middle // 8 - start // 8
        return (
            Piece(slot, size, start, middle, deadline, serial, payload[:whole_bytes]),
            Piece(slot, size, middle, stop, deadline, serial, payload[whole_bytes:]),
        )


class Haul(NamedTuple):
    """One SLA's data over one link in one window.

    The slot at `offsets[i]` moved the next `totals[i + 1] - totals[i]` bits of `pieces`, which
    may be none. `offsets` lists all the link's grants, so its hauls share one list.
    """

    offsets: list[int]
    totals: list[int]
    pieces: list[Piece]


class Grants(NamedTuple):
    """One sender's slots under one table, and the bits that each SLA may move in each."""

    offsets: list[int]
    slices: Mapping[str, int]


class Window(NamedTuple):
    """Slots `start` to `stop - 1`, with what its parent grants a node in them."""

    start: int
    stop: int
    grants: Sequence[Grants] = ()
    # Made-up traffic stops, so that queues drain or a slow host catches up.
    paused: bool = False


Hauls = Mapping[str, Haul]


def offsets_of(grants: Sequence[Grants]) -> list[int]:
    return [offset for each in grants for offset in each.offsets]
