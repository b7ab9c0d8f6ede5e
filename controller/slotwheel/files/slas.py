"""Read a batch of SLAs."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from slotwheel.collector import collector_paused
from slotwheel.files.documents import is_json, parse_document
from slotwheel.files.forms import (
    Form,
    Quantity,
    Reader,
    as_document,
    describe,
    did_you_mean,
    is_absent,
    name,
    number,
    place_problems,
    records_under,
    warn_of_lookalikes,
    whole,
)
from slotwheel.files.headers import Columns
from slotwheel.files.limits import SLAS
from slotwheel.files.networks import CAPACITY
from slotwheel.files.sla_classes import STANDARD_CLASSES
from slotwheel.files.source import FilePath, Record, Source
from slotwheel.files.tables import read_table
from slotwheel.model import Network, Problem, Sla, limits
from slotwheel.model.names import Spellings, composed
from slotwheel.model.sla import placement_problems
from slotwheel.model.wording import quoted

Terms = Mapping[str, Any]


CLASS_FIELDS: dict[str, Reader] = {
    "rate": Quantity("rate", limits.MAX_RATE_BPS, round_up=True),
    "deadline": Quantity("time", limits.MAX_DEADLINE_NS),
    "burst": Quantity("size", limits.MAX_SIZE_BITS, round_up=True, may_be_zero=True),
    "utility": number(limits.MAX_UTILITY),
    "duration": Quantity("time", limits.MAX_DURATION_NS, round_up=True),
    "capacity": CAPACITY,
    "class": name,
}
SLA_FIELDS: dict[str, Reader] = {
    "id": name,
    "node": name,
    **CLASS_FIELDS,
    "count": whole(1, limits.MAX_SLAS),
    "device": name,
}
_COLUMNS = Columns(
    kinds={
        key: reader.kind if isinstance(reader, Quantity) else None
        for key, reader in SLA_FIELDS.items()
    },
    required=("id", "node"),
    numbers=("utility", "count"),
    guarded=SLA_FIELDS,
    synonyms={"slaid": "id", "nodeid": "node", "deviceid": "device", "burstsize": "burst"},
)
_TABLE_SUFFIXES = (".csv", ".tsv", ".tab")
_LOOKS_LIKE_YAML = re.compile(r"^(?:\{? *(?:slas|nodes) *:|-[ \n])", re.MULTILINE)


def read_slas(path: FilePath, network: Network | None = None) -> tuple[Sla, ...]:
    """Read a YAML, JSON, CSV or xlsx batch, or raise `InputError` with every problem in it.

    Given a network, SLAs that cannot attach to it are among those problems.
    """
    return parse_slas(Source.open(path), network)


@collector_paused()
def parse_slas(
    source: Source, network: Network | None = None, refused: Iterable[Problem] = ()
) -> tuple[Sla, ...]:
    """`refused` are problems that a controller found with these SLAs, to be given their lines."""
    top = _load(source, network.by_id if network else ())
    Form(source, {}, others=["slas", "classes", "format", "$schema"]).read(top)
    entries = _read_entries(source, top, _read_classes(source, top))
    entries = _respelt(source, entries, network)
    slas, origins = _expand(source, entries)
    if network is not None:
        place_problems(source, placement_problems(network, slas), origins, top)
    place_problems(source, refused, origins, top)
    source.finish()
    return slas


def _load(source: Source, nodes: Iterable[str]) -> Record:
    text = None if source.is_workbook else source.text(names=nodes)
    tree: object
    if text is None or _is_table(source, text):
        tree = read_table(source, text, _COLUMNS).records
    else:
        tree = parse_document(source, text, SLAS)
    if isinstance(tree, list):
        return Record(slas=tree)
    top = as_document(source, tree, "a batch, with a list under the key 'slas'")
    if "nodes" in top and "slas" not in top:
        source.fail("this is a network, but an SLA batch is expected here", source.line_of(top))
    return top


def _is_table(source: Source, text: str) -> bool:
    if source.suffix in _TABLE_SUFFIXES:
        return True
    if source.suffix in (".yaml", ".yml") or is_json(source, text):
        return False
    return not _LOOKS_LIKE_YAML.search(text)


def _read_classes(source: Source, top: Record) -> dict[str, Terms]:
    """Class names ignore letter case. A class may build on a standard one or on one above it."""
    classes: dict[str, Terms] = dict(STANDARD_CLASSES)
    own = top.get("classes")
    if not isinstance(own, Record):
        if not is_absent(own):
            source.complain(top, "classes", f"must map names to terms, not be {describe(own)}")
        return classes
    form = Form(source, CLASS_FIELDS)
    for title, record in own.items():
        if title.lower() in classes:
            source.complain(own, title, "there is a class of this name already; choose another")
        elif isinstance(record, Record):
            terms = _with_class(source, record, form.read(record), classes)
            # Stand-ins keep a fault here from being blamed on every SLA of the class.
            faulty = {key: 1 for key in ("rate", "deadline") if source.is_faulted(record, key)}
            classes[title.lower()] = {**faulty, **terms}
        else:
            source.complain(own, title, f"must be a mapping of terms, not {describe(record)}")
    return classes


def _with_class(source: Source, record: Record, own: Terms, classes: Mapping[str, Terms]) -> Terms:
    if "class" not in own:
        return own
    if (inherited := classes.get(own["class"].lower())) is not None:
        return {**inherited, **own}
    hint = did_you_mean(own["class"], list(classes)[:1000]) or (
        "; use 5qi-82 to 5qi-90, or define it under 'classes'"
    )
    source.complain(record, "class", f"unknown class {quoted(own['class'])}{hint}")
    source.excuse(record, "rate")
    source.excuse(record, "deadline")
    return own


def _read_entries(
    source: Source, top: Record, classes: Mapping[str, Terms]
) -> list[tuple[Record, Terms]]:
    form = Form(source, SLA_FIELDS, required=["id", "node"], ids=["id", "node"])
    entries = []
    total = 0
    records = list(records_under(source, top, "slas"))
    if len(records) > SLAS.most:
        source.fail(SLAS.refusal, field="slas")
    for record in records:
        terms = _with_class(source, record, form.read(record), classes)
        for key in ("rate", "deadline"):
            if key not in terms:
                source.complain(record, key, "is missing")
        total += terms.get("count", 1)
        if total > SLAS.most:
            source.fail(SLAS.refusal, source.line_of(record, "count"), "count")
        if "id" in terms and "node" in terms:
            entries.append((record, terms))
    return entries


def _respelt(
    source: Source, entries: list[tuple[Record, Terms]], network: Network | None
) -> list[tuple[Record, Terms]]:
    """Give each node and device one spelling, however its accents are stored."""
    for key in ("node", "device"):
        names = {terms[key]: None for _, terms in entries if key in terms}
        known = network.by_id if network and key == "node" else {*map(composed, names)} & {*names}
        spellings = Spellings(known)
        if any(spellings.of(name) != name for name in names):
            entries = [
                (record, {**terms, key: spellings.of(terms[key])} if key in terms else terms)
                for record, terms in entries
            ]
        if key == "device":
            warn_of_lookalikes(source, "devices", map(spellings.of, names))
    return entries


def _expand(
    source: Source, entries: Iterable[tuple[Record, Terms]]
) -> tuple[tuple[Sla, ...], dict[str, Record]]:
    slas = []
    origins: dict[str, Record] = {}
    for record, terms in entries:
        for sla_id in _ids(source, record, terms):
            if sla_id in origins:
                message = (
                    f"SLA id {sla_id!r} is repeated; see line {source.line_of(origins[sla_id])}"
                )
                source.complain(record, "id", message)
                break
            origins[sla_id] = record
            slas.append(
                Sla(
                    sla_id,
                    terms["node"],
                    # Stand-ins for faulty terms let the placement be checked in the same run.
                    rate_bps=terms.get("rate", 1),
                    deadline_ns=terms.get("deadline", 1),
                    burst_bits=terms.get("burst"),
                    utility=terms.get("utility", 1),
                    duration_ns=terms.get("duration"),
                    device=terms.get("device"),
                    capacity_bps=terms.get("capacity"),
                )
            )
    return tuple(slas), origins


def _ids(source: Source, record: Record, terms: Terms) -> Iterable[str]:
    if "count" not in terms:
        return (terms["id"],)
    if len(f"{terms['id']}.{terms['count']}") > limits.MAX_ID_CHARACTERS:
        message = (
            f"with its number, is longer than the limit of {limits.MAX_ID_CHARACTERS} characters"
        )
        source.complain(record, "id", message)
        return ()
    return (f"{terms['id']}.{serial}" for serial in range(1, terms["count"] + 1))
