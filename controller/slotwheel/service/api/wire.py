"""The operator's API, to and from its protobuf messages."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields
from functools import cache, partial
from operator import attrgetter
from typing import Any, TypeVar, cast, get_args

from google.protobuf.descriptor import Descriptor
from google.protobuf.message import Message

from slotwheel.model import (
    Admission,
    Backup,
    Cell,
    CellEntry,
    FlowSpan,
    Management,
    Network,
    NetworkEntry,
    Node,
    Problem,
    Rejection,
    Sla,
    Timeline,
)
from slotwheel.model.plan import RejectionKind
from slotwheel.model.sla import DEFAULT_ERROR_RATE
from slotwheel.service.views import (
    AgentStatus,
    Alarm,
    LinkStatus,
    NetworkChange,
    Note,
    Outcome,
    ReloadPreview,
    SlaState,
    SlaStatus,
    Status,
    StepSummary,
)
from slotwheel_agent.drivers.base import Traffic
from slotwheel_agent.wire import entry_message, read_entry
from slotwheel_api.v1 import controller_pb2 as pb

PROBLEMS_TRAILER = "slotwheel-problems-bin"
NOT_LEADING_TRAILER = "slotwheel-not-leading"
T = TypeVar("T")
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
    return {name: getattr(data, name) for name in _names(data.__class__)}


@cache
def _names(kind: Any) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind))


@cache
def _readers(kind: Any, message: Descriptor) -> dict[str, Callable[[Message], Any]]:
    def reader(field: Any) -> Callable[[Message], Any]:
        if field.is_repeated:
            return lambda message: tuple(getattr(message, field.name))
        return partial(optional, name=field.name) if field.has_presence else attrgetter(field.name)

    known = message.fields_by_name
    return {
        name: reader(known[name])
        for name in _names(kind)
        if name in known and known[name].message_type is None
    }


def _read(kind: type[T], message: Message, /, **given: Any) -> T:
    """Fill a dataclass from the plain fields of the same names, but for those that are `given`."""
    readers = _readers(cast(Any, kind), message.DESCRIPTOR)
    return kind(**{name: read(message) for name, read in readers.items()} | given)


def sla_message(sla: Sla) -> pb.Sla:
    return pb.Sla(**_values(sla))


def read_sla(message: pb.Sla) -> Sla:
    """Without its `count` and `class_name`."""
    utility = message.utility if message.HasField("utility") else 1.0
    return _read(
        Sla,
        message,
        utility=int(utility) if utility.is_integer() else utility,
        error_rate=message.error_rate if message.HasField("error_rate") else DEFAULT_ERROR_RATE,
    )


def outcome_message(outcome: Outcome) -> pb.SubmitResponse:
    message = pb.SubmitResponse(
        slot_ns=outcome.slot_ns,
        changed_cells=outcome.changed_cells,
        displaced=outcome.displaced,
        warnings=outcome.warnings,
    )
    for step in outcome.steps:
        message.steps.add(**_values(step))
    for admission in outcome.admitted:
        message.admitted.add(id=admission.id, delay_bound_slots=admission.delay_bound_slots)
    for rejection in outcome.rejected:
        message.rejected.add(**_values(rejection) | {"kind": f"KIND_{rejection.kind.upper()}"})
    return message


def read_outcome(message: pb.SubmitResponse) -> Outcome:
    return _read(
        Outcome,
        message,
        admitted=tuple(Admission(item.id, item.delay_bound_slots) for item in message.admitted),
        rejected=tuple(
            _read(Rejection, item, kind=_KINDS.get(item.kind, "unavailable"))
            for item in message.rejected
        ),
        steps=tuple(_read(StepSummary, step) for step in message.steps),
    )


def preview_message(preview: ReloadPreview) -> pb.PreviewReloadResponse:
    values = _values(preview)
    values["changes"] = list(map(_values, preview.changes))
    return pb.PreviewReloadResponse(**values)


def read_preview(message: pb.PreviewReloadResponse) -> ReloadPreview:
    changes = tuple(_read(NetworkChange, each) for each in message.changes)
    degraded = dict(sorted(message.degraded.items()))
    return _read(ReloadPreview, message, changes=changes, degraded=degraded)


def problem_message(problem: Problem) -> pb.Problem:
    return pb.Problem(**_values(problem))


def read_problem(message: pb.Problem) -> Problem:
    return _read(Problem, message)


def status_message(status: Status) -> pb.Status:
    message = pb.Status(slot_ns=status.slot_ns, version=status.version)
    for sla in status.slas:
        values = _values(sla)
        values["state"] = f"STATE_{sla.state.upper()}"
        values["terms"] = sla.terms and _values(sla.terms)
        traffic = {name: values.pop(name) for name in _names(Traffic)}
        message.slas.add(**values | {"traffic": traffic})
    for agent in status.agents:
        message.agents.add(**_values(agent) | {"best_effort": _values(agent.best_effort)})
    for note in status.changes:
        message.changes.add(**_values(note))
    for link in status.links:
        message.links.add(**_values(link))
    for alarm in status.alarms:
        message.alarms.add(**_values(alarm))
    return message


def read_status(message: pb.Status) -> Status:
    return _read(
        Status,
        message,
        slas=tuple(map(_read_sla_status, message.slas)),
        agents=tuple(
            _read(AgentStatus, agent, best_effort=_read(Traffic, agent.best_effort))
            for agent in message.agents
        ),
        changes=tuple(_read(Note, note) for note in message.changes),
        links=tuple(_read(LinkStatus, link) for link in message.links),
        alarms=tuple(_read(Alarm, alarm) for alarm in message.alarms),
    )


def _read_sla_status(message: pb.SlaStatus) -> SlaStatus:
    has_terms = message.HasField("terms")
    return _read(
        SlaStatus,
        message,
        state=_STATES.get(message.state, "degraded"),
        terms=read_sla(message.terms) if has_terms else None,
        # Release 0.1.0 sends neither.
        availability=message.availability if has_terms else 1,
        **{name: getattr(message.traffic, name) for name in _names(Traffic)},
    )


def network_message(network: Network) -> pb.Network:
    def with_flag(values: dict[str, Any]) -> dict[str, Any]:
        duplex = values.pop("duplex")
        return values | {"half_duplex": None if duplex is None else duplex == "half"}

    values = with_flag(_values(network))
    values["management"] = network.management and _values(network.management)
    values["nodes"] = [
        with_flag(_values(node)) | {"backups": list(map(_values, node.backups))}
        for node in network.nodes
    ]
    return pb.Network(**values)


def read_network_message(message: pb.Network) -> Network:
    duplex = {None: None, False: "full", True: "half"}
    nodes = tuple(
        _read(
            Node,
            node,
            duplex=duplex[optional(node, "half_duplex")],
            backups=tuple(_read(Backup, backup) for backup in node.backups),
        )
        for node in message.nodes
    )
    management = _read(Management, message.management) if message.HasField("management") else None
    return _read(
        Network, message, nodes=nodes, duplex=duplex[message.half_duplex], management=management
    )


def history_messages(
    slot_ns: int, items: Iterable[CellEntry | FlowSpan | NetworkEntry]
) -> Iterator[pb.GetHistoryResponse]:
    """In parts that a client with gRPC's default limits can take."""
    part, size = pb.GetHistoryResponse(slot_ns=slot_ns), 0
    for item in items:
        if size > _HISTORY_PART_BYTES:
            yield part
            part, size = pb.GetHistoryResponse(slot_ns=slot_ns), 0
        if isinstance(item, FlowSpan):
            sla = item.sla and sla_message(item.sla)
            size += part.flows.add(**_values(item) | {"sla": sla}).ByteSize()
        elif isinstance(item, NetworkEntry):
            network = network_message(item.network)
            size += part.networks.add(**_values(item) | {"network": network}).ByteSize()
        else:
            entry = entry_message(
                item.from_slot, item.cell.table, item.cell.slices, item.cell.downlink_slices
            )
            size += part.cells.add(parent=item.cell.parent, entry=entry).ByteSize()
    yield part


def read_history(parts: Iterable[pb.GetHistoryResponse]) -> Timeline:
    slot_ns, cells, flows = 0, list[CellEntry](), list[FlowSpan]()
    networks: list[NetworkEntry] = []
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
        flows += (
            _read(FlowSpan, span, sla=read_sla(span.sla) if span.HasField("sla") else None)
            for span in part.flows
        )
        networks += (
            _read(NetworkEntry, each, network=read_network_message(each.network))
            for each in part.networks
        )
    return Timeline(
        slot_ns=slot_ns, cells=tuple(cells), flows=tuple(flows), networks=tuple(networks)
    )
