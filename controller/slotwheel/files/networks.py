"""Read a network file."""

from typing import Any

from slotwheel.collector import collector_paused
from slotwheel.files.documents import parse_document
from slotwheel.files.forms import (
    Form,
    Quantity,
    Reader,
    as_document,
    name,
    one_of,
    place_problems,
    records_under,
    truth,
    warn_of_lookalikes,
    whole,
)
from slotwheel.files.limits import NODES
from slotwheel.files.source import FilePath, Null, Record, Source
from slotwheel.model import InputError, Network, Node, limits, units
from slotwheel.model.names import Spellings

CAPACITY = Quantity("rate", limits.MAX_RATE_BPS)
_DUPLEX = one_of("full", "half")
_TABLE_SLOTS = whole(1, limits.MAX_TABLE_SLOTS)


def _slot(text: str) -> int:
    slot_ns = Quantity("time", limits.MAX_SLOT_NS)(text)
    # A shorter slot would understate arrivals, and a longer one overstate capacity.
    if slot_ns != units.parse_time(text, round_up=True):
        raise InputError(f"must be a whole number of nanoseconds, but is {text!r}")
    return slot_ns


SETTINGS: dict[str, Reader] = {
    "slot": _slot,
    "max_table_slots": _TABLE_SLOTS,
    "duplex": _DUPLEX,
    "guard": Quantity("time", limits.MAX_SLOT_NS, round_up=True, may_be_zero=True),
    "margin": Quantity("time", limits.MAX_DEADLINE_NS, round_up=True, may_be_zero=True),
    "packet_size": Quantity("size", limits.MAX_SIZE_BITS, round_up=True, may_be_zero=True),
    "alignment": truth,
}
NODE_FIELDS: dict[str, Reader] = {
    "id": name,
    "parent": name,
    "capacity": CAPACITY,
    "access_capacity": CAPACITY,
    "duplex": _DUPLEX,
    "max_table_slots": _TABLE_SLOTS,
}
_MODEL_NAMES = {
    "slot": "slot_ns",
    "guard": "guard_ns",
    "margin": "margin_ns",
    "packet_size": "packet_size_bits",
}


def read_network(path: FilePath) -> Network:
    """Read a YAML or JSON network, or raise `InputError` with every problem in it."""
    return parse_network(Source.open(path))


@collector_paused()
def parse_network(source: Source) -> Network:
    tree = parse_document(source, source.text(), NODES)
    top = as_document(source, tree, "a network, with the keys 'slot' and 'nodes'")
    if "slas" in top and "nodes" not in top:
        source.fail("this is an SLA batch, but a network is expected here", source.line_of(top))
    form = Form(source, SETTINGS, required=["slot"], others=["nodes", "format", "$schema"])
    # A stand-in for a faulty slot lets the nodes be checked in the same run.
    settings: dict[str, Any] = {"slot": limits.MAX_SLOT_NS, **form.read(top)}
    nodes, origins = _read_nodes(source, top)
    try:
        network = Network(
            nodes=nodes, **{_MODEL_NAMES.get(key, key): value for key, value in settings.items()}
        )
    except InputError as error:
        place_problems(source, error.problems, origins, top)
        source.finish()
        raise
    source.finish()
    warn_of_lookalikes(source, "nodes", network.by_id)
    # A forgotten `parent` makes a gateway, and its SLAs would be proven over no uplink at all.
    rated = (node.id for node in nodes if node.parent is None and node.capacity_bps)
    source.warn_unused("nodes have no parent and so are roots; their capacities", rated)
    return network


def _read_nodes(source: Source, top: Record) -> tuple[tuple[Node, ...], dict[str, Record]]:
    records = list(records_under(source, top, "nodes"))
    if len(records) > NODES.most:
        source.fail(NODES.refusal, field="nodes")
    # `parent: null` marks a root, unless a node is really called that.
    named_null = any(type(record.get("id")) is Null for record in records)
    ids = ["id", "parent"] if named_null else ["id"]
    form = Form(source, NODE_FIELDS, required=["id"], ids=ids)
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
        nodes.append(
            Node(
                values["id"],
                spellings.of(values["parent"]) if "parent" in values else None,
                capacity_bps=values.get("capacity"),
                access_capacity_bps=values.get("access_capacity"),
                duplex=values.get("duplex"),
                max_table_slots=values.get("max_table_slots"),
            )
        )
    return tuple(nodes), origins
