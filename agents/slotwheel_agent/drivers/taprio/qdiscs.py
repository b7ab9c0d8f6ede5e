"""The qdiscs on one interface.

clsact   filters that choose each packet's link, and so its traffic class
taprio   a gate for each class
  htb    behind each gate, the link's queues
"""

import errno
import time
from collections.abc import Mapping
from contextlib import suppress

from slotwheel_agent.drivers.taprio import messages as tc
from slotwheel_agent.drivers.taprio.buckets import Bucket
from slotwheel_agent.drivers.taprio.control import Control, Filters
from slotwheel_agent.drivers.taprio.gates import GateList, shut
from slotwheel_agent.drivers.taprio.interface import MOST_CLASSES, Interface
from slotwheel_agent.drivers.taprio.matches import Match
from slotwheel_agent.drivers.taprio.netlink import Netlink
from slotwheel_agent.drivers.taprio.shaper import BEST_EFFORT_CLASS, LINK_CLASS, Shaper

_TAPRIO = 0x5107 << 16
_SHUT_NS = 10**6


class Qdiscs:
    """Times are on the monotonic clock. Every method raises `OSError` if the kernel says no."""

    def __init__(self, netlink: Netlink, interface: Interface) -> None:
        self._control, self.interface = Control(netlink, interface.index), interface
        # Losing the carrier stops taprio's timer for good. With the count of changes in the
        # shapers' handles, even an agent that was not running then can tell.
        first = (1 + interface.carrier_changes % 0x400) * MOST_CLASSES
        self._handles = [first + number << 16 for number in range(interface.classes)]
        self._steering = Filters(self._control, tc.EGRESS, tc.to_link_options)
        self.shapers = self._find_shapers()

    def are_in_place(self) -> bool:
        classes = self._control.dump(tc.GET_CLASS, self._handles[-1])
        return any(found.handle == self._handles[-1] | LINK_CLASS for found in classes)

    def create(self) -> None:
        """Replace whatever is on the interface with shut gates."""
        try:
            self._control.delete(tc.DELETE_QDISC, 0, tc.ROOT)
        except OSError as error:
            if error.errno != errno.ENOENT:
                raise
        # Adding a child stops the timer too, so it may start only afterwards.
        never = tc.gate_options(shut(time.monotonic_ns() + 3600 * 10**9, _SHUT_NS))
        self.queue(tc.class_options(self.interface) + never)
        # Until then every gate is open, so all packets go to the first shaper, which drops them.
        self.steer({Match(): 0})
        for number, handle in enumerate(self._handles):
            options = tc.htb_options(BEST_EFFORT_CLASS)
            self._control.put(tc.NEW_QDISC, handle, _TAPRIO | number + 1, "htb", options)
        self.queue(tc.gate_options(shut(time.monotonic_ns(), _SHUT_NS)))
        # This is last, as the sign that all is in place.
        last, options = self._handles[-1], tc.link_class_options(Bucket(1, 0))
        self._control.put(tc.NEW_CLASS, last | LINK_CLASS, last, "htb", options)
        self.shapers = self._find_shapers()

    def queue(self, options: bytes) -> None:
        options += tc.size_options(self.interface)
        self._control.put(tc.NEW_QDISC, _TAPRIO, tc.ROOT, "taprio", options)

    def read_gates(self) -> tuple[GateList | None, GateList | None] | None:
        """The running list and the queued one, or None if they overflow the kernel's answer."""
        try:
            qdiscs = self._control.dump(tc.GET_QDISC, 0)
        except OSError as error:
            if error.errno != errno.EMSGSIZE:
                raise
            return None
        ours = (found for found in qdiscs if (found.handle, found.kind) == (_TAPRIO, "taprio"))
        return next((tc.gate_lists(found.options) for found in ours), None)

    def steer(self, classes: Mapping[Match, int]) -> None:
        if not self._steering.read():
            with suppress(FileExistsError):
                self._control.put(tc.NEW_QDISC, tc.CLSACT_HANDLE, tc.CLSACT, "clsact", b"")
        self._steering.set(classes)

    def _find_shapers(self) -> list[Shaper]:
        return [Shaper(self._control, own, self.interface.frame_bytes) for own in self._handles]
