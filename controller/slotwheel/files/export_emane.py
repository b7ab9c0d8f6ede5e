"""A plan as a schedule for EMANE's TDMA radio model.

EMANE calls a radio a NEM and knows it by a number. Each cell gets a frequency of its own.

One of EMANE's slots goes one way, and all are equally long. So where a plan has downlink slices,
each of its slots becomes two: the sender's half, and then the parent's. A link's own split of the
airtime is kept in the data rates. If a 100 Mbit/s link spends 20% of a grant on the uplink, it
sends at 40 Mbit/s in the first half and at 160 Mbit/s in the second.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import lcm

from slotwheel.calculus.capacity import Capacity, bits_per_grant, capacity_of
from slotwheel.model import Cell, InputError, Network, Plan, Problem, Sla
from slotwheel.model.network import NS_PER_SECOND
from slotwheel.model.sla import device_bps, device_downlink_bps

_FORMAT = 1
_NS_PER_US = 1000
_MOST_SLOTS = 65_535
_MOST_RADIOS = 65_534
# A NEM's whole schedule travels in one UDP datagram, less the event's own fields.
_MOST_EVENT_BYTES = 65_507 - 120
# A slot's entries take at most 28 bytes to send and 16 to receive, so any plan then fits an event.
SHARED_PERIOD_SLOTS = 1440
_ADVICE = f"set `table_period: {SHARED_PERIOD_SLOTS}` in the network file, and plan again"
_FIRST_HZ, _BANDWIDTH_HZ = 2_400_000_000, 20_000_000


@dataclass(frozen=True, slots=True)
class _Frame:
    """The plan's `length` slots, each made of `parts` of EMANE's."""

    length: int
    parts: int
    part_us: int
    overhead_us: int

    def rate_for(self, bits: int) -> int:
        return -(-bits * NS_PER_SECOND // ((self.part_us - self.overhead_us) * _NS_PER_US))


@dataclass(frozen=True, slots=True)
class _Link:
    """One direction of the link between a sender and its parent."""

    sender: str
    parent: str
    slots: Sequence[int]  # in the multiframe
    frequency_hz: int
    rate_bps: int
    goes_down: bool = False


@dataclass(frozen=True, slots=True)
class _Duty:
    """One `slot` element: what a NEM does in some slots."""

    nem: int
    slots: Sequence[int]
    action: str
    settings: Mapping[str, int]


class _Radios:
    """Numbers the nodes in file order, then full-duplex relays' second radios, then devices.

    `receiving` has the radio that serves a node's cell, and `sending` the one on its uplink.
    """

    def __init__(self, network: Network, links: Sequence[_Link]) -> None:
        self.names = [(node.id, "node") for node in network.nodes]
        self.receiving = {node.id: nem for nem, node in enumerate(network.nodes, 1)}
        self.sending = dict(self.receiving)
        parents, senders = {link.parent for link in links}, {link.sender for link in links}
        for node in network.nodes:
            if node.id in parents and node.id in senders and not network.is_half_duplex(node.id):
                self._add(node.id, "uplink of")
        for device in sorted(senders - network.by_id.keys()):
            self._add(device, "device")

    def _add(self, name: str, role: str) -> None:
        self.names.append((name, role))
        self.sending[name] = len(self.names)


def emane_xml(network: Network, slas: Sequence[Sla], plan: Plan) -> str:
    """The schedule of a proven plan. Raises `InputError` if EMANE cannot run it."""
    cells = [cell for cell in plan.cells if any(sender is not None for sender in cell.table)]
    frame = _frame(network, cells)
    _refuse(_time_problems(network, cells, frame))
    links = list(_links(network, slas, cells, frame))
    radios = _Radios(network, links)
    # What equals a default is left out of the events, so the busiest link sets the defaults.
    busiest = max(links, key=lambda link: len(link.slots), default=_Link("", "", (), _FIRST_HZ, 1))
    defaults = {"frequency": busiest.frequency_hz, "datarate": busiest.rate_bps}
    duties = list(_duties(links, radios, defaults))
    _refuse(_size_problems(links, radios, duties, frame))
    return "\n".join(_lines(radios, duties, defaults, frame)) + "\n"


def rounding_note(network: Network, plan: Plan) -> str | None:
    frame = _frame(network, plan.cells)
    if (lasts_us := frame.parts * frame.part_us) * _NS_PER_US == network.slot_ns:
        return None
    return (
        f"EMANE counts whole microseconds, so the two halves of a slot last {lasts_us}us together;"
        " a grant still moves the same bits"
    )


def _frame(network: Network, cells: Sequence[Cell]) -> _Frame:
    is_two_way = any(any(cell.downlink_slices.values()) for cell in cells)
    parts = 1 + is_two_way
    lost_ns = network.guard_ns + (network.turnaround_ns if is_two_way else 0)
    return _Frame(
        lcm(*(len(cell.table) for cell in cells)),
        parts,
        network.slot_ns // (parts * _NS_PER_US),
        -(-lost_ns // (parts * _NS_PER_US)),
    )


def _links(
    network: Network, slas: Sequence[Sla], cells: Sequence[Cell], frame: _Frame
) -> Iterator[_Link]:
    devices = {sla.device or sla.id: sla for sla in slas}
    for number, cell in enumerate(cells):
        frequency = _FIRST_HZ + 2 * _BANDWIDTH_HZ * number
        grants: dict[str, list[int]] = defaultdict(list)
        for slot, sender in enumerate(cell.table * (frame.length // len(cell.table))):
            if sender is not None:
                grants[sender].append(slot * frame.parts)
        for sender, slots in grants.items():
            up_bps, down_bps = _capacities(network, cell.parent, sender, devices.get(sender))
            if frame.parts == 1 and network.uplink_share is None:
                yield _Link(sender, cell.parent, slots, frequency, up_bps)
                continue
            whole = bits_per_grant(network, up_bps), bits_per_grant(network, down_bps, down=True)
            up_bits, down_bits = _split(capacity_of(network, *whole), cell, sender)
            if up_bits:
                yield _Link(sender, cell.parent, slots, frequency, frame.rate_for(up_bits))
            if down_bits and frame.parts == 2:
                later, rate = [slot + 1 for slot in slots], frame.rate_for(down_bits)
                yield _Link(sender, cell.parent, later, frequency, rate, goes_down=True)


def _capacities(network: Network, parent: str, sender: str, sla: Sla | None) -> tuple[int, int]:
    if node := network.by_id.get(sender):
        up, down = node.capacity_bps, node.downlink_capacity_bps
    elif sla:
        up, down = device_bps(network, sla), device_downlink_bps(network, sla)
    else:
        node = network.by_id[parent]
        up, down = node.access_capacity_bps, node.access_downlink_capacity_bps
    return up or 0, down or up or 0


def _split(capacity: Capacity, cell: Cell, sender: str) -> tuple[int, int]:
    """What a grant moves each way, with its spare airtime shared out as the slices are."""
    up, down = (sum(way.get(sender, {}).values()) for way in (cell.slices, cell.downlink_slices))
    if capacity.is_split:
        return capacity.up_bits, capacity.down_bits
    if not (up and down):
        return (0, capacity.down_bits) if down else (capacity.up_bits, 0)
    scale = (1 - capacity.turnaround_ns / capacity.airtime_ns) / capacity.airtime(up, down)
    return max(up, round(up * scale)), max(down, round(down * scale))


def _duties(
    links: Sequence[_Link], radios: _Radios, defaults: Mapping[str, int]
) -> Iterator[_Duty]:
    heard: dict[tuple[int, int], list[int]] = defaultdict(list)
    for link in links:
        ends = radios.sending[link.sender], radios.receiving[link.parent]
        source, destination = ends[::-1] if link.goes_down else ends
        settings = {"frequency": link.frequency_hz, "datarate": link.rate_bps}
        differing = {key: value for key, value in settings.items() if value != defaults[key]}
        yield _Duty(source, link.slots, "tx", {**differing, "destination": destination})
        heard[destination, link.frequency_hz] += link.slots
    for (nem, frequency), slots in heard.items():
        if frequency == defaults["frequency"]:
            # Unlisted slots receive on this frequency, but an unlisted NEM gets no schedule.
            yield _Duty(nem, slots[:1], "rx", {})
        else:
            yield _Duty(nem, sorted(slots), "rx", {"frequency": frequency})
    if not links:
        yield from (_Duty(nem, (0,), "idle", {}) for nem in radios.receiving.values())


def _refuse(causes: Iterator[str]) -> None:
    if cause := next(causes, None):
        raise InputError([Problem(f"EMANE cannot run this plan: {cause}")])


def _time_problems(network: Network, cells: Sequence[Cell], frame: _Frame) -> Iterator[str]:
    for name, time_ns in (("slot", network.slot_ns), ("guard", network.guard_ns)):
        if time_ns % _NS_PER_US:
            yield f"it counts whole microseconds, and the {name} is {time_ns:,} ns"
    if frame.part_us <= frame.overhead_us:
        yield "it counts whole microseconds, and half a slot leaves none for data"
    lengths = sorted({len(cell.table) for cell in cells})
    if frame.length > (most := _MOST_SLOTS // frame.parts):
        shown = ", ".join(map(str, lengths[:12])) + (", ..." if lengths[12:] else "")
        yield (
            f"its radios share one frame of at most {most:,} slots, and tables of {shown} "
            f"slots do not repeat together within that; {_ADVICE}"
        )


def _size_problems(
    links: Sequence[_Link], radios: _Radios, duties: Sequence[_Duty], frame: _Frame
) -> Iterator[str]:
    if len(radios.names) > _MOST_RADIOS:
        yield f"it needs {len(radios.names):,} radios, and NEM ids end at {_MOST_RADIOS:,}"
    for link in links:
        if link.rate_bps < frame.rate_for(8):
            yield f"it sends whole bytes, and a slot of {link.sender!r} holds less than one"
    sizes: dict[int, int] = defaultdict(int)
    for duty in duties:
        sizes[duty.nem] += _event_bytes(duty)
    for nem, size in sizes.items():
        if size > _MOST_EVENT_BYTES:
            yield (
                f"the tables repeat together after {frame.length:,} slots, so the schedule of "
                f"{radios.names[nem - 1][0]!r} takes {size:,} bytes, and an event holds "
                f"{_MOST_EVENT_BYTES:,}; {_ADVICE}"
            )


def _event_bytes(duty: _Duty) -> int:
    """The size of the duty's slots in EMANE's protobuf event."""

    def field(value: int) -> int:
        return 1 + max(1, -(-value.bit_length() // 7))

    settings = 2 + sum(map(field, duty.settings.values())) if duty.settings else 0
    wrapper_and_type = 4
    return sum(wrapper_and_type + settings + field(slot) for slot in duty.slots)


def _lines(
    radios: _Radios, duties: Sequence[_Duty], defaults: Mapping[str, int], frame: _Frame
) -> Iterator[str]:
    structure = {
        "frames": 1,
        "slots": frame.length * frame.parts,
        "slotduration": frame.part_us,
        "slotoverhead": frame.overhead_us,
        "bandwidth": _BANDWIDTH_HZ,
    }
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield f"<!-- slotwheel export, format {_FORMAT}. Names are JSON strings."
    for nem, (name, role) in enumerate(radios.names, 1):
        yield f"  NEM {nem}: {role} {_comment_text(name)}"
    if frame.parts == 2:
        yield "  Slot t of the plan is slot 2t here for the uplink, and 2t + 1 for the downlink."
    yield "-->"
    yield "<emane-tdma-schedule>"
    yield f"  <structure{_attributes(structure)}/>"
    yield f"  <multiframe{_attributes({**defaults, 'power': 0, 'class': 0})}>"
    yield '    <frame index="0">'
    for duty in duties:
        slots = ",".join(map(str, duty.slots))
        action = f"<{duty.action}{_attributes(duty.settings)}/>"
        yield f'      <slot index="{slots}" nodes="{duty.nem}">{action}</slot>'
    yield "    </frame>"
    yield "  </multiframe>"
    yield "</emane-tdma-schedule>"


def _attributes(values: Mapping[str, int]) -> str:
    return "".join(f' {name}="{value}"' for name, value in values.items())


def _comment_text(name: str) -> str:
    """XML has no escapes inside a comment, where `--` is illegal; JSON's serve instead."""
    return re.sub(r"[<>&]|(?<=-)-", lambda found: f"\\u{ord(found[0]):04x}", json.dumps(name))
