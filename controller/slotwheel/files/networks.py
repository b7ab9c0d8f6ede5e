"""Read a network file."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

from slotwheel.collector import collector_paused
from slotwheel.files.documents import parse_document
from slotwheel.files.forms import (
    Form,
    QuantityReader,
    Reader,
    ShareReader,
    as_document,
    describe,
    is_absent,
    name,
    one_of,
    place_problems,
    records_under,
    truth,
    warn_of_lookalikes,
    whole,
)
from slotwheel.files.limits import NODES
from slotwheel.files.source import FilePath, Null, Record, SourceFile
from slotwheel.model import Backup, InputError, Management, Network, Node, limits, units
from slotwheel.model.names import Spellings

CAPACITY = QuantityReader("rate", limits.MAX_RATE_BPS)
_DUPLEX = one_of("full", "half")
_TABLE_SLOTS = whole(1, limits.MAX_TABLE_SLOTS)


def _slot(text: str) -> int:
    slot_ns = QuantityReader("time", limits.MAX_SLOT_NS)(text)
    # A shorter slot would understate arrivals, and a longer one overstate capacity.
    if slot_ns != units.parse_time(text, round_up=True):
        raise InputError(f"must be a whole number of nanoseconds, but is {text!r}")
    return slot_ns


_LOSS = ShareReader(0, limits.MAX_LOSS)
SETTINGS: dict[str, Reader] = {
    "slot": _slot,
    "max_table_slots": _TABLE_SLOTS,
    "table_period": _TABLE_SLOTS,
    "duplex": _DUPLEX,
    "guard": QuantityReader("time", limits.MAX_SLOT_NS, round_up=True, may_be_zero=True),
    "margin": QuantityReader("time", limits.MAX_DEADLINE_NS, round_up=True, may_be_zero=True),
    "packet_size": QuantityReader("size", limits.MAX_SIZE_BITS, round_up=True, may_be_zero=True),
    "alignment": truth,
    "turnaround": QuantityReader("time", limits.MAX_SLOT_NS, round_up=True, may_be_zero=True),
    "uplink_share": ShareReader(0.01, 0.99),
    "whole_packets": truth,
    "loss": _LOSS,
}
MANAGEMENT_FIELDS: dict[str, Reader] = {
    "rate": QuantityReader("rate", limits.MAX_RATE_BPS, round_up=True),
    "deadline": QuantityReader("time", limits.MAX_DEADLINE_NS),
}
LINK_FIELDS: dict[str, Reader] = {
    "parent": name,
    "capacity": CAPACITY,
    "downlink_capacity": CAPACITY,
    "loss": _LOSS,
}
NODE_FIELDS: dict[str, Reader] = {
    "id": name,
    **LINK_FIELDS,
    "access_capacity": CAPACITY,
    "access_downlink_capacity": CAPACITY,
    "access_loss": _LOSS,
    "duplex": _DUPLEX,
    "max_table_slots": _TABLE_SLOTS,
}
_MODEL_NAMES = {
    "slot": "slot_ns",
    "guard": "guard_ns",
    "margin": "margin_ns",
    "turnaround": "turnaround_ns",
    "packet_size": "packet_size_bits",
    "table_period": "table_period_slots",
    "rate": "rate_bps",
    "deadline": "deadline_ns",
    "capacity": "capacity_bps",
    "downlink_capacity": "downlink_capacity_bps",
    "access_capacity": "access_capacity_bps",
    "access_downlink_capacity": "access_downlink_capacity_bps",
}


def read_network(path: FilePath) -> Network:
    """Read a YAML or JSON network, or raise `InputError` with every problem in it."""
    return parse_network(SourceFile.open(path))


@collector_paused()
def parse_network(source: SourceFile) -> Network:
    network = network_from(source, parse_document(source, source.text(), NODES))
    warn_of_lookalikes(source, "nodes", network.by_id)
    # A forgotten `parent` makes a gateway, and its SLAs would be proven over no uplink at all.
    roots = (network.by_id[root] for root in network.roots)
    rated = (node.id for node in roots if node.capacity_bps or node.downlink_capacity_bps)
    source.warn_unused("nodes have no parent and so are roots; their capacities", rated)
    lossy = (root for root in network.roots if network.by_id[root].loss)
    source.warn_unused("nodes have no parent and so are roots; their losses", lossy)
    return network


def network_from(source: SourceFile, tree: object) -> Network:
    """The network in a parsed file, or in a part of one."""
    top = as_document(source, tree, "a network, with the keys 'slot' and 'nodes'")
    if "slas" in top and "nodes" not in top:
        source.fail("this is an SLA batch, but a network is expected here", source.line_of(top))
    others = ["management", "nodes", "format", "$schema"]
    form = Form(source, SETTINGS, required=["slot"], others=others)
    # A stand-in for a faulty slot lets the nodes be checked in the same run.
    settings = _for_model({"slot": limits.MAX_SLOT_NS, **form.read(top)})
    if source.is_faulted(top, "packet_size"):
        source.excuse(top, "whole_packets")
    management = _read_management(source, top)
    nodes, origins = _read_nodes(source, top)
    try:
        network = Network(nodes=nodes, management=management, **settings)
    except InputError as error:
        place_problems(source, error.problems, origins, top)
        source.finish()
        raise
    source.finish()
    return network


def _for_model(values: Mapping[str, Any]) -> dict[str, Any]:
    return {_MODEL_NAMES.get(key, key): value for key, value in values.items()}


def _read_management(source: SourceFile, top: Record) -> Management | None:
    record = top.get("management")
    if not isinstance(record, Record):
        if not is_absent(record):
            example = "{rate: 200kbps, deadline: 100ms}"
            source.complain(top, "management", f"must be as in {example}, not {describe(record)}")
        return None
    values = Form(source, MANAGEMENT_FIELDS, required=MANAGEMENT_FIELDS).read(record)
    return Management(**_for_model(values)) if len(values) == len(MANAGEMENT_FIELDS) else None


def _read_nodes(source: SourceFile, top: Record) -> tuple[tuple[Node, ...], dict[str, Record]]:
    records = list(records_under(source, top, "nodes"))
    if len(records) > NODES.most:
        source.fail(NODES.refusal, field="nodes")
    # `parent: null` marks a root, unless a node is really called that.
    named_null = any(type(record.get("id")) is Null for record in records)
    ids = ["id", "parent"] if named_null else ["id"]
    form = Form(source, NODE_FIELDS, required=["id"], ids=ids, others=["backups"])
    backup_form = Form(source, LINK_FIELDS, required=["parent", "capacity"], ids=ids)
    spellings = Spellings(str(record.get("id")) for record in records)
    nodes = []
    origins: dict[str, Record] = {}
    for record in records:
        values = form.read(record)
        if "id" not in values:
            source.excuse(top, "nodes")
            continue
        if (first := origins.setdefault(values["id"], record)) is not record:
            message = f"node id {values['id']!r} is repeated; see line {source.line_of(first)}"
            source.complain(record, "id", message)
            continue
        if "parent" in values:
            values["parent"] = spellings.of(values["parent"])
        if not is_absent(record.get("backups")):
            values["backups"] = _read_backups(source, record, backup_form, spellings)
        nodes.append(Node(**_for_model(values)))
    return tuple(nodes), origins


def _read_backups(
    source: SourceFile, node: Record, form: Form, spellings: Spellings
) -> tuple[Backup, ...]:
    records = list(islice(records_under(source, node, "backups"), limits.MAX_BACKUPS + 1))
    if len(records) > limits.MAX_BACKUPS:
        source.complain(node, "backups", f"has more than the limit of {limits.MAX_BACKUPS} entries")
        return ()
    return tuple(
        Backup(**_for_model({**values, "parent": spellings.of(values["parent"])}))
        for values in map(form.read, records)
        if "parent" in values and "capacity" in values
    )
