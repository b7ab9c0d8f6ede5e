"""What `urr` and the MILPs share: flows on links whose gaps add up, as in the paper's Lemma 1.

None of it is used by the fast DSUM, which these methods are there to check.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from slotwheel.admission.layout import Layout
from slotwheel.model import Cell, Flow, Network

Device = tuple[Flow, ...]
Tables = Mapping[str, Sequence[str]]

# Beyond this many devices, a round robin's size is tried in coarser steps.
_EVERY_SIZE_UP_TO = 32


class SizedFlow(NamedTuple):
    """An admitted flow, and the bits a slot that are reserved for it."""

    flow: Flow
    bits: int


class Candidates:
    """The flows that could fit alone, and the part of the network that they cross."""

    def __init__(self, network: Network, flows: Iterable[Flow]) -> None:
        self.network = network
        self.flows = sorted(
            (flow for flow in flows if _fits_alone(network, flow)),
            key=lambda flow: (terms(flow), flow.id),
        )
        by_device: dict[str, list[Flow]] = defaultdict(list)
        for flow in self.flows:
            by_device[flow.device].append(flow)
        groups: dict[str, dict[object, list[Device]]] = defaultdict(dict)
        for name, own in by_device.items():
            key = terms(own[0]) if len(own) == 1 else name
            groups[own[0].node].setdefault(key, []).append(tuple(own))
        used = {cell for node in groups for cell in network.routes[node]}
        self.top_down = [node for node in network.top_down if node in used]
        # A group is either equal devices with one flow each, or one device with several.
        self.groups = {node: list(groups[node].values()) for node in self.top_down}
        self.children = {
            node: [child for child in network.children[node] if child in used]
            for node in self.top_down
        }

    def degree(self, node: str) -> int:
        return len(self.children[node]) + sum(map(len, self.groups[node]))

    def depth(self, node: str) -> int:
        return len(self.network.routes[node]) - 1


def terms(flow: Flow) -> tuple[int, int, int, int, float]:
    return flow.rate_bits, flow.burst_bits, flow.deadline_slots, flow.link_bits, flow.utility


def _fits_alone(network: Network, flow: Flow) -> bool:
    return bool(from_device((flow,), len(network.routes[flow.node]) - 1, 1))


def worth(sized: Iterable[SizedFlow]) -> tuple[float, int]:
    """Utility, then the number of flows, so that a flow of no utility still counts."""
    utilities = [one.flow.utility for one in sized]
    return sum(utilities), len(utilities)


def from_device(device: Device, spent: int, gap: int) -> list[SizedFlow]:
    """What a device can send at this gap, when the links above it add `spent` slots."""
    sized = [
        # A burst reserved at R adds ceil(burst / R) - 1 slots; take the least R that is in time.
        SizedFlow(flow, max(flow.rate_bits, -(-flow.burst_bits // (spare + 1))))
        for flow in device
        if (spare := flow.deadline_slots - spent - gap) >= 0
    ]
    return within(sized, device[0].link_bits // gap)


def within(sized: list[SizedFlow], room_bits: int) -> list[SizedFlow]:
    """What a link with this many bits a slot keeps: the most utility for a bit first."""
    if sum([one.bits for one in sized]) <= room_bits:
        return sized
    kept = []
    for one in sorted(sized, key=lambda one: -one.flow.utility / one.bits):
        if one.bits <= room_bits:
            room_bits -= one.bits
            kept.append(one)
    return kept


def longest_gap(flow: Flow, spent: int, limit: int) -> int:
    """The longest gap, up to the limit, at which the flow's device can send it. 0 if none."""
    low, high = 0, min(limit, flow.deadline_slots - spent, flow.link_bits // flow.rate_bits)
    if flow.burst_bits <= flow.rate_bits:
        return max(0, high)
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if from_device((flow,), spent, middle) else (low, middle - 1)
    return low


def best_round_robin(groups: list[list[Device]], spent: int, limit: int) -> list[SizedFlow]:
    """For a cell of devices alone. Equal ones give the paper's min(N, tau_v, c / lambda)."""
    ends = {longest_gap(flow, spent, limit) for group in groups for flow in group[0]}
    most = min(sum(map(len, groups)), max(ends))
    sizes = [most] if len(ends) == len(groups[0][0]) == 1 else choices(most, _EVERY_SIZE_UP_TO)
    rounds = (best_senders(device_loads(groups, spent, size), size) for size in sizes if size)
    return max(rounds, key=worth, default=[])


def device_loads(groups: list[list[Device]], spent: int, gap: int) -> list[list[SizedFlow]]:
    """What each device could send. No cell has room for more than `gap` of a kind."""
    return [from_device(device, spent, gap) for group in groups for device in group[:gap]]


def best_senders(loads: list[list[SizedFlow]], count: int) -> list[SizedFlow]:
    if len(loads) > count:
        loads = sorted(loads, key=worth, reverse=True)[:count]
    return [one for load in loads for one in load]


def choices(most: int, every_up_to: int) -> list[int]:
    """The numbers from 1 to `most`: all of the small ones, then ever larger steps."""
    found, number = [], 1
    while number < most:
        found.append(number)
        number += 1 if number < every_up_to else 1 + 4 * number // every_up_to
    return [*found, most] if most > 0 else []


def lay(network: Network, sized: Sequence[SizedFlow], tables: Tables) -> Layout:
    """Cells for these flows. One with no table given is a round robin.

    Senders that carry nothing leave the table, and each slice covers the gap that is then left.
    """
    carried: dict[str, dict[str, dict[str, int]]] = defaultdict(dict)
    for flow, bits in sized:
        sender = flow.device
        for node in network.routes[flow.node]:
            carried[node].setdefault(sender, {})[flow.id] = bits
            sender = node
    cells = {}
    for node, senders in carried.items():
        table = tuple(name for name in tables.get(node, sorted(senders)) if name in senders)
        gaps = gaps_in(table)
        slices = {
            name: {sla: bits * gaps[name] for sla, bits in own.items()}
            for name, own in senders.items()
        }
        cells[node] = Cell(node, table, slices)
    return Layout(cells, {flow.id: bits for flow, bits in sized})


def gaps_in(table: Sequence[str]) -> dict[str, int]:
    last = {name: slot - len(table) for slot, name in enumerate(table)}
    gaps = dict.fromkeys(last, 0)
    for slot, name in enumerate(table):
        gaps[name] = max(gaps[name], slot - last[name])
        last[name] = slot
    return gaps
