"""Read a batch of SLAs."""

import re
from collections.abc import Callable, Iterable, Mapping
from ipaddress import ip_interface
from typing import Any

from slotwheel.collector import collector_paused
from slotwheel.files.documents import is_json, parse_document
from slotwheel.files.forms import (
    Form,
    ListReader,
    QuantityReader,
    Reader,
    ShareReader,
    as_document,
    describe,
    did_you_mean,
    is_absent,
    name,
    number,
    place_problems,
    records_under,
    truth,
    warn_of_lookalikes,
    whole,
)
from slotwheel.files.headers import Columns, squeeze
from slotwheel.files.limits import SLAS
from slotwheel.files.networks import CAPACITY
from slotwheel.files.sla_classes import STANDARD_CLASSES
from slotwheel.files.source import FilePath, Record, SourceFile
from slotwheel.files.tables import read_table
from slotwheel.model import InputError, Network, Problem, Sla, limits
from slotwheel.model.addresses import address_problems, prefix_of
from slotwheel.model.names import Spellings, composed
from slotwheel.model.sla import DEFAULT_ERROR_RATE, placement_problems
from slotwheel.model.wording import quoted

SlaFields = Mapping[str, Any]


def address(text: str) -> str:
    try:
        prefix_of(text)
    except ValueError:
        try:
            interface = ip_interface(text.replace("%", "?"))
        except ValueError:
            raise InputError(f"{quoted(text)} is not an IP address or prefix") from None
        advice = f"write {interface.ip} for the one address, or {interface.network} for them all"
        raise InputError(f"{text} is an address within a prefix; {advice}") from None
    return text


# A rate of zero says that the SLA sends nothing that way, as a table's cell often does.
_RATE = QuantityReader("rate", limits.MAX_RATE_BPS, round_up=True, may_be_zero=True)
_BURST = QuantityReader("size", limits.MAX_SIZE_BITS, round_up=True, may_be_zero=True)
_DIRECTIONS = (("rate", "burst"), ("downlink_rate", "downlink_burst"))
CLASS_FIELDS: dict[str, Reader] = {
    "rate": _RATE,
    "deadline": QuantityReader("time", limits.MAX_DEADLINE_NS),
    "burst": _BURST,
    "downlink_rate": _RATE,
    "downlink_burst": _BURST,
    "error_rate": ShareReader(limits.LEAST_ERROR_RATE, limits.MAX_ERROR_RATE),
    "preemptible": truth,
    "utility": number(limits.MAX_UTILITY),
    "duration": QuantityReader("time", limits.MAX_DURATION_NS, round_up=True),
    "capacity": CAPACITY,
    "class": name,
}
SLA_FIELDS: dict[str, Reader] = {
    "id": name,
    "node": name,
    **CLASS_FIELDS,
    "count": whole(1, limits.MAX_SLAS),
    "device": name,
    "addresses": ListReader(address, limits.MAX_ADDRESSES),
}
_COLUMNS = Columns(
    kinds={
        key: reader.kind if isinstance(reader, QuantityReader) else None
        for key, reader in SLA_FIELDS.items()
    },
    required=("id", "node"),
    numbers=("utility", "count", "error_rate"),
    shares=("error_rate",),
    # A column called Address is more often a street's.
    guarded=[key for key in SLA_FIELDS if key != "addresses"],
    synonyms={
        "slaid": "id",
        "nodeid": "node",
        "deviceid": "device",
        "burstsize": "burst",
        "uplinkrate": "rate",
        "uplinkburst": "burst",
        "ipaddresses": "addresses",
    },
)
_CIRCUIT_HEADINGS = ("circuitid", "parentnode", "download")
_HEADER_WITHIN_CHARACTERS = 8192
_TABLE_SUFFIXES = (".csv", ".tsv", ".tab")
_LOOKS_LIKE_YAML = re.compile(r"^(?:\{? *(?:slas|nodes) *:|-[ \n])", re.MULTILINE)


def read_slas(path: FilePath, network: Network | None = None) -> tuple[Sla, ...]:
    """Read a YAML, JSON, CSV or xlsx batch, or raise `InputError` with every problem in it.

    Given a network, SLAs that cannot attach to it are among those problems.
    """
    return parse_slas(SourceFile.open(path), network)


@collector_paused()
def parse_slas(
    source: SourceFile, network: Network | None = None, refused: Iterable[Problem] = ()
) -> tuple[Sla, ...]:
    """`refused` are problems that a controller found with these SLAs, to be given their lines."""
    top = _load(source, network.by_id if network else ())
    Form(source, {}, others=["slas", "classes", "format", "$schema"]).read(top)
    entries = _read_entries(source, top, _read_classes(source, top))
    entries = _respelt(source, entries, network)
    slas, origins = _expand(source, entries)
    addressed = [(sla.id, sla.addresses) for sla in slas if sla.addresses]
    place_problems(source, address_problems(addressed), origins, top)
    if network is not None:
        place_problems(source, placement_problems(network, slas), origins, top)
    place_problems(source, refused, origins, top)
    source.finish()
    return slas


def _load(source: SourceFile, nodes: Iterable[str]) -> Record:
    text = None if source.is_workbook else source.text(names=nodes)
    tree: object
    if text is not None and lists_circuits(text):
        source.fail(
            "this is LibreQoS's list of devices, which has no deadlines; make a batch of it with"
            f" `slotwheel import {source.name} --deadline 20ms -o slas.yaml`"
        )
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


