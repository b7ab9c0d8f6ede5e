"""Plans and timelines as JSON."""

from collections.abc import Iterable
from typing import Any

from slotwheel.files.forms import FORMAT
from slotwheel.files.network_writer import network_fields
from slotwheel.files.sla_writer import sla_fields
from slotwheel.model import Admission, Cell, FlowSpan, Plan, Rejection, Slices, Timeline

Json = dict[str, Any]


def plan_json(plan: Plan) -> Json:
    return {
        "format": FORMAT,
        "slot_ns": plan.slot_ns,
        "utility": plan.utility,
        "upper_bound": plan.upper_bound,
        **decisions_json(plan.admitted, plan.rejected),
        "cells": [{"parent": cell.parent, **_schedule_json(cell)} for cell in plan.cells],
        "stats": dict(plan.stats),
    }


def timeline_json(timeline: Timeline) -> Json:
    return {
        "format": FORMAT,
        "slot_ns": timeline.slot_ns,
        "cells": [
            {
                "parent": entry.cell.parent,
                "from_slot": entry.from_slot,
                **_schedule_json(entry.cell),
            }
            for entry in timeline.cells
        ],
        "flows": list(map(_span_json, timeline.flows)),
        "networks": [
            {
                "from_slot": entry.from_slot,
                "network": network_fields(entry.network),
                "down": list(entry.down),
            }
            for entry in timeline.networks
        ],
    }


def _span_json(span: FlowSpan) -> Json:
    fields: Json = {"id": span.id, "from_slot": span.from_slot, "until_slot": span.until_slot}
    if span.is_cut_off:
        fields["is_cut_off"] = True
    if span.held_until_slot:
        fields["held_until_slot"] = span.held_until_slot
    if span.sla is not None:
        fields["terms"] = sla_fields(span.sla)
    return fields


def decisions_json(admitted: Iterable[Admission], rejected: Iterable[Rejection]) -> Json:
    return {
        "admitted": [{"id": a.id, "delay_bound_slots": a.delay_bound_slots} for a in admitted],
        "rejected": [_rejection_json(rejection) for rejection in rejected],
    }


def _rejection_json(rejection: Rejection) -> Json:
    fields = {
        "id": rejection.id,
        "reason": rejection.reason,
        "kind": rejection.kind,
        "at": rejection.at,
        "least_deadline_ns": rejection.least_deadline_ns,
        "largest_rate_bps": rejection.largest_rate_bps,
        "largest_downlink_rate_bps": rejection.largest_downlink_rate_bps,
        "least_error_rate": rejection.least_error_rate,
        "release_to_fit": list(rejection.release_to_fit) or None,
    }
    return {key: value for key, value in fields.items() if value is not None}


def _schedule_json(cell: Cell) -> Json:
    return {
        "table": list(cell.table),
        "slices": _slices_json(cell.slices),
        "downlink_slices": _slices_json(cell.downlink_slices),
    }


def _slices_json(slices: Slices) -> Json:
    return {peer: dict(shares) for peer, shares in slices.items()}
