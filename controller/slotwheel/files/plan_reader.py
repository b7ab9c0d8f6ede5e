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
    truth,
    whole,
)
from slotwheel.files.json_tree import parse_json
from slotwheel.files.networks import network_from
from slotwheel.files.slas import sla_reader
from slotwheel.files.source import FilePath, Record, SourceFile
from slotwheel.model import (
    Admission,
    Cell,
    CellEntry,
    FlowSpan,
    InputError,
    Network,
    NetworkEntry,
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
_SECTIONS = (
    *("format", "admitted", "rejected", "cells", "flows", "networks"),
    *("stats", "batches", "measured"),
)
_SCHEDULE = ("table", "slices", "downlink_slices")


def read_plan(path: FilePath, network: Network | None = None) -> Plan | Timeline:
    """Read a plan, or a timeline if the file lists `flows`.

    A plan need claim nothing: a missing utility or delay bound reads as 0, and a missing upper
    bound as infinite. Given the network, the file may leave out the slot too.
    """
    return parse_plan(SourceFile.open(path, limits.MAX_PLAN_BYTES), network)


@collector_paused()
def parse_plan(source: SourceFile, network: Network | None = None) -> Plan | Timeline:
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


def _plan(source: SourceFile, top: Record, claims: dict[str, Any]) -> Plan:
    form = Form(source, {"id": name, "delay_bound_slots": _WHOLE}, required=["id"], lenient=True)
    admitted = [
        Admission(values["id"], values.get("delay_bound_slots", 0))
        for _, values in _entries(source, top, "admitted", form)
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


def _entries(
    source: SourceFile, top: Record, key: str, form: Form
) -> Iterator[tuple[Record, dict[str, Any]]]:
    """The entries of a list, in which a bare id may stand for a whole one."""
    for item in items_under(source, top, key):
        record = item if isinstance(item, Record) else Record(id=item)
        if "id" in (values := form.read(record)):
            yield record, values


def _ids(source: SourceFile, record: Record, key: str) -> tuple[str, ...]:
    """A list of ids, which may be left out."""
    items: list[Any] = [] if is_absent(record.get(key)) else items_under(source, record, key)
    if not all(type(item) is str for item in items):
        source.complain(record, key, "each entry must be an id")
        return ()
    return tuple(items)


def _rejections(source: SourceFile, top: Record) -> Iterator[Rejection]:
    readers: dict[str, Reader] = {"id": name, "reason": str, "kind": str, "at": str}
    offers = {
        "least_deadline_ns": _WHOLE,
        "largest_rate_bps": _WHOLE,
        "largest_downlink_rate_bps": _WHOLE,
        "least_error_rate": number(1),
    }
    others = ["release_to_fit"]
    form = Form(source, {**readers, **offers}, required=["id"], others=others, lenient=True)
    for record, values in _entries(source, top, "rejected", form):
        values["release_to_fit"] = _ids(source, record, "release_to_fit")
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


def _timeline(source: SourceFile, top: Record, claims: dict[str, Any]) -> Timeline:
    return Timeline(
        slot_ns=claims["slot_ns"],
        flows=tuple(_spans(source, top)),
        cells=tuple(_cells(source, top, timed=True)),
        networks=() if is_absent(top.get("networks")) else tuple(_networks(source, top)),
    )


def _spans(source: SourceFile, top: Record) -> Iterator[FlowSpan]:
    slots = dict.fromkeys(("from_slot", "until_slot", "held_until_slot"), _WHOLE)
    readers = {"id": name, **slots, "is_cut_off": truth}
    form = Form(source, readers, required=["id", "from_slot"], others=["terms"], lenient=True)
    read_sla = sla_reader(source)
    for record in records_under(source, top, "flows"):
        values = form.read(record)
        if "id" not in values or "from_slot" not in values:
            continue
        if values.get("until_slot", _LARGEST) < values["from_slot"]:
            source.complain(record, "until_slot", "must not come before from_slot")
        if isinstance(terms := record.get("terms"), Record):
            terms.setdefault("id", values["id"])
            if (sla := read_sla(terms)) and sla.id != values["id"]:
                source.complain(record, "terms", f"are those of another SLA, {quoted(sla.id)}")
            values["sla"] = sla
        elif not is_absent(terms):
            source.complain(record, "terms", f"must be an SLA's fields, not {describe(terms)}")
        yield FlowSpan(**values)


def _networks(source: SourceFile, top: Record) -> Iterator[NetworkEntry]:
    others = ["network", "down"]
    form = Form(source, {"from_slot": _WHOLE}, required=["from_slot"], others=others, lenient=True)
    for record in records_under(source, top, "networks"):
        values = form.read(record)
        if not isinstance(tree := record.get("network"), Record):
            source.complain(record, "network", f"must be a network's fields, not {describe(tree)}")
            continue
        network = network_from(source, tree)
        down = _ids(source, record, "down")
        if unknown := [node for node in down if node not in network.by_id]:
            source.complain(record, "down", f"names the unknown node {quoted(unknown[0])}")
        yield NetworkEntry(values.get("from_slot", 0), network, down)


def _cells(source: SourceFile, top: Record, *, timed: bool) -> Iterator[CellEntry]:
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
        cell = Cell(
            values.get("parent", ""),
            _table(source, record),
            _slices(source, record, "slices"),
            _slices(source, record, "downlink_slices"),
        )
        yield CellEntry(values.get("from_slot", 0), cell)


def _table(source: SourceFile, cell: Record) -> tuple[str | None, ...]:
    entries: list[Any] = items_under(source, cell, "table")
    if not set(map(type, entries)) <= {str, type(None)}:
        source.complain(cell, "table", "each entry must be a sender's id, or null for an idle slot")
        return (None,)
    return tuple(entries) or (None,)


def _slices(source: SourceFile, cell: Record, key: str) -> dict[str, dict[str, int]]:
    slices: dict[str, dict[str, int]] = {}
    senders = cell.get(key)
    if senders is None:
        return slices
    if not isinstance(senders, Record):
        source.complain(cell, key, f"must map senders to slices, not be {describe(senders)}")
        return slices
    for sender, shares in senders.items():
        if not isinstance(shares, Record):
            message = f"{quoted(sender)} must map SLAs to bits, not be {describe(shares)}"
            source.complain_at(source.line_of(senders, sender), key, message)
            continue
        bits = slices[sender] = {}
        for sla, amount in shares.items():
            try:
                if not isinstance(amount, str):
                    raise InputError(f"must be a whole number, but is {describe(amount)}")
                bits[sla] = _WHOLE(amount)
            except InputError as error:
                message = f"the slice of {quoted(sla)} at {quoted(sender)}: {error}"
                source.complain_at(source.line_of(shares, sla), key, message)
    return slices
