"""The spare bits and idle slots that finished cells have along a route."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from math import lcm
from typing import NamedTuple

from slotwheel.calculus.capacity import Bits, Capacity, device_capacity, node_capacity
from slotwheel.calculus.delay import delay, is_aligned, traffic_of
from slotwheel.calculus.duplex import is_half_duplex_relay
from slotwheel.calculus.flows import directions
from slotwheel.calculus.lengths import lengths_of
from slotwheel.calculus.slots import NO_SLOTS, Slots, grants_in, slots_of, used_in
from slotwheel.calculus.waits import sustained_bits, wait
from slotwheel.model import Cell, Flow, Network
from slotwheel.model.sla import is_management


class FreeCapacity(NamedTuple):
    """The most that one link could give one direction of a new SLA, with nothing moved."""

    parent: str
    sender: str
    down: bool
    own: Slots
    usable: Slots  # its own slots, and the idle ones that it may take
    spare_bits: int

    def most_rate(self) -> int:
        return sustained_bits(self.usable, self.spare_bits)


class Room:
    def __init__(self, network: Network, cell: Callable[[str], Cell]) -> None:
        self.network = network
        self._cell = cell
        self._uplinks: dict[tuple[str, bool, Bits], list[FreeCapacity]] = {}
        self._routes: dict[tuple[object, ...], list[FreeCapacity]] = {}
        self._most_rates: dict[tuple[object, ...], tuple[int, str]] = {}

    def place(self, flow: Flow) -> tuple[object, ...]:
        """SLAs in one place have the same openings. Devices with no slice yet are all alike."""
        cell = self._cell(flow.node)
        is_known = flow.device in cell.slices or flow.device in cell.downlink_slices
        link = flow.link_bits, flow.downlink_bits
        return flow.node, flow.device if is_known or is_management(flow) else None, link, _mix(flow)

    def openings(self, flow: Flow, *, down: bool) -> list[FreeCapacity]:
        """Along the SLA's route, its device first. A half-duplex relay's two may overlap."""
        if (key := (self.place(flow), down)) not in self._routes:
            capacity, mix = device_capacity(self.network, flow), _mix(flow)
            first = self._opening(flow.node, flow.device, capacity, down, mix)
            self._routes[key] = [first, *self._above(flow.node, down, mix)]
        return self._routes[key]

    def full_cell(self, flow: Flow) -> str | None:
        """A cell that cannot carry the SLA's rate."""
        place = self.place(flow)
        for down in directions(flow):
            if (key := (place, down)) not in self._most_rates:
                openings = self.openings(flow, down=down)
                self._most_rates[key] = min((each.most_rate(), each.parent) for each in openings)
            most, parent = self._most_rates[key]
            if (flow.downlink_rate_bits if down else flow.rate_bits) > most:
                return parent
        return None

    def slow_cell(self, flow: Flow) -> str | None:
        """The slowest cell, if all that the route has left could not meet the SLA's deadline."""
        for down in directions(flow):
            openings, traffic = self.openings(flow, down=down), traffic_of(flow, down=down)
            waits = [each.usable.gap for each in openings]
            for hop, (own, onward) in enumerate(pairwise(openings)):
                if is_aligned(self.network, flow, down=down):
                    in_phase = onward.own.gap and wait(own.usable, waits[hop], 1, onward.own)
                    waits[hop] = in_phase or 1
            rate = min(each.most_rate() for each in openings)
            if delay(traffic._replace(loss=None), rate, waits) > traffic.deadline_slots:
                return max(openings, key=lambda each: each.usable.gap).parent
        return None

    def has_idle_slot(self, node: str) -> bool:
        return None in self._cell(node).table

    def _above(self, node: str, down: bool, mix: Bits) -> list[FreeCapacity]:
        if (key := (node, down, mix)) not in self._uplinks:
            found = []
            if (parent := self.network.by_id[node].parent) is not None:
                uplink = self._opening(parent, node, node_capacity(self.network, node), down, mix)
                found = [uplink, *self._above(parent, down, mix)]
            self._uplinks[key] = found
        return self._uplinks[key]

    def _opening(
        self, parent: str, sender: str, capacity: Capacity, down: bool, mix: Bits
    ) -> FreeCapacity:
        cell = self._cell(parent)
        own = grants_in(cell.table)[sender] if sender in cell.table else NO_SLOTS
        up_bits, down_bits = (
            sum(way.get(sender, {}).values()) for way in (cell.slices, cell.downlink_slices)
        )
        spare = capacity.spare_bits((up_bits, down_bits), down=down)
        if all(mix) and not capacity.is_split:  # The other direction needs its part of the airtime.
            spare = -(
                -capacity.grant_bits(mix, (1, 1), (up_bits, down_bits)) * mix[down] // sum(mix)
            )
        return FreeCapacity(parent, sender, down, own, self._usable(cell, sender, own), spare)

    def _usable(self, cell: Cell, sender: str, own: Slots) -> Slots:
        if None not in cell.table:
            return own
        busy = [slots for slots in self._barred(cell.parent, sender) if slots.gap]
        length = len(cell.table)
        for slots in busy:
            if lengths_of(self.network, cell.parent).allows(longer := lcm(length, slots.period)):
                length = longer
        taken = used_in(cell.table).within(length).union(*(slots.within(length) for slots in busy))
        return slots_of(length, own.within(length).union(set(range(length)) - taken))

    def _barred(self, parent: str, sender: str) -> Iterator[Slots]:
        """When a half-duplex parent uses its uplink, and a half-duplex sender its own cell."""
        if is_half_duplex_relay(self.network, parent):
            above = self.network.routes[parent][1]
            yield grants_in(self._cell(above).table).get(parent, NO_SLOTS)
        if is_half_duplex_relay(self.network, sender):
            yield used_in(self._cell(sender).table)


def _mix(flow: Flow) -> Bits:
    """A two-way SLA's rates. All one-way SLAs are alike in this."""
    return (
        (flow.rate_bits, flow.downlink_rate_bits)
        if flow.rate_bits and flow.downlink_rate_bits
        else (0, 0)
    )
