"""Reads what a vendor's program prints for the `report` action."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from slotwheel_agent.drivers.base import LinkReport, Report, Traffic

_LARGEST_NUMBER = 2**63 - 1
_MOST_FAULTS, _LONGEST_FAULT = 20, 500


def read_report(output: bytes) -> Report:
    """Raises ValueError, with the cause. Every field is optional, and unknown ones are ignored."""
    try:
        top = _object(json.loads(output), "the report")
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise ValueError(f"it is not JSON: {error}") from None
    faults = top.get("faults") or []
    if not isinstance(faults, list) or not all(isinstance(fault, str) for fault in faults):
        raise ValueError("faults must be a list of strings")
    links, traffic = (_object(top.get(key) or {}, key) for key in ("links", "traffic"))
    return Report(
        links={_text(peer): _link(each, f"link {peer[:80]!r}") for peer, each in links.items()},
        traffic={_text(sla): _traffic(each, f"SLA {sla[:80]!r}") for sla, each in traffic.items()},
        best_effort=_traffic(top.get("best_effort") or {}, "best_effort"),
        faults=tuple(_text(fault[:_LONGEST_FAULT]) for fault in faults[:_MOST_FAULTS]),
    )


def _link(value: object, what: str) -> LinkReport:
    link = _object(value, what)
    is_silent, loss = link.get("is_silent", False), link.get("loss")
    if not isinstance(is_silent, bool):
        raise ValueError(f"is_silent of {what} must be true or false")
    if loss is not None and (type(loss) not in (int, float) or not 0 <= loss <= 1):
        raise ValueError(f"loss of {what} must be from 0 to 1")
    up, down = (_count(link, key, what) for key in ("capacity_bps", "downlink_capacity_bps"))
    if 0 in (up, down):  # A link that carries nothing is down.
        return LinkReport(is_silent=True)
    return LinkReport(is_silent=is_silent, capacity_bps=up, downlink_capacity_bps=down, loss=loss)


def _traffic(value: object, what: str) -> Traffic:
    counters = _object(value, what)
    return Traffic(
        **{each.name: _count(counters, each.name, what) or 0 for each in fields(Traffic)}
    )


def _count(values: Mapping[str, Any], key: str, what: str) -> int | None:
    if (value := values.get(key)) is None:
        return None
    if type(value) not in (int, float) or not 0 <= value <= _LARGEST_NUMBER:
        raise ValueError(f"{key} of {what} must be a number from 0 to {_LARGEST_NUMBER:,}")
    return int(value)


def _object(value: object, what: str) -> Mapping[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{what} must be a JSON object")
    return value


def _text(text: str) -> str:
    """JSON allows half a surrogate pair, which cannot be sent to the controller."""
    return text.encode(errors="replace").decode()
