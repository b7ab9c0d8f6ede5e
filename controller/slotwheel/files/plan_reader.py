"""Read a plan or a timeline, whoever made it.

Keys that are not known get only a warning, since any tool may add its own. Whether the tables keep
their promises is for `verify` to say; this checks only their form.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, get_args

from slotwheel.collector import collector_paused
from slotwheel.files import limits
from slotwheel.files.forms import (
    Form,
    Reader,
    as_document,
    describe,
    is_absent,
    items_under,
    name,
    number,
    records_under,
    whole,
)
from slotwheel.files.json_tree import parse_json
from slotwheel.files.source import FilePath, Record, Source
from slotwheel.model import (
    Admission,
    Cell,
    CellEntry,
    FlowSpan,
    InputError,
    Network,
    Plan,
    Rejection,
    Timeline,
)
from slotwheel.model.limits import MAX_SLOT_NS
from slotwheel.model.plan import RejectionKind
from slotwheel.model.wording import quoted

_LARGEST = 2**62
_WHOLE = whole(0, _LARGEST)
_NUMBER = number(_LARGEST)
_KINDS = get_args(RejectionKind)
_SECTIONS = ("format", "admitted", "rejected", "cells", "flows", "stats", "batches", "measured")
_SCHEDULE = ("table", "slices")


def read_plan(path: FilePath, network: Network | None = None) -> Plan | Timeline:
    """Read a plan, or a timeline if the file lists `flows`.

    A plan need claim nothing: a missing utility or delay bound reads as 0, and a missing upper
    bound as infinite. Given the network, the file may leave out the slot too.
    """
    return parse_plan(Source.open(path, limits.MAX_PLAN_BYTES), network)


@collector_paused()
def parse_plan(source: Source, network: Network | None = None) -> Plan | Timeline:
    text = source.text()
    if not text.lstrip().startswith(("{", "[")):
        source.fail("expected a plan or a timeline, which are JSON", 1)
    tree = parse_json(source, text, limits.MAX_PLAN_VALUES)
    top = as_document(source, tree, "a plan or a timeline, with a list under the key 'cells'")
    readers = {"slot_ns": whole(1, MAX_SLOT_NS), "utility": _NUMBER, "upper_bound": _bound}
    required = [] if network else ["slot_ns"]
    claims = Form(source, readers, required=required, others=_SECTIONS, lenient=True).read(top)
    claims.setdefault("slot_ns", network.slot_ns if network else 1)
    result = _timeline(source, top, claims) if "flows" in top else _plan(source, top, claims)
    source.finish()
    return result


def _bound(text: str) -> Any:
    return math.inf if text == "Infinity" else _NUMBER(text)


def _plan(source: Source, top: Record, claims: dict[str, Any]) -> Plan:
    form = Form(source, {"id": name, "delay_bound_slots": _WHOLE}, required=["id"], lenient=True)
    admitted = [
        Admission(values["id"], values.get("delay_bound_slots", 0))
        for values in _entries(source, top, "admitted", form)
    ]
    rejected = [] if is_absent(top.get("rejected")) else list(_rejections(source, top))
    stats = top.get("stats")
    return Plan(
        slot_ns=claims["slot_ns"],
        utility=claims.get("utility", 0),
        upper_bound=claims.get("upper_bound", math.inf),
        admitted=tuple(admitted),
        rejected=tuple(rejected),
        cells=tuple(entry.cell for entry in _cells(source, top, timed=False)),
        stats=_with_numbers(stats) if isinstance(stats, Record) else {},
    )


def _entries(source: Source, top: Record, key: str, form: Form) -> Iterator[dict[str, Any]]:
    """The entries of a list, in which a bare id may stand for a whole one."""
    for item in items_under(source, top, key):
        values = form.read(item if isinstance(item, Record) else Record(id=item))
        if "id" in values:
            yield values


def _rejections(source: Source, top: Record) -> Iterator[Rejection]:
    readers: dict[str, Reader] = {"id": name, "reason": str, "kind": str, "at": str}
    offers = {"least_deadline_ns": _WHOLE, "largest_rate_bps": _WHOLE}
    form = Form(source, {**readers, **offers}, required=["id"], lenient=True)
    for values in _entries(source, top, "rejected", form):
        if values.get("kind") not in _KINDS:
            values.pop("kind", None)
        yield Rejection(**{"reason": "not admitted", **values})


def _with_numbers(value: object) -> Any:
    """The parser leaves every number as text."""
    if isinstance(value, Record):
        return {key: _with_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_numbers, value))
    if isinstance(value, str) and value[:1].isdigit():
        with suppress(InputError):
            return _NUMBER(value)
    return value


def _timeline(source: Source, top: Record, claims: dict[str, Any]) -> Timeline:
    readers = {"id": name, "from_slot": _WHOLE, "until_slot": _WHOLE}
    form = Form(source, readers, required=["id", "from_slot"], lenient=True)
    spans = []
    for record in records_under(source, top, "flows"):
        values = form.read(record)
        if "id" in values and "from_slot" in values:
            spans.append(FlowSpan(**values))
            if values.get("until_slot", _LARGEST) < values["from_slot"]:
                source.complain(record, "until_slot", "must not come before from_slot")
    cells = tuple(_cells(source, top, timed=True))
    return Timeline(slot_ns=claims["slot_ns"], cells=cells, flows=tuple(spans))


def _cells(source: Source, top: Record, *, timed: bool) -> Iterator[CellEntry]:
    required = ["parent", "from_slot"] if timed else ["parent"]
    form = Form(
        source,
        {"parent": name, "from_slot": _WHOLE},
        required=required,
        others=_SCHEDULE,
        lenient=True,
    )
    for record in records_under(source, top, "cells"):
        values = form.read(record)
        if values.get("from_slot") and not timed:
            source.complain(top, "flows", "is missing, though the cells are those of a timeline")
        cell = Cell(values.get("parent", ""), _table(source, record), _slices(source, record))
        yield CellEntry(values.get("from_slot", 0), cell)


def _table(source: Source, cell: Record) -> tuple[str | None, ...]:
    entries: list[Any] = items_under(source, cell, "table")
    if not set(map(type, entries)) <= {str, type(None)}:
        source.complain(cell, "table", "each entry must be a sender's id, or null for an idle slot")
        return (None,)
    return tuple(entries) or (None,)


def _slices(source: Source, cell: Record) -> dict[str, dict[str, int]]:
    slices: dict[str, dict[str, int]] = {}
    senders = cell.get("slices")
    if senders is None:
        return slices
    if not isinstance(senders, Record):
        source.complain(cell, "slices", f"must map senders to slices, not be {describe(senders)}")
        return slices
    for sender, shares in senders.items():
        if not isinstance(shares, Record):
            message = f"{quoted(sender)} must map SLAs to bits, not be {describe(shares)}"
            source.complain_at(source.line_of(senders, sender), "slices", message)
            continue
        bits = slices[sender] = {}
        for sla, amount in shares.items():
            try:
                if not isinstance(amount, str):
                    raise InputError(f"must be a whole number, but is {describe(amount)}")
                bits[sla] = _WHOLE(amount)
            except InputError as error:
                message = f"the slice of {quoted(sla)} at {quoted(sender)}: {error}"
                source.complain_at(source.line_of(shares, sla), "slices", message)
    return slices
