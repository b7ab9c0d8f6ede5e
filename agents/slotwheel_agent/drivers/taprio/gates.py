"""Turns a node's share of its parent's tables into gate lists. No I/O and no clock.

The kernel swaps lists at the start of the old entry in which the new base time falls, and counts
an entry's last instant as its own. A list based on a slot's edge would so take over a slot early.
Here every slot starts an entry, and each list is based 1 ns into its first slot. The swap then
comes at that slot's edge, or 1 ns after it on a kernel that waits for the base time.
"""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from slotwheel_agent.config import NodeConfig

LONGEST_CYCLE_NS = 2**31 - 1
# All entries go in one netlink attribute, of at most 64 KiB.
MOST_GATES = 3200

# Whether the node sends, for each slot of a cycle that is indexed by the global slot.
Share = tuple[bool, ...]
_SILENT: Share = (False,)


class Gate(NamedTuple):
    is_open: bool
    interval_ns: int


@dataclass(frozen=True, slots=True)
class GateList:
    """`gates` repeat every `cycle_ns` from `base_ns`. The cycle's end cuts the last one short."""

    base_ns: int
    cycle_ns: int
    gates: tuple[Gate, ...]

    def has_edges_every(self, slot_ns: int) -> bool:
        edges = accumulate((gate.interval_ns for gate in self.gates[:-1]), initial=self.base_ns)
        on_slots = sum(edge % slot_ns == 0 for edge in edges)
        return on_slots * slot_ns == self.cycle_ns


def shut(base_ns: int, interval_ns: int) -> GateList:
    return GateList(base_ns, interval_ns, (Gate(False, interval_ns),))


class Timetable:
    """When one node's gate is open, through all the switches of one config."""

    def __init__(self, config: NodeConfig, *, notice_ns: int, shortest_gate_ns: int) -> None:
        self.slot_ns = config.slot_ns
        self._guard_ns = config.guard_ns and max(config.guard_ns, shortest_gate_ns)
        self.open_ns = self.slot_ns - self._guard_ns
        self._shortest_gate_ns = shortest_gate_ns
        self.notice_slots = -(-notice_ns // self.slot_ns)
        self._starts, self._shares = [-1], [_SILENT]
        for entry in config.uplink:
            share = _one_period(tuple(sender == config.node for sender in entry.table))
            if share != self._shares[-1]:
                self._starts.append(entry.from_slot)
                self._shares.append(share)

    @property
    def longest_cycle_ns(self) -> int:
        spelt_out = 2 * self.notice_slots if self.notice_slots > 1 else 1
        return max(spelt_out, *map(len, self._shares)) * self.slot_ns

    def sends_in(self, slot: int) -> bool:
        share = self._shares[self._index(slot)]
        return share[slot % len(share)]

    def list_after(self, running: GateList | None, earliest_slot: int) -> GateList | None:
        """The list to queue behind `running`, or None if that one is right for good."""
        if running is None or not running.has_edges_every(self.slot_ns):
            # The swap will come at some edge of that list's own, so it must open nothing.
            return self._gate_list(earliest_slot, 1, _SILENT)
        index, since = self._index(earliest_slot), running.base_ns // self.slot_ns
        share = self._shares[index]
        if running == self._gate_list(since, len(share), share):
            later = self._starts[index + 1 :]
            return self.list_from(later[0]) if later else None
        if self._is_brief(since) and running == self.list_from(since):
            return self.list_from(max(earliest_slot, since + self.notice_slots))
        return self.list_from(earliest_slot)

    def list_from(self, slot: int) -> GateList:
        if self._is_brief(slot):
            # The kernel queues one list, and there is no time to send another between switches
            # this close. So one list spells them out, for long enough to be replaced at leisure.
            return self._gate_list(slot, 2 * self.notice_slots, None)
        share = self._shares[self._index(slot)]
        return self._gate_list(slot, len(share), share)

    def _index(self, slot: int) -> int:
        return bisect_right(self._starts, slot) - 1

    def _is_brief(self, slot: int) -> bool:
        return self._index(slot) != self._index(slot + self.notice_slots - 1)

    def _gate_list(self, first_slot: int, slots: int, share: Share | None) -> GateList:
        gates = []
        for slot in range(first_slot, first_slot + slots):
            if not (share[slot % len(share)] if share else self.sends_in(slot)):
                gates.append(Gate(False, self.slot_ns))
                continue
            gates.append(Gate(True, self.open_ns))
            if self._guard_ns:
                gates.append(Gate(False, self._guard_ns))
        # The first nanosecond moves to the end. The kernel takes no entry that short, so the
        # last one is longer, and is cut by the end of the cycle.
        is_open, interval_ns = gates[0]
        gates[0] = Gate(is_open, interval_ns - 1)
        gates.append(Gate(is_open, self._shortest_gate_ns))
        return GateList(first_slot * self.slot_ns + 1, slots * self.slot_ns, tuple(gates))


def _one_period(share: Share) -> Share:
    marks = bytes(share)
    return share[: (marks + marks).find(marks, 1)] or _SILENT
