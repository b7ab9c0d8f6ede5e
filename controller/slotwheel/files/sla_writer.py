"""Write SLAs as a batch that reads back as the same SLAs."""

import csv
import io
import json
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress

from slotwheel.files.export_csv import as_text, with_mark
from slotwheel.files.forms import FORMAT
from slotwheel.files.slas import SLA_FIELDS, parse_slas
from slotwheel.files.source import SourceFile
from slotwheel.files.yaml_text import comment, inline
from slotwheel.model import InputError, Sla
from slotwheel.model.sla import DEFAULT_ERROR_RATE
from slotwheel.model.units import format_rate, format_size, format_time


def batch_text(slas: Sequence[Sla], suffix: str, header: Iterable[str] = ()) -> str:
    """JSON or CSV for a file with that suffix. Otherwise YAML, with `header` as comments."""
    if suffix in (".xlsx", ".xls", ".ods", ".tsv", ".tab", ".gz"):
        raise InputError(f"a batch is not written as {suffix}; name it *.yaml, *.json or *.csv")
    if suffix == ".csv":
        return _csv(slas)
    entries = list(map(sla_fields, slas))
    if suffix == ".json":
        return json.dumps({"format": FORMAT, "slas": entries}, indent=2) + "\n"
    lines = [*map(comment, header), f"format: {FORMAT}", "slas:" if entries else "slas: []"]
    return "\n".join([*lines, *(f"  - {inline(entry)}" for entry in entries), ""])


def _csv(slas: Sequence[Sla]) -> str:
    if not slas:
        raise InputError("there is no SLA, and an empty table is not a batch; use YAML or JSON")
    rows = [{key: _cell(value) for key, value in sla_fields(sla).items()} for sla in slas]
    used = {key for row in rows for key in row}
    out = io.StringIO()
    writer = csv.DictWriter(out, [key for key in SLA_FIELDS if key in used])
    writer.writeheader()
    writer.writerows(rows)
    text = with_mark(out.getvalue())
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        if parse_slas(SourceFile("batch.csv", text.encode())) == tuple(slas):
            return text
    raise InputError(
        "a table would change one of these names, as it does those that start with a space or"
        " as a formula does; use YAML or JSON"
    )


def _cell(value: object) -> str:
    if isinstance(value, list):
        return " ".join(value)
    return as_text(value) if isinstance(value, str) else json.dumps(value)


def sla_fields(sla: Sla) -> dict[str, object]:
    """As in a batch file, without the fields that are at their defaults."""
    amounts = (
        ("rate", sla.rate_bps or None, format_rate),
        ("burst", sla.burst_bits, format_size),
        ("downlink_rate", sla.downlink_rate_bps, format_rate),
        ("downlink_burst", sla.downlink_burst_bits, format_size),
        ("deadline", sla.deadline_ns, format_time),
        ("duration", sla.duration_ns, format_time),
        ("capacity", sla.capacity_bps, format_rate),
    )
    others: tuple[tuple[str, object, object], ...] = (
        ("utility", sla.utility, 1),
        ("device", sla.device, None),
        ("error_rate", sla.error_rate, DEFAULT_ERROR_RATE),
        ("preemptible", sla.preemptible, False),
        ("addresses", list(sla.addresses), []),
    )
    return {
        "id": sla.id,
        "node": sla.node,
        **{key: written(amount) for key, amount, written in amounts if amount is not None},
        **{key: value for key, value, default in others if value != default},
    }
