"""Keeps one interface's qdiscs in step with a config, as its switches come due."""

import json
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from slotwheel_agent.config import NodeConfig
from slotwheel_agent.drivers.base import Traffic
from slotwheel_agent.drivers.taprio.buckets import queues
from slotwheel_agent.drivers.taprio.clocks import read_offset
from slotwheel_agent.drivers.taprio.egress import MANAGEMENT
from slotwheel_agent.drivers.taprio.gates import GateList, Timetable
from slotwheel_agent.drivers.taprio.interface import Interface, read_interface
from slotwheel_agent.drivers.taprio.layout import Layout
from slotwheel_agent.drivers.taprio.matches import Match, queue_matches
from slotwheel_agent.drivers.taprio.messages import gate_options
from slotwheel_agent.drivers.taprio.netlink import Netlink
from slotwheel_agent.drivers.taprio.qdiscs import Qdiscs
from slotwheel_agent.drivers.taprio.settings import Settings
from slotwheel_agent.drivers.taprio.shaper import BEST_EFFORT

# The kernel answers in at most 32 KiB, and leaves out a qdisc that does not fit.
_READABLE_GATES = 820
_CHECK_EVERY_NS = 10**9
# How often the carrier and the clock are looked at.
WATCH_EVERY_NS = 10**8
# How long after its base time a list has surely taken over.
_SWAP_NS = 10**6


