"""The operator's API, to and from its protobuf messages."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, fields
from typing import Any, get_args

from google.protobuf.message import Message

from slotwheel.model import (
    Admission,
    Cell,
    CellEntry,
    FlowSpan,
    Network,
    Node,
    Problem,
    Rejection,
    Sla,
    Timeline,
)
from slotwheel.model.plan import RejectionKind
from slotwheel.service.views import (
    AgentStatus,
    Note,
    Outcome,
    SlaState,
    SlaStatus,
    Status,
    StepSummary,
)
from slotwheel_agent.wire import entry_message, read_entry
from slotwheel_api.v1 import controller_pb2 as pb
from slotwheel_api.v1.schedule_pb2 import Traffic

PROBLEMS_TRAILER = "slotwheel-problems-bin"
_COUNTERS = ("delivered_bits", "late_bits", "dropped_bits", "worst_delay_slots")
_HISTORY_PART_BYTES = 2**20
# A later controller may send other values. Each is read as the one that promises least.
_KINDS: dict[int, RejectionKind] = {
    pb.Rejection.Kind.Value(f"KIND_{kind.upper()}"): kind for kind in get_args(RejectionKind)
}
_STATES: dict[int, SlaState] = {
    pb.SlaStatus.State.Value(f"STATE_{state.upper()}"): state for state in get_args(SlaState)
}


def optional(message: Message, name: str) -> Any:
    return getattr(message, name) if message.HasField(name) else None


def _values(data: Any) -> dict[str, Any]:
    return {field.name: getattr(data, field.name) for field in fields(data)}


def sla_message(sla: Sla) -> pb.Sla:
    return pb.Sla(**_values(sla))


def read_sla(message: pb.Sla) -> Sla:
    """Without its `count` and `class_name`."""
    utility = message.utility if message.HasField("utility") else 1.0
    return Sla(
        message.id,
        message.node,
        rate_bps=message.rate_bps,
        deadline_ns=message.deadline_ns,
        burst_bits=optional(message, "burst_bits"),
        utility=int(utility) if utility.is_integer() else utility,
        duration_ns=optional(message, "duration_ns"),
        device=optional(message, "device"),
        capacity_bps=optional(message, "capacity_bps"),
    )


def outcome_message(outcome: Outcome) -> pb.SubmitResponse:
    message = pb.SubmitResponse(slot_ns=outcome.slot_ns, changed_cells=outcome.changed_cells)
    for step in outcome.steps:
        message.steps.add(**_values(step))
    for admission in outcome.admitted:
        message.admitted.add(id=admission.id, delay_bound_slots=admission.delay_bound_slots)
    for rejection in outcome.rejected:
        message.rejected.add(**_values(rejection) | {"kind": f"KIND_{rejection.kind.upper()}"})
    return message


def read_outcome(message: pb.SubmitResponse) -> Outcome:
    return Outcome(
        slot_ns=message.slot_ns,
        admitted=tuple(Admission(item.id, item.delay_bound_slots) for item in message.admitted),
        rejected=tuple(
            Rejection(
                item.id,
                item.reason,
                _KINDS.get(item.kind, "unavailable"),
                optional(item, "at"),
                optional(item, "least_deadline_ns"),
                optional(item, "largest_rate_bps"),
            )
            for item in message.rejected
        ),
        changed_cells=tuple(message.changed_cells),
        steps=tuple(
            StepSummary(
                tuple(step.new_tables), tuple(step.new_slices), step.wait_slots, step.moved_slas
            )
            for step in message.steps
        ),
    )


def problem_message(problem: Problem) -> pb.Problem:
    return pb.Problem(**_values(problem))


def read_problem(message: pb.Problem) -> Problem:
    places = (optional(message, name) for name in ("field", "subject", "file", "line"))
    return Problem(message.message, *places)


def status_message(status: Status) -> pb.Status:
    message = pb.Status(slot_ns=status.slot_ns, version=status.version)
    for sla in status.slas:
        values = _values(sla)
        values["state"] = f"STATE_{sla.state.upper()}"
        traffic = Traffic(**{name: values.pop(name) for name in _COUNTERS})
        message.slas.add(**values, traffic=traffic)
    for agent in status.agents:
        message.agents.add(**_values(agent))
    for note in status.changes:
        message.changes.add(**asdict(note))
    return message


def read_status(message: pb.Status) -> Status:
    return Status(
        slot_ns=message.slot_ns,
        version=message.version,
        slas=tuple(map(_read_sla_status, message.slas)),
        agents=tuple(
            AgentStatus(
                node=agent.node,
                connected=agent.connected,
                in_sync=agent.in_sync,
                driver=agent.driver,
                version=agent.version,
                lag_slots=agent.lag_slots,
                faults=tuple(agent.faults),
                cannot_enforce=tuple(agent.cannot_enforce),
                problem=agent.problem,
            )
            for agent in message.agents
        ),
        changes=tuple(Note(n.unix_ns, n.kind, n.caller, n.text) for n in message.changes),
    )


def _read_sla_status(message: pb.SlaStatus) -> SlaStatus:
    return SlaStatus(
        id=message.id,
        node=message.node,
        state=_STATES.get(message.state, "degraded"),
        reason=message.reason,
        delay_bound_slots=optional(message, "delay_bound_slots"),
        deadline_slots=message.deadline_slots,
        from_slot=optional(message, "from_slot"),
        until_slot=optional(message, "until_slot"),
        **{name: getattr(message.traffic, name) for name in _COUNTERS},
    )


def network_message(network: Network) -> pb.Network:
    def with_flag(values: dict[str, Any]) -> dict[str, Any]:
        duplex = values.pop("duplex")
        return values | {"half_duplex": None if duplex is None else duplex == "half"}

    values = with_flag(_values(network))
    values["nodes"] = [pb.Node(**with_flag(_values(node))) for node in network.nodes]
    return pb.Network(**values)


def read_network(message: pb.Network) -> Network:
    duplex: dict[bool | None, Any] = {None: None, False: "full", True: "half"}
    return Network(
        slot_ns=message.slot_ns,
        nodes=tuple(
            Node(
                node.id,
                optional(node, "parent"),
                capacity_bps=optional(node, "capacity_bps"),
                access_capacity_bps=optional(node, "access_capacity_bps"),
                duplex=duplex[optional(node, "half_duplex")],
                max_table_slots=optional(node, "max_table_slots"),
            )
            for node in message.nodes
        ),
        max_table_slots=message.max_table_slots,
        duplex=duplex[message.half_duplex],
        guard_ns=message.guard_ns,
        margin_ns=message.margin_ns,
        packet_size_bits=message.packet_size_bits,
        alignment=message.alignment,
    )


def history_messages(
    slot_ns: int, items: Iterable[CellEntry | FlowSpan]
) -> Iterator[pb.GetHistoryResponse]:
    """In parts that a client with gRPC's default limits can take."""
    part, size = pb.GetHistoryResponse(slot_ns=slot_ns), 0
    for item in items:
        if size > _HISTORY_PART_BYTES:
            yield part
            part, size = pb.GetHistoryResponse(slot_ns=slot_ns), 0
        if isinstance(item, FlowSpan):
            size += part.flows.add(**_values(item)).ByteSize()
        else:
            entry = entry_message(
                item.from_slot, item.cell.table, item.cell.slices, item.cell.downlink_slices
            )
            size += part.cells.add(parent=item.cell.parent, entry=entry).ByteSize()
    yield part


def read_history(parts: Iterable[pb.GetHistoryResponse]) -> Timeline:
    slot_ns, cells, flows = 0, list[CellEntry](), list[FlowSpan]()
    for part in parts:
        slot_ns = part.slot_ns
        for item in part.cells:
            entry = read_entry(item.entry)
            cells.append(
                CellEntry(
                    entry.from_slot,
                    Cell(item.parent, entry.table, entry.slices, entry.downlink_slices),
                )
            )
        flows += (FlowSpan(f.id, f.from_slot, optional(f, "until_slot")) for f in part.flows)
    return Timeline(slot_ns=slot_ns, cells=tuple(cells), flows=tuple(flows))
