"""Keeps one interface's qdiscs in step with a config, as its switches come due."""

import time

from slotwheel_agent.config import NodeConfig
from slotwheel_agent.drivers.taprio.buckets import buckets, mark
from slotwheel_agent.drivers.taprio.gates import GateList, Timetable
from slotwheel_agent.drivers.taprio.link import Link, read_link
from slotwheel_agent.drivers.taprio.messages import taprio_options
from slotwheel_agent.drivers.taprio.netlink import Netlink
from slotwheel_agent.drivers.taprio.qdiscs import Qdiscs

# The kernel answers in at most 32 KiB, and leaves out a qdisc that does not fit.
_READABLE_GATES = 840
CHECK_EVERY_NS = 10**9
# How long after its base time a list has surely taken over.
_SWAP_NS = 10**6


class Keeper:
    """Its methods block, one at a time, and raise `OSError` if the kernel says no."""

    def __init__(self, interface: str, notice_ns: int) -> None:
        self._interface, self._notice_ns = interface, notice_ns
        # A list is sent at least this long before it starts.
        self._margin_ns = notice_ns // 4
        self._netlink = Netlink()
        self._qdiscs: Qdiscs | None = None
        self._running: GateList | None = None
        self._queued: GateList | None = None

    def link(self) -> Link:
        return read_link(self._netlink, self._interface)

    def timetable(self, config: NodeConfig, link: Link) -> Timetable:
        return Timetable(config, notice_ns=self._notice_ns, shortest_gate_ns=link.shortest_gate_ns)

    def advance(self, config: NodeConfig | None) -> int:
        """Do what `config` needs now, mending what is amiss. Returns when to call again."""
        qdiscs = self._inspect()
        if config is not None:
            shapes = buckets(config, time.time_ns() // config.slot_ns)
            self._queue_next(qdiscs, self.timetable(config, qdiscs.link))
            qdiscs.shape({mark(sla): bucket for sla, bucket in shapes.items()})
        now_ns = time.time_ns()
        # For a list that is overdue, this backs off.
        swap_ns = abs(self._queued.base_ns - now_ns) + _SWAP_NS if self._queued else CHECK_EVERY_NS
        return now_ns + min(swap_ns, CHECK_EVERY_NS)

    def close(self) -> None:
        self._netlink.close()

    def _inspect(self) -> Qdiscs:
        link = self.link()
        if self._qdiscs is None or self._qdiscs.link != link:
            self._qdiscs = Qdiscs(self._netlink, link)
        if not self._qdiscs.are_in_place():
            self._running = self._queued = None
            self._qdiscs.create()
            time.sleep(2 * _SWAP_NS / 1e9)
        if found := self._qdiscs.read_gates():
            self._running, self._queued = found
        elif self._queued and self._queued.base_ns + _SWAP_NS <= time.time_ns():
            self._running, self._queued = self._queued, None
        return self._qdiscs

    def _queue_next(self, qdiscs: Qdiscs, timetable: Timetable, tries: int = 4) -> None:
        earliest_slot = (time.time_ns() + self._margin_ns) // timetable.slot_ns + 1
        if self._queued and self._queued.base_ns < earliest_slot * timetable.slot_ns:
            return  # It is too late to replace that list, so the next one follows it.
        wanted = timetable.list_after(self._running, earliest_slot)
        if wanted == self._queued:
            return
        # A queued list cannot be withdrawn, only replaced: by the running one, in no hurry.
        wanted = wanted or timetable.list_from(earliest_slot + timetable.notice_slots)
        options = taprio_options(wanted)
        self._wait_for_own_slot(timetable, wanted)
        if wanted.base_ns - time.time_ns() < self._margin_ns // 4:
            # The host stalled. Given a base time in the past, the kernel would hold the list's
            # first entry for a whole cycle.
            if tries == 1:
                raise OSError(0, "this host is too slow for the notice; raise --option notice")
            self._queue_next(qdiscs, timetable, tries - 1)
            return
        qdiscs.queue_encoded(options)
        self._queued = wanted
        self._read_back(qdiscs, wanted)

    def _wait_for_own_slot(self, timetable: Timetable, wanted: GateList) -> None:
        """Queueing a list opens the gate until the current entry ends. Let that be harmless."""
        now_ns, slot_ns = time.time_ns(), timetable.slot_ns
        until_ns = min(wanted.base_ns, self._queued.base_ns) if self._queued else wanted.base_ns
        latest_ns = min(now_ns + self._notice_ns // 2, until_ns - self._margin_ns)
        for slot in range(now_ns // slot_ns + 1, latest_ns // slot_ns + 1):
            if timetable.sends_in(slot):
                time.sleep(max(0, slot * slot_ns - time.time_ns()) / 1e9)
                return

    def _read_back(self, qdiscs: Qdiscs, wanted: GateList) -> None:
        found = qdiscs.read_gates()
        if found is None:
            gates = len(wanted.gates) + (len(self._running.gates) if self._running else 0)
            if self._running and gates <= _READABLE_GATES:
                raise OSError(0, "the gate list cannot be read back")
        elif wanted not in found:
            raise OSError(0, "the gate list read back differs from the one sent")
