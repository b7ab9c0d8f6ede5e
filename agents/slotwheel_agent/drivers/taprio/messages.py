"""Traffic control messages, laid out as in the kernel's `pkt_sched.h` and `pkt_cls.h`."""

import struct
from typing import NamedTuple

from slotwheel_agent.drivers.taprio.buckets import Bucket, Queue
from slotwheel_agent.drivers.taprio.gates import Gate, GateList
from slotwheel_agent.drivers.taprio.interface import MOST_CLASSES, Interface
from slotwheel_agent.drivers.taprio.matches import Match
from slotwheel_agent.drivers.taprio.netlink import NESTED, attribute, attributes, integer, number

NEW_QDISC, DELETE_QDISC, GET_QDISC = 36, 37, 38
NEW_CLASS, DELETE_CLASS, GET_CLASS = 40, 41, 42
NEW_FILTER, DELETE_FILTER, GET_FILTER = 44, 45, 46
ROOT = 0xFFFFFFFF
# The qdisc that holds filters for all that an interface sends: its place, handle and hook.
CLSACT, CLSACT_HANDLE, EGRESS = 0xFFFFFFF1, 0xFFFF0000, 0xFFFFFFF3

_TC = struct.Struct("=B3xiIII")  # family, interface, handle, parent, info
_KIND, _OPTIONS, _STATISTICS = 1, 2, 7
_SENT, _QUEUE = 1, 3

_PRIOMAP, _ENTRIES, _BASE_TIME, _CLOCK, _QUEUED, _CYCLE_TIME = 1, 2, 3, 5, 7, 8
_ENTRY, _GATE_MASK, _INTERVAL = 1, 3, 4
_CLASS, _CLASS_NUMBER, _LARGEST_PACKET = 12, 1, 2
_CLOCK_MONOTONIC = 1

_HTB_CLASS, _HTB_INIT, _HTB_DIRECT_QUEUE, _HTB_RATE, _HTB_CEILING = 1, 2, 5, 6, 7
_HTB_VERSION, _TICK_NS, _ETHERNET = 3, 64, 1
_U32_MAX = 2**32 - 1
# So large that a class's bucket ends its turn, and not its quantum.
_QUANTUM_BYTES = 2**30

_FILTER_CLASS, _FW_ACTIONS, _FLOWER_ACTIONS = 1, 4, 3
# Each of flower's keys that has a mask is followed by it.
_MAC, _ETHER_TYPE, _IP_PROTOCOL, _FLAGS, _ICMPV6_TYPE = 4, 8, 9, 22, 55
_SOURCE, _DESTINATION = {4: 10, 6: 14}, {4: 12, 6: 16}
_IP, _ARP, _ICMPV6, _IN_SOFTWARE = {4: 0x0800, 6: 0x86DD}, 0x0806, 58, 1
_EDIT, _EDIT_PRIORITY, _EDIT_QUEUE = 2, 3, 4
_ALL_PROTOCOLS: int = struct.unpack("=H", struct.pack("!H", 3))[0]


class Counts(NamedTuple):
    sent_bytes: int = 0
    sent_packets: int = 0
    dropped_packets: int = 0


class Message(NamedTuple):
    """A qdisc, class or filter."""

    interface: int
    handle: int
    parent: int
    kind: str = ""
    options: bytes = b""
    info: int = 0
    statistics: bytes = b""

    def encode(self) -> bytes:
        head = _TC.pack(0, self.interface, self.handle, self.parent, self.info)
        kind = attribute(_KIND, self.kind.encode(), b"\0") if self.kind else b""
        return head + kind + (attribute(_OPTIONS, self.options) if self.options else b"")


def decode(body: bytes) -> Message:
    _, index, handle, parent, info = _TC.unpack_from(body)
    found = dict(attributes(body[_TC.size :]))
    kind = found.get(_KIND, b"").rstrip(b"\0").decode()
    return Message(
        index, handle, parent, kind, found.get(_OPTIONS, b""), info, found.get(_STATISTICS, b"")
    )


def counts(statistics: bytes) -> Counts:
    found = dict(attributes(statistics))
    return Counts(
        *struct.unpack_from("=QI", found[_SENT]), *struct.unpack_from("=8xI", found[_QUEUE])
    )


def class_options(interface: Interface) -> bytes:
    """Priority n leads to class n and transmit queue n. A running taprio cannot change this."""
    own = [*range(interface.classes), *[0] * (MOST_CLASSES - interface.classes)]
    queues = [number < interface.classes for number in range(MOST_CLASSES)]
    return attribute(_PRIOMAP, struct.pack("=B16Bx32H", interface.classes, *own, *queues, *own))


def size_options(interface: Interface) -> bytes:
    """Without a limit, a newer kernel passes up to 64 KiB of TCP segments as one packet."""
    largest = number(_LARGEST_PACKET, "I", interface.mtu_bytes if interface.takes_size_limit else 0)
    return b"".join(
        attribute(_CLASS | NESTED, number(_CLASS_NUMBER, "I", own), largest)
        for own in range(interface.classes)
    )


