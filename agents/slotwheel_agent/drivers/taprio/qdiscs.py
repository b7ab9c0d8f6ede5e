"""The qdiscs on one interface: taprio for the gate and, behind it, an HTB class for each SLA."""

import errno
import time
from collections.abc import Mapping
from itertools import count

from slotwheel_agent.drivers.taprio import messages as tc
from slotwheel_agent.drivers.taprio.buckets import Bucket
from slotwheel_agent.drivers.taprio.gates import GateList, shut
from slotwheel_agent.drivers.taprio.link import Link
from slotwheel_agent.drivers.taprio.messages import Message
from slotwheel_agent.drivers.taprio.netlink import CREATE_OR_REPLACE, DUMP, Netlink

_TAPRIO = 0x5107 << 16
_UNMARKED = 1
_FIRST, _LAST = 0, 7
_SHUT_NS = 10**6


class Qdiscs:
    """Every method raises `OSError` if the kernel says no."""

    def __init__(self, netlink: Netlink, link: Link) -> None:
        self._netlink, self.link = netlink, link
        # Losing the carrier stops taprio's timer for good. With the count of changes in the
        # shaper's handle, even an agent that was not running then can tell.
        self._htb = (1 + link.carrier_changes % 0x5000) << 16
        self._buckets: dict[int, Bucket] = {}

    def are_in_place(self) -> bool:
        classes = self._dump(tc.GET_CLASS, self._htb)
        return any(found.handle == self._htb | _UNMARKED for found in classes)

    def create(self) -> None:
        """Replace whatever is on the interface with a shut gate."""
        try:
            self._send(tc.DELETE_QDISC, 0, tc.ROOT)
        except OSError as error:
            if error.errno != errno.ENOENT:
                raise
        self._buckets.clear()
        # Adding a child stops the timer too, so it may start only afterwards.
        self.queue(shut(time.time_ns() + 3600 * 10**9, _SHUT_NS))
        self._send(tc.NEW_QDISC, self._htb, _TAPRIO | 1, "htb", tc.htb_options(_UNMARKED))
        self.queue(shut(time.time_ns(), _SHUT_NS))
        line_rate = self.link.speed_mbps * 10**6 // 8
        self._set_class(self._htb | _UNMARKED, Bucket(line_rate, line_rate), _LAST)

    def queue(self, gates: GateList) -> None:
        self.queue_encoded(tc.taprio_options(gates))

    def queue_encoded(self, options: bytes) -> None:
        self._send(tc.NEW_QDISC, _TAPRIO, tc.ROOT, "taprio", options)

    def read_gates(self) -> tuple[GateList | None, GateList | None] | None:
        """The running list and the queued one, or None if they overflow the kernel's answer."""
        try:
            qdiscs = self._dump(tc.GET_QDISC, 0)
        except OSError as error:
            if error.errno != errno.EMSGSIZE:
                raise
            return None
        ours = (found for found in qdiscs if (found.handle, found.kind) == (_TAPRIO, "taprio"))
        return next((tc.gate_lists(found.options) for found in ours), None)

    def shape(self, buckets: Mapping[int, Bucket]) -> None:
        """Give each firewall mark its bucket. The queues of those that stay are kept."""
        if buckets == self._buckets and buckets:
            return
        filters = self._dump(tc.GET_FILTER, self._htb)
        classes = {f.handle: found for f in filters if (found := tc.fw_class(f.options))}
        for mark in classes.keys() - buckets.keys():
            self._send(tc.DELETE_FILTER, mark, self._htb, "fw", info=tc.FILTER_INFO)
            self._send(tc.DELETE_CLASS, classes.pop(mark), self._htb)
            self._buckets.pop(mark, None)
        taken = set(classes.values())
        free = (found for found in count(self._htb | _UNMARKED + 1) if found not in taken)
        for mark, bucket in buckets.items():
            class_id = classes.get(mark) or next(free)
            if self._buckets.get(mark) != bucket:
                self._set_class(class_id, bucket, _FIRST)
            if mark not in classes:
                options = tc.fw_options(class_id)
                self._send(tc.NEW_FILTER, mark, self._htb, "fw", options, tc.FILTER_INFO)
            self._buckets[mark] = bucket

    def _set_class(self, class_id: int, bucket: Bucket, priority: int) -> None:
        quantum = self.link.frame_bytes
        options = tc.htb_class_options(bucket, quantum_bytes=quantum, priority=priority)
        self._send(tc.NEW_CLASS, class_id, self._htb, "htb", options)

    def _send(
        self,
        request: int,
        handle: int,
        parent: int,
        kind: str = "",
        options: bytes = b"",
        info: int = 0,
    ) -> None:
        message = Message(self.link.index, handle, parent, kind, options, info)
        self._netlink.request(request, CREATE_OR_REPLACE if options else 0, message.encode())

    def _dump(self, request: int, parent: int) -> list[Message]:
        query = Message(self.link.index, 0, parent).encode()
        replies = map(tc.decode, self._netlink.request(request, DUMP, query))
        return [reply for reply in replies if reply.interface == self.link.index]
