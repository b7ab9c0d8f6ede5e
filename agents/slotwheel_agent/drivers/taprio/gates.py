"""Turns the grants of the links on one interface into gate lists. No I/O and no clock.

The kernel swaps lists at the start of the old entry in which the new base time falls, and counts
an entry's last instant as its own. A list based on a slot's edge would so take over a slot early.
Here every slot starts an entry, and each list is based 1 ns into its first slot. The swap then
comes at that slot's edge, or 1 ns after it on a kernel that waits for the base time.
"""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from math import lcm
from typing import NamedTuple

from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.drivers.taprio.egress import Grants
from slotwheel_agent.drivers.taprio.windows import Window

LONGEST_CYCLE_NS = 2**31 - 1
# All entries go in one netlink attribute, of at most 64 KiB.
MOST_GATES = 3200


class Gate(NamedTuple):
    # A bit for each traffic class that may send.
    mask: int
    interval_ns: int


# The entries of each slot of a cycle that is indexed by the global slot.
Share = tuple[tuple[Gate, ...], ...]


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
    return GateList(base_ns, interval_ns, (Gate(0, interval_ns),))


class Timetable:
    """When each gate of one interface is open, through all the switches of one config."""

    def __init__(
        self,
        classes: Mapping[int, Sequence[Grants]],
        *,
        slot_ns: int,
        notice_ns: int,
        shortest_gate_ns: int,
    ) -> None:
        """Raises `Refusal` if the kernel could not hold its lists."""
        self.slot_ns, self._shortest_gate_ns = slot_ns, shortest_gate_ns
        self.notice_slots = -(-notice_ns // slot_ns)
        self._silent: Share = ((Gate(0, slot_ns),),)
        self._starts = [-2]
        self._shares: list[Share] = [self._silent]
        running: dict[int, Grants] = {}
        for start in sorted({grants.from_slot for own in classes.values() for grants in own}):
            running |= {n: g for n, own in classes.items() for g in own if g.from_slot == start}
            if (share := self._share(running)) != self._shares[-1]:
                self._starts.append(start)
                self._shares.append(share)
        self._check_lengths()

    def sends_in(self, slot: int) -> bool:
        return any(gate.mask for gate in self._gates_in(slot))

    def list_after(self, running: GateList | None, earliest_slot: int) -> GateList | None:
        """The list to queue behind `running`, or None if that one is right for good."""
        if running is None or not running.has_edges_every(self.slot_ns):
            # The swap will come at some edge of that list's own, so it must open nothing.
            return self._gate_list(earliest_slot, 1, self._silent)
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

    def _gates_in(self, slot: int) -> tuple[Gate, ...]:
        share = self._shares[self._index(slot)]
        return share[slot % len(share)]

    def _gate_list(self, first_slot: int, slots: int, share: Share | None) -> GateList:
        gates: list[Gate] = []
        for slot in range(first_slot, first_slot + slots):
            gates += share[slot % len(share)] if share else self._gates_in(slot)
        # The first nanosecond moves to the end. The kernel takes no entry that short, so the
        # last one is longer, and is cut by the end of the cycle.
        mask, interval_ns = gates[0]
        gates[0] = Gate(mask, interval_ns - 1)
        gates.append(Gate(mask, self._shortest_gate_ns))
        return GateList(first_slot * self.slot_ns + 1, slots * self.slot_ns, tuple(gates))

    def _share(self, running: Mapping[int, Grants]) -> Share:
        own = [(n, _one_period(g.slots), g.window) for n, g in running.items() if g.window]
        length = lcm(*(len(slots) for _, slots, _ in own))
        if length > MOST_GATES:
            raise Refusal(
                f"the uplink's table and the cell's repeat together only every {length:,} slots; "
                "give the children an interface of their own with --option link.NODE=INTERFACE"
            )
        return tuple(
            _slot_gates(
                tuple((n, window) for n, slots, window in own if slots[slot % len(slots)]),
                self.slot_ns,
                self._shortest_gate_ns + 1,
            )
            for slot in range(length)
        )

    def _check_lengths(self) -> None:
        spelt_out = 2 * self.notice_slots if self.notice_slots > 1 else 1
        if (cycle_ns := max(spelt_out, *map(len, self._shares)) * self.slot_ns) > LONGEST_CYCLE_NS:
            raise Refusal(
                f"a cycle lasts {cycle_ns / 1e9:g} s, and the kernel's longest is 2.147 s; "
                f"set --option longest_table_slots={LONGEST_CYCLE_NS // self.slot_ns or 1} "
                "or shorten the slot"
            )
        for share in self._shares:
            gates = sum(map(len, share))
            if (most := max(gates, gates * spelt_out // len(share))) > MOST_GATES:
                raise Refusal(
                    f"a gate list would have {most:,} entries, and the kernel takes "
                    f"{MOST_GATES:,}; lower --option notice or --option longest_table_slots"
                )


@lru_cache(maxsize=256)
def _slot_gates(
    windows: tuple[tuple[int, Window], ...], slot_ns: int, shortest_ns: int
) -> tuple[Gate, ...]:
    """One slot's entries, for the window of each class that sends in it."""
    # The kernel takes no short entry. A window keeps that far from the slot's edge, or touches it.
    last = slot_ns - shortest_ns
    spans = [
        (1 << n, start and max(start, shortest_ns), end if end == slot_ns else min(end, last))
        for n, (start, end, _) in windows
    ]
    edges = [0]
    for edge in sorted({slot_ns, *(edge for span in spans for edge in span[1:])}):
        if edge - edges[-1] >= shortest_ns or edge == slot_ns:
            edges.append(edge)
    return tuple(
        Gate(sum(bit for bit, start, end in spans if start < to and since < end), to - since)
        for since, to in pairwise(edges)
    )


def _one_period(slots: tuple[bool, ...]) -> tuple[bool, ...]:
    marks = bytes(slots)
    return slots[: (marks + marks).find(marks, 1)]
