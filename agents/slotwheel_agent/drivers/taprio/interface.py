"""What the kernel knows of a network interface."""

import array
import fcntl
import struct
from contextlib import suppress
from dataclasses import dataclass

from slotwheel_agent.drivers.taprio.netlink import Netlink, attribute, attributes, integer

# The most traffic classes, and so gates, that taprio has.
MOST_CLASSES = 16

_GET_LINK = 18
_LINK = struct.Struct("=BxHiII")  # family, type, index, flags, change
_NAME, _MTU, _SEND_QUEUES, _CARRIER_CHANGES, _MOST_MTU = 3, 4, 31, 35, 51
_RUNNING, _CARRIER = 0x40, 0x10000
_ETHTOOL, _GET_SETTINGS, _GET_CHANNELS = 0x8946, 1, 0x3C
_SETTINGS = struct.Struct("=12xH14xH14x")  # the low and the high half of the speed
_CHANNELS = struct.Struct("=24xI4xI")  # queues that only send, and those that also receive
_ETHERNET_HEADER_BYTES, _SHORTEST_FRAME_BYTES = 14, 60
# What taprio assumes of an interface that states no speed.
_FALLBACK_MBPS = 10


@dataclass(frozen=True, kw_only=True)
class Interface:
    """A change of any field is a reason to look at the qdiscs afresh."""

    index: int
    is_running: bool
    has_carrier: bool
    carrier_changes: int
    mtu_bytes: int
    speed_bps: int
    # Each traffic class needs a transmit queue of its own.
    classes: int
    # taprio takes a limit on the packet size only if the interface states a largest MTU.
    takes_size_limit: bool = True

    @property
    def frame_bytes(self) -> int:
        return self.mtu_bytes + _ETHERNET_HEADER_BYTES

    @property
    def shortest_gate_ns(self) -> int:
        return sending_ns(8 * _SHORTEST_FRAME_BYTES, self.speed_bps)

    @property
    def frame_ns(self) -> int:
        return sending_ns(8 * self.frame_bytes, self.speed_bps)


def sending_ns(bits: int, rate_bps: int) -> int:
    return -(-bits * 10**9 // rate_bps)


def read_interface(netlink: Netlink, name: str) -> Interface:
    query = _LINK.pack(0, 0, 0, 0, 0) + attribute(_NAME, name.encode(), b"\0")
    (reply,) = netlink.request(_GET_LINK, 0, query)
    _, _, index, flags, _ = _LINK.unpack_from(reply)
    found = dict(attributes(reply[_LINK.size :]))
    low, high = _ask_ethtool(netlink, name, _GET_SETTINGS, _SETTINGS)
    mbps = high << 16 | low
    # An interface may use fewer queues than it was made with.
    queues = sum(_ask_ethtool(netlink, name, _GET_CHANNELS, _CHANNELS))
    return Interface(
        index=index,
        is_running=bool(flags & _RUNNING),
        has_carrier=bool(flags & _CARRIER),
        carrier_changes=integer(found[_CARRIER_CHANGES]),
        mtu_bytes=integer(found[_MTU]),
        speed_bps=(mbps if 0 < mbps < 2**32 - 1 else _FALLBACK_MBPS) * 10**6,
        classes=min(MOST_CLASSES, queues or integer(found[_SEND_QUEUES])),
        takes_size_limit=integer(found[_MOST_MTU]) > 0,
    )


def _ask_ethtool(
    netlink: Netlink, name: str, command: int, layout: struct.Struct
) -> tuple[int, ...]:
    """All zeros if the interface does not say."""
    answer = array.array("B", struct.pack("=I", command).ljust(layout.size, b"\0"))
    request = struct.pack("16sP16x", name.encode(), answer.buffer_info()[0])
    with suppress(OSError):
        fcntl.ioctl(netlink.socket, _ETHTOOL, request)
    return layout.unpack(answer)
