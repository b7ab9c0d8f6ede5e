"""Plans and timelines as JSON."""

from collections.abc import Iterable
from typing import Any

from slotwheel.files.forms import FORMAT
from slotwheel.model import Admission, Cell, Plan, Rejection, Timeline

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
        "flows": [
            {"id": span.id, "from_slot": span.from_slot, "until_slot": span.until_slot}
            for span in timeline.flows
        ],
    }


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
    }
    return {key: value for key, value in fields.items() if value is not None}


def _schedule_json(cell: Cell) -> Json:
    slices = {sender: dict(shares) for sender, shares in cell.slices.items()}
    return {"table": list(cell.table), "slices": slices}
