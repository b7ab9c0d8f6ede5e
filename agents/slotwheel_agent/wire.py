"""Configs, limits and counters, to and from their protobuf messages."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict

from slotwheel_agent.config import Entry, Link, Move, NodeConfig, Source, SpareParent
from slotwheel_agent.drivers.base import Limits, Report, Traffic
from slotwheel_api.v1 import agent_pb2, schedule_pb2

Slices = Mapping[str, Mapping[str, int]]


def entry_message(
    from_slot: int, table: Sequence[str | None], slices: Slices, downlink_slices: Slices
) -> schedule_pb2.Entry:
    senders = sorted({*slices, *downlink_slices, *filter(None, set(table))})
    return schedule_pb2.Entry(
        from_slot=from_slot,
        table=numbered(table, senders),
        senders=[sender_message(s, slices.get(s, {}), downlink_slices.get(s, {})) for s in senders],
    )


def numbered(table: Sequence[str | None], senders: Sequence[str]) -> list[int]:
    numbers = {sender: number for number, sender in enumerate((None, *senders))}
    return list(map(numbers.__getitem__, table))


def sender_message(
    name: str, up: Mapping[str, int], down: Mapping[str, int]
) -> schedule_pb2.Sender:
    """Equal slices give equal bytes, whatever the order of their mappings."""
    slas, downlink_slas = sorted(up), sorted(down)
    return schedule_pb2.Sender(
        id=name,
        slas=slas,
        slice_bits=map(up.__getitem__, slas),
        downlink_slas=downlink_slas,
        downlink_slice_bits=map(down.__getitem__, downlink_slas),
    )


def read_entry(message: schedule_pb2.Entry) -> Entry:
    """Raises ValueError if the message contradicts itself."""
    names = (None, *(sender.id for sender in message.senders))
    if not message.table or max(message.table) >= len(names):
        raise ValueError("a table is empty or names an unknown sender")
    return Entry(
        message.from_slot,
        tuple(map(names.__getitem__, message.table)),
        {
            sender.id: dict(zip(sender.slas, sender.slice_bits, strict=True))
            for sender in message.senders
            if sender.slas
        },
        {
            sender.id: dict(zip(sender.downlink_slas, sender.downlink_slice_bits, strict=True))
            for sender in message.senders
            if sender.downlink_slas
        },
    )


def read_config(
    message: agent_pb2.NodeConfig, read: Callable[[schedule_pb2.Entry], Entry] = read_entry
) -> NodeConfig:
    """Raises ValueError if the message contradicts itself."""
    if message.slot_ns <= 0:
        raise ValueError("the slot has no length")
    return NodeConfig(
        node=message.node,
        slot_ns=message.slot_ns,
        guard_ns=message.guard_ns,
        half_duplex=message.half_duplex,
        cell=tuple(map(read, message.cell)),
        uplink=tuple(map(read, message.uplink)),
        sources=tuple(map(_read_source, message.sources)),
        parent=message.parent or None,
        parent_endpoint=message.parent_endpoint,
        uplink_key=message.uplink_key,
        child_keys=dict(message.child_keys),
        downlink_sources=tuple(map(_read_source, message.downlink_sources)),
        turnaround_ns=message.turnaround_ns,
        uplink_share=message.uplink_share or None,
        whole_packets=message.whole_packets,
        packet_size_bits=message.packet_size_bits,
        links={peer: _read_link(link) for peer, link in message.links.items()},
        access=_read_link(message.access) if message.HasField("access") else None,
        spare_parents={
            name: SpareParent(spare.endpoint, spare.key)
            for name, spare in message.spare_parents.items()
        },
        spare_child_keys=dict(message.spare_child_keys),
        move=_read_move(message.move) if message.HasField("move") else None,
    )


class ConfigReader:
    """Successive configs repeat most of their tables, and each is read only once."""

    def __init__(self) -> None:
        self._known: dict[bytes, Entry] = {}

    def read(self, message: agent_pb2.NodeConfig) -> NodeConfig:
        known, self._known = self._known, {}

        def read(entry: schedule_pb2.Entry) -> Entry:
            # The slot is field 1, so it comes first and the rest is the table and slices.
            start = schedule_pb2.Entry(from_slot=entry.from_slot).ByteSize()
            key = entry.SerializeToString()[start:]
            found = self._known[key] = known.get(key) or read_entry(entry)
            return Entry(entry.from_slot, found.table, found.slices, found.downlink_slices)

        return read_config(message, read)


def _read_source(message: agent_pb2.Source) -> Source:
    return Source(
        message.sla,
        message.device,
        message.rate_bits,
        message.burst_bits,
        message.deadline_slots,
        message.from_slot,
        message.until_slot if message.HasField("until_slot") else None,
        tuple(message.addresses),
        message.node,
        message.capacity_bps or None,
        message.held_until_slot,
    )


def _read_move(message: agent_pb2.Move) -> Move:
    old, new = tuple(message.old_route), tuple(message.new_route)
    if min(len(old), len(new)) < 2 or old[0] != new[0]:
        raise ValueError("a move's routes are not those of one node")
    return Move(message.slot, old, new, tuple(message.nodes))


def _read_link(message: agent_pb2.Link) -> Link:
    return Link(message.capacity_bps, message.downlink_capacity_bps, message.loss)


def limits_message(limits: Limits) -> agent_pb2.Limits:
    return agent_pb2.Limits(**asdict(limits))


def read_limits(message: agent_pb2.Limits, driver: str = "") -> Limits:
    # Agents of release 0.1.0 do not say, and of its drivers only taprio sends whole packets.
    cuts_packets = message.cuts_packets if message.HasField("cuts_packets") else driver != "taprio"
    return Limits(
        longest_table_slots=max(0, message.longest_table_slots) or None,
        shortest_slot_ns=message.shortest_slot_ns,
        notice_ns=max(0, message.notice_ns),
        enforces_slices=message.enforces_slices,
        grants_devices=message.grants_devices,
        gates_itself=message.gates_itself,
        sends_down=message.sends_down,
        cuts_packets=cuts_packets,
        most_children=max(0, message.most_children) or None,
        moves_on_time=message.moves_on_time,
    )


def report_message(report: Report, clock_fault: str) -> agent_pb2.Report:
    return agent_pb2.Report(
        lag_slots=report.lag_slots,
        faults=report.faults,
        clock_fault=clock_fault,
        traffic={sla: _traffic_message(counted) for sla, counted in report.traffic.items()},
        links={peer: agent_pb2.LinkReport(**asdict(link)) for peer, link in report.links.items()},
        best_effort=_traffic_message(report.best_effort),
    )


def _traffic_message(counted: Traffic) -> schedule_pb2.Traffic:
    return schedule_pb2.Traffic(**{name: getattr(counted, name) for name in Traffic.__slots__})