def lists_circuits(text: str) -> bool:
    """Whether it has the header of LibreQoS's `ShapedDevices.csv`."""
    lines = map(squeeze, text[:_HEADER_WITHIN_CHARACTERS].split("\n"))
    return any(
        all(word in line for word in _CIRCUIT_HEADINGS) and "deadline" not in line for line in lines
    )


def _is_table(source: SourceFile, text: str) -> bool:
    if source.suffix in _TABLE_SUFFIXES:
        return True
    if source.suffix in (".yaml", ".yml") or is_json(source, text):
        return False
    return not _LOOKS_LIKE_YAML.search(text)


def _read_classes(source: SourceFile, top: Record) -> dict[str, SlaFields]:
    """Class names ignore letter case. A class may build on a standard one or on one above it."""
    classes = {title: _either_way(terms) for title, terms in STANDARD_CLASSES.items()}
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
            terms = _with_class(source, record, _either_way(form.read(record)), classes)
            # Stand-ins keep a fault here from being blamed on every SLA of the class.
            needed = ("rate", "downlink_rate", "deadline")
            faulty = {key: 1 for key in needed if source.is_faulted(record, key)}
            classes[title.lower()] = {**faulty, **terms}
        else:
            source.complain(own, title, f"must be a mapping of terms, not {describe(record)}")
    return classes


def _either_way(terms: SlaFields) -> SlaFields:
    """A class that gives a burst and no uplink rate, as a 5QI does, means it for each direction."""
    if "burst" in terms and not terms.get("rate"):
        return {"downlink_burst": terms["burst"], **terms}
    return terms


def _with_class(
    source: SourceFile, record: Record, own: SlaFields, classes: Mapping[str, SlaFields]
) -> SlaFields:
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
    source: SourceFile, top: Record, classes: Mapping[str, SlaFields]
) -> list[tuple[Record, SlaFields]]:
    form = Form(source, SLA_FIELDS, required=["id", "node"], ids=["id", "node"])
    entries = []
    total = 0
    records = list(records_under(source, top, "slas"))
    if len(records) > SLAS.most:
        source.fail(SLAS.refusal, field="slas")
    for record in records:
        own = form.read(record)
        terms = _with_class(source, record, own, classes)
        _check_terms(source, record, own, terms)
        total += terms.get("count", 1)
        if total > SLAS.most:
            source.fail(SLAS.refusal, source.line_of(record, "count"), "count")
        if "id" in terms and "node" in terms:
            entries.append((record, terms))
    return entries


def _check_terms(source: SourceFile, record: Record, own: SlaFields, terms: SlaFields) -> None:
    """`terms` are the SLA's `own` with those of its class."""
    if not terms.get("rate") and not terms.get("downlink_rate"):
        rates = [rate for rate, _ in _DIRECTIONS]
        key = next((rate for rate in rates if rate in terms), "rate")
        if not any(source.is_faulted(record, rate) for rate in rates):
            source.complain(record, key, "must be more than zero" if key in terms else "is missing")
    else:
        for rate, burst in _DIRECTIONS:
            if own.get(burst) and not terms.get(rate) and not source.is_faulted(record, rate):
                other = "downlink_burst" if burst == "burst" else "burst"
                message = f"goes with {rate}, and this SLA has none; did you mean {other!r}?"
                source.complain(record, burst, message)
    if "deadline" not in terms:
        source.complain(record, "deadline", "is missing")
    if terms.get("addresses") and terms.get("count", 1) > 1:
        source.complain(record, "addresses", "belong to one SLA, so they cannot go with a count")


def _respelt(
    source: SourceFile, entries: list[tuple[Record, SlaFields]], network: Network | None
) -> list[tuple[Record, SlaFields]]:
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
    source: SourceFile, entries: Iterable[tuple[Record, SlaFields]]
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
            slas.append(_sla(sla_id, terms))
    return tuple(slas), origins


def _sla(sla_id: str, terms: SlaFields) -> Sla:
    up, down = terms.get("rate", 0), terms.get("downlink_rate")
    return Sla(
        sla_id,
        terms["node"],
        rate_bps=up,
        # A stand-in for a faulty deadline lets the placement be checked in the same run.
        deadline_ns=terms.get("deadline", 1),
        burst_bits=terms.get("burst") if up else None,
        utility=terms.get("utility", 1),
        duration_ns=terms.get("duration"),
        device=terms.get("device"),
        capacity_bps=terms.get("capacity"),
        downlink_rate_bps=down or None,
        downlink_burst_bits=terms.get("downlink_burst") if down else None,
        error_rate=terms.get("error_rate", DEFAULT_ERROR_RATE),
        preemptible=terms.get("preemptible", False),
        addresses=terms.get("addresses", ()),
    )


def sla_reader(source: SourceFile) -> Callable[[Record], Sla | None]:
    """Reads SLAs that stand alone, with no class or count. A faulty one gives None."""
    fields = {key: read for key, read in SLA_FIELDS.items() if key not in ("class", "count")}
    form = Form(source, fields, required=["id", "node"])

    def read(record: Record) -> Sla | None:
        terms = form.read(record)
        _check_terms(source, record, terms, terms)
        return _sla(terms["id"], terms) if "id" in terms and "node" in terms else None

    return read


def _ids(source: SourceFile, record: Record, terms: SlaFields) -> Iterable[str]:
    if "count" not in terms:
        return (terms["id"],)
    if len(f"{terms['id']}.{terms['count']}") > limits.MAX_ID_CHARACTERS:
        message = (
            f"with its number, is longer than the limit of {limits.MAX_ID_CHARACTERS} characters"
        )
        source.complain(record, "id", message)
        return ()
    return (f"{terms['id']}.{serial}" for serial in range(1, terms["count"] + 1))
