"""The controller's state, as its callers see it."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from slotwheel.calculus.delay import promised_delay
from slotwheel.model.sla import is_management
from slotwheel.service.core.abilities import cannot_send_down, packet_warning
from slotwheel.service.core.agents import attaching, departures
from slotwheel.service.core.agents.restore import rolled_back_reason
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import SECOND
from slotwheel.service.core.link_status import link_alarms, link_statuses
from slotwheel.service.core.records import Contract
from slotwheel.service.views import AgentStatus, SlaState, SlaStatus, Snapshot, Status
from slotwheel_agent import drivers
from slotwheel_api.v1.schedule_pb2 import Traffic


def status(context: Context) -> Status:
    ledger, held = context.ledger, context.held()
    traffic: dict[str, list[Traffic]] = defaultdict(list)
    for session in context.fleet.sessions.values():
        for name, counted in session.report.traffic.items():
            traffic[name].append(counted)
    absences = _absences(context)
    warnings = {node: _warning(context, node, absences) for node in ledger.network.by_id}
    return Status(
        slot_ns=context.clock.slot_ns,
        version=ledger.head.version,
        slas=tuple(
            _sla(context, c, traffic.get(c.sla.id, []), warnings) for c in _in_force(context)
        ),
        agents=tuple(_agent(context, node, held.get(node, "")) for node in ledger.network.top_down),
        changes=tuple(ledger.notes),
        alarms=(
            *attaching.alarms(context),
            *departures.alarms(context),
            *link_alarms(context),
            *([context.clock_alarm] if context.clock_alarm else []),
        ),
        links=tuple(link_statuses(context)),
    )


def snapshot(context: Context) -> Snapshot:
    ledger, contracts = context.ledger, _in_force(context)
    return Snapshot(
        network=ledger.network,
        slas=tuple(contract.sla for contract in contracts),
        flows=tuple(c.flow for c in contracts if c.sla.id in ledger.promises),
        cells=tuple(ledger.cells.values()),
        rejected=context.last_rejected,
        status=status(context),
        configured=ledger.configured,
    )


def degraded_reasons(context: Context) -> dict[str, str]:
    contracts = context.ledger.unsettled_contracts().items()
    return {n: c.reason for n, c in contracts if c.state == "degraded" and not is_management(c.sla)}


def _in_force(context: Context) -> list[Contract]:
    contracts = context.ledger.contracts
    slot = 0 if context.clock.is_disputed else context.clock.slot
    listed = (contracts[name] for name in sorted(contracts))
    return [each for each in listed if each.in_force(slot) and not is_management(each.sla)]


def _sla(
    context: Context, contract: Contract, traffic: list[Traffic], warnings: Mapping[str, str]
) -> SlaStatus:
    promise = context.ledger.promises.get(contract.sla.id)
    state, reason = state_of(context, contract)
    clock, link, since_slot = context.clock, "", None
    if contract.state == "degraded":
        link, since_slot = contract.link, contract.spans[-1].until_slot
    elif link := _failed_link(context, contract):
        since_slot = context.links.faults[link].slot
    return SlaStatus(
        id=contract.sla.id,
        node=contract.sla.node,
        state=state,
        reason=reason,
        delay_bound_slots=promised_delay(promise) if promise else None,
        deadline_slots=contract.flow.deadline_slots,
        from_slot=contract.spans[-1].from_slot,
        until_slot=contract.expiry_slot,
        terms=contract.sla,
        availability=round(contract.availability(clock.slot, since_slot), 6),
        since_unix_ns=None if since_slot is None else since_slot * clock.slot_ns,
        link=link,
        warning=warnings[contract.sla.node] if state == "active" else "",
        **_totals(traffic),
    )


def _totals(reports: list[Traffic]) -> dict[str, Any]:
    """Each bit is delivered or dropped at one node, but is sent by every node on its way."""
    return {
        name: (max if name in ("worst_delay_slots", "sent_bits") else sum)(
            [getattr(counted, name) for counted in reports]
        )
        for name in (Traffic.DESCRIPTOR.fields_by_name if reports else ())
    }


def _read_traffic(counted: Traffic) -> drivers.Traffic:
    return drivers.Traffic(**{field.name: value for field, value in counted.ListFields()})


def _absences(context: Context) -> dict[str, str]:
    found = {}
    for node, session in context.fleet.sessions.items():
        if session.away_since_ns is not None:
            since = datetime.fromtimestamp(session.away_since_ns // SECOND, UTC)
            found[node] = f"the agent of {node!r} has been away since {since:%Y-%m-%d %H:%M:%S} UTC"
    return found


def _warning(context: Context, access: str, absences: Mapping[str, str]) -> str:
    route = context.route(access)
    warnings = packet_warning(context.ledger, route), *map(absences.get, route)
    return "; ".join(filter(None, warnings))


def _failed_link(context: Context, contract: Contract) -> str:
    """One that the controller has heard of, and has yet to act on."""
    if not context.links.faults:
        return ""
    route = context.route(contract.sla.node)
    return next((node for node in reversed(route) if node in context.links.faults), "")


def state_of(context: Context, contract: Contract) -> tuple[SlaState, str]:
    if contract.state == "degraded":
        return "degraded", contract.reason
    ledger, fleet = context.ledger, context.fleet
    if link := _failed_link(context, contract):
        return "degraded", context.links.faults[link].reason
    move = ledger.head.move
    is_in_doubt = move and not move.is_confirmed and move.first_held_slot <= context.clock.slot
    if move and is_in_doubt and move.holds(contract):
        return "degraded", move.unconfirmed_reason
    if contract.flow.downlink_rate_bits:
        for _, reason in cannot_send_down(ledger, context.route(contract.sla.node)):
            return "degraded", reason
    for node in context.route(contract.sla.node):
        session, caution = fleet.sessions[node], ledger.cautions.get(node)
        if contract.state == "pending":
            if not fleet.has_applied(node):
                return "pending", fleet.problem(node) or f"waiting for the agent of {node!r}"
        elif ledger.radio(node).rolled_back:
            return "degraded", rolled_back_reason(node, ledger.radio(node))
        elif caution is not None and caution.from_slot <= context.clock.slot:
            return "degraded", (
                f"{node!r} has not learned whether its parent switched, "
                "and uses only the slots that it holds in both tables"
            )
        elif session.stream is not None and (
            session.report.clock_fault or (session.refusal and not session.digest)
        ):
            return "degraded", fleet.problem(node)
    return "pending" if contract.state == "pending" else "active", ""


def _agent(context: Context, node: str, problem: str) -> AgentStatus:
    session, radio = context.fleet.sessions[node], context.ledger.radio(node)
    has_devices = context.ledger.network.by_id[node].access_capacity_bps is not None
    unenforced = {
        "slices: an SLA that sends too much can delay others": not radio.limits.enforces_slices,
        "devices' slots: they must keep to the table by other means": has_devices
        and not radio.limits.grants_devices,
    }
    return AgentStatus(
        node=node,
        connected=session.stream is not None,
        in_sync=session.stream is not None
        and context.fleet.has_applied(node)
        and node not in context.ledger.proposals,
        driver=radio.driver,
        version=session.version,
        lag_slots=session.report.lag_slots,
        faults=tuple(session.report.faults),
        cannot_enforce=tuple(what for what, applies in unenforced.items() if applies),
        problem=problem,
        parent=context.ledger.network.by_id[node].parent,
        away_since_unix_ns=session.away_since_ns,
        is_cut_off=context.ledger.first_link_down(node) is not None,
        best_effort=_read_traffic(session.report.best_effort),
    )