class Keeper:
    """Its methods block, one at a time, and raise `OSError` if the kernel says no.

    Its gate lists are on the wall clock, and are moved to the monotonic one for the kernel.
    """

    def __init__(self, name: str, settings: Settings, state_dir: Path) -> None:
        self._name, self._settings, self._notice_ns = name, settings, settings.notice_ns
        # A list is sent at least this long before it starts.
        self._margin_ns = settings.notice_ns // 4
        self._netlink = Netlink()
        self._qdiscs: Qdiscs | None = None
        self._layout: Layout | None = None
        self._running: GateList | None = None
        self._queued: GateList | None = None
        self._ahead_ns = read_offset().ahead_ns
        self._due_ns = 0
        self._classes_file = state_dir / f"classes-{name.encode().hex()}.json"
        self._classes = _read_classes(self._classes_file)
        # The name under which each class's management queue is reported.
        self._managed: dict[int, str] = {}
        # Other threads read these two, so each is replaced and never changed.
        self.has_carrier = True
        self.traffic: Mapping[str, Traffic] = {}

    def interface(self) -> Interface:
        try:
            found = read_interface(self._netlink, self._name)
        except OSError:
            self.has_carrier = False
            raise
        self.has_carrier = found.has_carrier
        return found

    def check(self, config: NodeConfig) -> None:
        # Without a carrier the kernel knows no speed, so there is nothing to judge by.
        if (interface := self.interface()).has_carrier:
            self._lay_out(config, interface)

    def watch(self, config: NodeConfig | None) -> float:
        """Advance if anything is due or has changed. Returns the seconds until the next call."""
        is_same = self._qdiscs is not None and self._qdiscs.interface == self.interface()
        is_due = time.monotonic_ns() >= self._due_ns
        if is_due or not is_same or not read_offset().agrees_with(self._ahead_ns):
            self.advance(config)
        return min(self._due_ns - time.monotonic_ns(), WATCH_EVERY_NS) / 1e9

    def advance(self, config: NodeConfig | None) -> None:
        """Do what `config` needs now, mending what is amiss."""
        self._due_ns = 0
        qdiscs = self._inspect(config)
        self._count(qdiscs)
        if config is not None and qdiscs.interface.has_carrier:
            layout = self._layout = self._lay_out(config, qdiscs.interface)
            self._queue_next(qdiscs, layout.timetable)
            self._shape(qdiscs, layout)
        wait_ns = _CHECK_EVERY_NS
        if self._queued:
            # For a list that is overdue, this backs off.
            wait_ns = min(wait_ns, abs(self._queued.base_ns - time.time_ns()) + _SWAP_NS)
        self._due_ns = time.monotonic_ns() + wait_ns

    def close(self) -> None:
        self._netlink.close()

    def _lay_out(self, config: NodeConfig, interface: Interface) -> Layout:
        if self._layout and self._layout.config is config and self._layout.interface == interface:
            return self._layout
        return Layout(config, self._settings, self._name, interface, self._classes)

    def _inspect(self, config: NodeConfig | None) -> Qdiscs:
        interface, is_first = self.interface(), self._qdiscs is None
        if self._qdiscs is None or self._qdiscs.interface != interface:
            self._qdiscs = Qdiscs(self._netlink, interface)
        if not self._qdiscs.are_in_place():
            self._running = self._queued = None
            self._qdiscs.create()
            time.sleep(2 * _SWAP_NS / 1e9)
        if not (offset := read_offset()).agrees_with(self._ahead_ns):
            self._set_offset(offset.ahead_ns)
        if found := self._qdiscs.read_gates():
            self._running, self._queued = (_moved(gates, self._ahead_ns) for gates in found)
        elif self._queued and self._queued.base_ns + _SWAP_NS <= time.time_ns():
            self._running, self._queued = self._queued, None
        if is_first and config is not None and self._running is not None:
            # An earlier agent read the offset a little differently. With its figure, its list is
            # seen to be right.
            half_ns = config.slot_ns // 2
            error_ns = (self._running.base_ns - 1 + half_ns) % config.slot_ns - half_ns
            if offset.agrees_with(self._ahead_ns - error_ns):
                self._set_offset(self._ahead_ns - error_ns)
        return self._qdiscs

    def _set_offset(self, ahead_ns: int) -> None:
        step_ns, self._ahead_ns = ahead_ns - self._ahead_ns, ahead_ns
        self._running, self._queued = _moved(self._running, step_ns), _moved(self._queued, step_ns)

    def _shape(self, qdiscs: Qdiscs, layout: Layout) -> None:
        config, settings = layout.config, self._settings
        slot = time.time_ns() // config.slot_ns
        names = {BEST_EFFORT}
        for number, shaper in enumerate(qdiscs.shapers):
            if (egress := layout.egresses.get(number)) is None:
                shaper.shape(None, {})
                continue
            own = queues(config, egress, slot, settings.queue_ns)
            shaper.shape(own, queue_matches(egress, [*own.slas, *own.managed], settings.management))
            self._managed[number] = MANAGEMENT + egress.child if own.managed else BEST_EFFORT
            names |= {*own.slas, self._managed[number]}
        qdiscs.steer(layout.steering or {Match(): 0})
        self.traffic = {name: self.traffic.get(name, Traffic()) for name in names}
        if layout.classes != self._classes:
            self._classes = layout.classes
            # Without the file, a restart may deal the classes afresh, and lose what is queued.
            with suppress(OSError):
                self._classes_file.write_text(json.dumps(self._classes))

    def _count(self, qdiscs: Qdiscs) -> None:
        traffic = dict(self.traffic)
        for number, shaper in enumerate(qdiscs.shapers):
            for queue, news in shaper.news():
                name = self._managed.get(number, BEST_EFFORT) if queue == MANAGEMENT else queue
                down = self._layout is not None and self._layout.sends_down(number)
                news_down = replace(news, downlink_dropped_bits=news.dropped_bits * down)
                traffic[name] = added(traffic.get(name, Traffic()), news_down)
        self.traffic = traffic

    def _queue_next(self, qdiscs: Qdiscs, timetable: Timetable, tries: int = 4) -> None:
        earliest_slot = (time.time_ns() + self._margin_ns) // timetable.slot_ns + 1
        if self._queued and self._queued.base_ns < earliest_slot * timetable.slot_ns:
            return  # It is too late to replace that list, so the next one follows it.
        wanted = timetable.list_after(self._running, earliest_slot)
        if wanted == self._queued:
            return
        # A queued list cannot be withdrawn, only replaced: by the running one, in no hurry.
        wanted = wanted or timetable.list_from(earliest_slot + timetable.notice_slots)
        options = gate_options(replace(wanted, base_ns=wanted.base_ns - self._ahead_ns))
        self._wait_for_own_slot(timetable, wanted)
        if wanted.base_ns - time.time_ns() < self._margin_ns // 4:
            # The host stalled. Given a base time in the past, the kernel would hold the list's
            # first entry for a whole cycle.
            if tries == 1:
                raise OSError(0, "this host is too slow for the notice; raise --option notice")
            self._queue_next(qdiscs, timetable, tries - 1)
            return
        qdiscs.queue(options)
        self._queued = wanted
        self._read_back(qdiscs, wanted)

    def _wait_for_own_slot(self, timetable: Timetable, wanted: GateList) -> None:
        """Queueing a list opens every gate until the current entry ends. Let that be harmless."""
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
        elif _moved(wanted, -self._ahead_ns) not in found:
            raise OSError(0, "the gate list read back differs from the one sent")


def added(one: Traffic, other: Traffic) -> Traffic:
    return Traffic(
        sent_bits=one.sent_bits + other.sent_bits,
        dropped_bits=one.dropped_bits + other.dropped_bits,
        downlink_dropped_bits=one.downlink_dropped_bits + other.downlink_dropped_bits,
    )


def _moved(gates: GateList | None, by_ns: int) -> GateList | None:
    return gates and replace(gates, base_ns=gates.base_ns + by_ns)


def _read_classes(file: Path) -> dict[str, int]:
    with suppress(OSError, ValueError, TypeError, AttributeError):
        found = {peer: abs(int(number)) for peer, number in json.loads(file.read_text()).items()}
        if len(set(found.values())) == len(found):
            return found
    return {}