def gate_options(gates: GateList) -> bytes:
    encoded = {
        gate: attribute(
            _ENTRY, number(_GATE_MASK, "I", gate.mask), number(_INTERVAL, "I", gate.interval_ns)
        )
        for gate in set(gates.gates)
    }
    return b"".join(
        (
            number(_CLOCK, "i", _CLOCK_MONOTONIC),
            number(_BASE_TIME, "q", gates.base_ns),
            number(_CYCLE_TIME, "q", gates.cycle_ns),
            attribute(_ENTRIES, *(encoded[gate] for gate in gates.gates)),
        )
    )


def gate_lists(options: bytes) -> tuple[GateList | None, GateList | None]:
    """The running list and the queued one."""
    found = dict(attributes(options))
    return _gate_list(found), _gate_list(dict(attributes(found.get(_QUEUED, b""))))


def _gate_list(found: dict[int, bytes]) -> GateList | None:
    if _ENTRIES not in found:
        return None
    entries = (dict(attributes(entry)) for _, entry in attributes(found[_ENTRIES]))
    gates = (Gate(integer(e[_GATE_MASK]), integer(e[_INTERVAL])) for e in entries)
    return GateList(integer(found[_BASE_TIME]), integer(found[_CYCLE_TIME]), tuple(gates))


def htb_options(default_class: int) -> bytes:
    """A packet for which there is no class is dropped."""
    init = attribute(_HTB_INIT, struct.pack("=5I", _HTB_VERSION, 10, default_class, 0, 0))
    return init + number(_HTB_DIRECT_QUEUE, "I", 0)


def link_class_options(bucket: Bucket) -> bytes:
    return _htb_class(bucket, bucket, priority=0)


def queue_class_options(queue: Queue) -> bytes:
    # What a class may send at a rate of its own is not held to the link's. So it has next to none,
    # and borrows all from the link's class, up to its ceiling.
    return _htb_class(Bucket(1, 0), queue.bucket, queue.priority)


def _htb_class(own: Bucket, ceiling: Bucket, priority: int) -> bytes:
    rates = [bucket.bytes_per_second for bucket in (own, ceiling)]
    ticks = [
        min(-(-bucket.burst_bytes * 10**9 // (bucket.bytes_per_second * _TICK_NS)), _U32_MAX)
        for bucket in (own, ceiling)
    ]
    short_rates = (struct.pack("=xB6xI", _ETHERNET, min(rate, _U32_MAX)) for rate in rates)
    rest = struct.pack("=5I", *ticks, _QUANTUM_BYTES, 0, priority)
    return b"".join(
        (
            attribute(_HTB_CLASS, *short_rates, rest),
            number(_HTB_RATE, "Q", rates[0]),
            number(_HTB_CEILING, "Q", rates[1]),
        )
    )


def fifo_options(limit_bytes: int) -> bytes:
    return struct.pack("=I", min(limit_bytes, 2**31 - 1))


def filter_info(preference: int) -> int:
    return preference << 16 | _ALL_PROTOCOLS


def filter_kind(match: Match) -> str:
    return "fw" if match.mark else "flower"


def to_queue_options(match: Match, class_id: int) -> bytes:
    return _keys(match) + number(_FILTER_CLASS, "I", class_id)


def to_link_options(match: Match, traffic_class: int) -> bytes:
    """The priority chooses the gate. The queue is set too, or the socket's own choice would win."""
    edit = attribute(
        _OPTIONS | NESTED,
        attribute(_EDIT, bytes(20)),
        number(_EDIT_PRIORITY, "I", traffic_class),
        number(_EDIT_QUEUE, "H", traffic_class),
    )
    action = attribute(1, attribute(_KIND, b"skbedit\0"), edit)
    return _keys(match) + attribute(_FW_ACTIONS if match.mark else _FLOWER_ACTIONS, action)


def filter_class(options: bytes) -> int:
    return integer(dict(attributes(options)).get(_FILTER_CLASS, bytes(4)))


def _keys(match: Match) -> bytes:
    if match.mark:
        return b""  # The filter's handle is the mark.
    keys, ether_type = number(_FLAGS, "I", _IN_SOFTWARE), 0
    if match.mac:
        keys += attribute(_MAC, match.mac) + attribute(_MAC + 1, b"\xff" * 6)
    elif prefix := match.source or match.destination:
        key = (_SOURCE if match.source else _DESTINATION)[prefix.version]
        keys += attribute(key, prefix.network_address.packed)
        keys += attribute(key + 1, prefix.netmask.packed)
        ether_type = _IP[prefix.version]
    elif match.icmpv6_type:
        keys += number(_IP_PROTOCOL, "B", _ICMPV6) + number(_ICMPV6_TYPE, "B", match.icmpv6_type)
        keys += number(_ICMPV6_TYPE + 1, "B", 0xFF)
        ether_type = _IP[6]
    elif match.is_arp:
        ether_type = _ARP
    return keys + (attribute(_ETHER_TYPE, struct.pack("!H", ether_type)) if ether_type else b"")
