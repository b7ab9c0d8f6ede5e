"""A plan as a schedule for EMANE's TDMA radio model.

EMANE calls a radio a NEM and knows it by a number. Each cell gets a frequency of its own.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import lcm

from slotwheel.calculus.capacity import bits_per_grant
from slotwheel.model import Cell, InputError, Network, Plan, Problem, Sla

_FORMAT = 1
_NS_PER_US = 1000
_MOST_SLOTS = 65_535
_MOST_RADIOS = 65_534
# A NEM's whole schedule travels in one UDP datagram, less the event's own fields.
_MOST_EVENT_BYTES = 65_507 - 120
_ADVICE = "plan again with a lower max_table_slots; at 10, any tables repeat within 2,520 slots"
_FIRST_HZ, _BANDWIDTH_HZ = 2_400_000_000, 20_000_000


@dataclass(frozen=True, slots=True)
class _Link:
    sender: str
    parent: str
    slots: Sequence[int]  # in the multiframe
    frequency_hz: int
    rate_bps: int


@dataclass(frozen=True, slots=True)
class _Duty:
    """One `slot` element: what a NEM does in some slots."""

    nem: int
    slots: Sequence[int]
    action: str
    settings: Mapping[str, int]


class _Radios:
    """Numbers the nodes in file order, then full-duplex relays' second radios, then devices."""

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
    _refuse(_time_problems(network, cells))
    length = lcm(*(len(cell.table) for cell in cells))
    links = list(_links(network, slas, cells, length))
    radios = _Radios(network, links)
    # What equals a default is left out of the events, so the busiest link sets the defaults.
    busiest = max(links, key=lambda link: len(link.slots), default=_Link("", "", (), _FIRST_HZ, 1))
    defaults = {"frequency": busiest.frequency_hz, "datarate": busiest.rate_bps}
    duties = list(_duties(links, radios, defaults))
    _refuse(_size_problems(network, links, radios, duties, length))
    return "\n".join(_lines(network, radios, duties, defaults, length)) + "\n"


def _links(
    network: Network, slas: Sequence[Sla], cells: Sequence[Cell], length: int
) -> Iterator[_Link]:
    own_rates = {sla.device or sla.id: sla.capacity_bps for sla in slas}
    for number, cell in enumerate(cells):
        grants: dict[str, list[int]] = defaultdict(list)
        for slot, sender in enumerate(cell.table * (length // len(cell.table))):
            if sender is not None:
                grants[sender].append(slot)
        for sender, slots in grants.items():
            if sender in network.by_id:
                rate = network.by_id[sender].capacity_bps
            else:
                rate = own_rates.get(sender) or network.by_id[cell.parent].access_capacity_bps
            frequency = _FIRST_HZ + 2 * _BANDWIDTH_HZ * number
            yield _Link(sender, cell.parent, slots, frequency, rate or 0)


def _duties(
    links: Sequence[_Link], radios: _Radios, defaults: Mapping[str, int]
) -> Iterator[_Duty]:
    heard: dict[tuple[int, int], list[int]] = defaultdict(list)
    for link in links:
        parent = radios.receiving[link.parent]
        settings = {"frequency": link.frequency_hz, "datarate": link.rate_bps}
        differing = {key: value for key, value in settings.items() if value != defaults[key]}
        sender = radios.sending[link.sender]
        yield _Duty(sender, link.slots, "tx", {**differing, "destination": parent})
        heard[parent, link.frequency_hz] += link.slots
    for (parent, frequency), slots in heard.items():
        if frequency == defaults["frequency"]:
            # Unlisted slots receive on this frequency, but an unlisted NEM gets no schedule.
            yield _Duty(parent, slots[:1], "rx", {})
        else:
            yield _Duty(parent, sorted(slots), "rx", {"frequency": frequency})
    if not links:
        yield from (_Duty(nem, (0,), "idle", {}) for nem in radios.receiving.values())


def _refuse(causes: Iterator[str]) -> None:
    if cause := next(causes, None):
        raise InputError([Problem(f"EMANE cannot run this plan: {cause}")])


def _time_problems(network: Network, cells: Sequence[Cell]) -> Iterator[str]:
    for name, time_ns in (("slot", network.slot_ns), ("guard", network.guard_ns)):
        if time_ns % _NS_PER_US:
            yield f"it counts whole microseconds, and the {name} is {time_ns:,} ns"
    lengths = sorted({len(cell.table) for cell in cells})
    if lcm(*lengths) > _MOST_SLOTS:
        shown = ", ".join(map(str, lengths[:12])) + (", ..." if lengths[12:] else "")
        yield (
            f"its radios share one frame of at most {_MOST_SLOTS:,} slots, and tables of {shown} "
            f"slots do not repeat together within that; {_ADVICE}"
        )


def _size_problems(
    network: Network, links: Sequence[_Link], radios: _Radios, duties: Sequence[_Duty], length: int
) -> Iterator[str]:
    if len(radios.names) > _MOST_RADIOS:
        yield f"it needs {len(radios.names):,} radios, and NEM ids end at {_MOST_RADIOS:,}"
    for link in links:
        if bits_per_grant(network, link.rate_bps) < 8:
            yield f"it sends whole bytes, and a slot of {link.sender!r} holds less than one"
    sizes: dict[int, int] = defaultdict(int)
    for duty in duties:
        sizes[duty.nem] += _event_bytes(duty)
    for nem, size in sizes.items():
        if size > _MOST_EVENT_BYTES:
            yield (
                f"the tables repeat together after {length:,} slots, so the schedule of "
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
    network: Network,
    radios: _Radios,
    duties: Sequence[_Duty],
    defaults: Mapping[str, int],
    length: int,
) -> Iterator[str]:
    structure = {
        "frames": 1,
        "slots": length,
        "slotduration": network.slot_ns // _NS_PER_US,
        "slotoverhead": network.guard_ns // _NS_PER_US,
        "bandwidth": _BANDWIDTH_HZ,
    }
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield f"<!-- slotwheel export, format {_FORMAT}. Names are JSON strings."
    for nem, (name, role) in enumerate(radios.names, 1):
        yield f"  NEM {nem}: {role} {_comment_text(name)}"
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
