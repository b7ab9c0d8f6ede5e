"""Traffic control messages, laid out as in the kernel's `pkt_sched.h` and `pkt_cls.h`."""

import struct
from typing import NamedTuple

from slotwheel_agent.drivers.taprio.buckets import Bucket
from slotwheel_agent.drivers.taprio.gates import Gate, GateList
from slotwheel_agent.drivers.taprio.netlink import attribute, attributes, integer, number

NEW_QDISC, DELETE_QDISC, GET_QDISC = 36, 37, 38
NEW_CLASS, DELETE_CLASS, GET_CLASS = 40, 41, 42
NEW_FILTER, DELETE_FILTER, GET_FILTER = 44, 45, 46
ROOT = 0xFFFFFFFF

_TC = struct.Struct("=B3xiIII")  # family, interface, handle, parent, info
_KIND, _OPTIONS = 1, 2

_PRIOMAP, _ENTRIES, _BASE_TIME, _CLOCK, _QUEUED, _CYCLE_TIME = 1, 2, 3, 5, 7, 8
_ENTRY, _GATE_MASK, _INTERVAL = 1, 3, 4
# Slots count from the Unix epoch, so the gates follow CLOCK_REALTIME. On the customary CLOCK_TAI
# they would jump by 37 s whenever a time daemon got round to setting the kernel's TAI offset.
_CLOCK_REALTIME = 0
# One traffic class, which every priority maps to, on the first queue.
_ONE_CLASS = struct.pack("=B16xxH30x32x", 1, 1)

_HTB_CLASS, _HTB_INIT, _HTB_RATE, _HTB_CEILING = 1, 2, 6, 7
_HTB_VERSION, _TICK_NS, _ETHERNET = 3, 64, 1
_FW_CLASS = 1
# A filter's priority, and the protocol that stands for all, in network order.
FILTER_INFO = 1 << 16 | struct.unpack("=H", struct.pack("!H", 3))[0]


class Message(NamedTuple):
    """A qdisc, class or filter."""

    interface: int
    handle: int
    parent: int
    kind: str = ""
    options: bytes = b""
    info: int = 0

    def encode(self) -> bytes:
        head = _TC.pack(0, self.interface, self.handle, self.parent, self.info)
        kind = attribute(_KIND, self.kind.encode(), b"\0") if self.kind else b""
        return head + kind + (attribute(_OPTIONS, self.options) if self.options else b"")


def decode(body: bytes) -> Message:
    _, index, handle, parent, info = _TC.unpack_from(body)
    found = dict(attributes(body[_TC.size :]))
    kind = found.get(_KIND, b"").rstrip(b"\0").decode()
    return Message(index, handle, parent, kind, found.get(_OPTIONS, b""), info)


def taprio_options(gates: GateList) -> bytes:
    encoded = {
        gate: attribute(
            _ENTRY, number(_GATE_MASK, "I", gate.is_open), number(_INTERVAL, "I", gate.interval_ns)
        )
        for gate in set(gates.gates)
    }
    return b"".join(
        (
            attribute(_PRIOMAP, _ONE_CLASS),
            number(_CLOCK, "i", _CLOCK_REALTIME),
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
    gates = (Gate(bool(integer(e[_GATE_MASK]) & 1), integer(e[_INTERVAL])) for e in entries)
    return GateList(integer(found[_BASE_TIME]), integer(found[_CYCLE_TIME]), tuple(gates))


def htb_options(default_class: int) -> bytes:
    return attribute(_HTB_INIT, struct.pack("=5I", _HTB_VERSION, 10, default_class, 0, 0))


def htb_class_options(bucket: Bucket, *, quantum_bytes: int, priority: int) -> bytes:
    rate = bucket.bytes_per_second
    short_rate = struct.pack("=xB6xI", _ETHERNET, min(rate, 2**32 - 1))
    ticks = min(-(-bucket.burst_bytes * 10**9 // (rate * _TICK_NS)), 2**32 - 1)
    rest = struct.pack("=5I", ticks, ticks, quantum_bytes, 0, priority)
    return b"".join(
        (
            attribute(_HTB_CLASS, short_rate, short_rate, rest),
            number(_HTB_RATE, "Q", rate),
            number(_HTB_CEILING, "Q", rate),
        )
    )


def fw_options(class_id: int) -> bytes:
    return number(_FW_CLASS, "I", class_id)


def fw_class(options: bytes) -> int | None:
    found = dict(attributes(options))
    return integer(found[_FW_CLASS]) if _FW_CLASS in found else None
