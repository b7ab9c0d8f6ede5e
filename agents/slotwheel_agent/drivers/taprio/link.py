"""What the kernel knows of a network interface."""

import array
import fcntl
import struct
from contextlib import suppress
from dataclasses import dataclass

from slotwheel_agent.drivers.taprio.netlink import Netlink, attribute, attributes, integer

_GET_LINK = 18
_LINK = struct.Struct("=BxHiII")  # family, type, index, flags, change
_NAME, _MTU, _CARRIER_CHANGES = 3, 4, 35
_RUNNING = 0x40
_ETHTOOL, _GET_SETTINGS = 0x8946, 1
_SETTINGS = struct.Struct("=I8xH14xH14x")  # command, low and high half of the speed
_ETHERNET_HEADER_BYTES, _SHORTEST_FRAME_BYTES = 14, 60
# What taprio assumes of an interface that states no speed.
_FALLBACK_MBPS = 10


@dataclass(frozen=True, kw_only=True)
class Link:
    """A change of any field is a reason to look at the qdiscs afresh."""

    index: int
    is_up: bool
    carrier_changes: int
    frame_bytes: int
    speed_mbps: int

    @property
    def shortest_gate_ns(self) -> int:
        return self._sending_ns(_SHORTEST_FRAME_BYTES)

    @property
    def frame_ns(self) -> int:
        return self._sending_ns(self.frame_bytes)

    def _sending_ns(self, size_bytes: int) -> int:
        return -(-size_bytes * 8000 // self.speed_mbps)


def read_link(netlink: Netlink, name: str) -> Link:
    query = _LINK.pack(0, 0, 0, 0, 0) + attribute(_NAME, name.encode(), b"\0")
    (reply,) = netlink.request(_GET_LINK, 0, query)
    _, _, index, flags, _ = _LINK.unpack_from(reply)
    found = dict(attributes(reply[_LINK.size :]))
    return Link(
        index=index,
        is_up=bool(flags & _RUNNING),
        carrier_changes=integer(found[_CARRIER_CHANGES]),
        frame_bytes=integer(found[_MTU]) + _ETHERNET_HEADER_BYTES,
        speed_mbps=_speed_mbps(netlink, name),
    )


def _speed_mbps(netlink: Netlink, name: str) -> int:
    settings = array.array("B", _SETTINGS.pack(_GET_SETTINGS, 0, 0))
    request = struct.pack("16sP16x", name.encode(), settings.buffer_info()[0])
    with suppress(OSError):
        fcntl.ioctl(netlink.socket, _ETHTOOL, request)
    _, low, high = _SETTINGS.unpack(settings)
    speed: int = high << 16 | low
    return speed if 0 < speed < 2**32 - 1 else _FALLBACK_MBPS
