"""Lists of links: CSV, plain JSON lists, node-link JSON, and NetJSON, which is one of those."""

import re
from collections.abc import Sequence

from slotwheel.files.forms import describe, items_under
from slotwheel.files.importing.attributes import (
    CHILD_FIELDS,
    LINK_COLUMNS,
    checked_id,
    field_of,
    known_values,
    read_link,
    read_radio,
)
from slotwheel.files.importing.mesh import Mesh, Radio
from slotwheel.files.source import Record, Source
from slotwheel.files.tables import has_header, read_table

_SEPARATOR = re.compile(r"[,;\t]")


def read_link_table(source: Source, text: str | None) -> Mesh:
    mesh = Mesh(source, "an edge list")
    if text is None or has_header(text, LINK_COLUMNS):
        _read_links(mesh, read_table(source, text, LINK_COLUMNS))
    else:
        mesh.needs_root = True
        mesh.assumed.add("with no header, a row is two nodes and then a capacity or a cost")
        _read_links(mesh, _bare_rows(mesh, text))
    return mesh


def read_link_list(source: Source, top: Record, key: str) -> Mesh:
    """`top[key]` lists the links, and `top["nodes"]` the nodes, if it is there."""
    is_netjson = top.get("type") == "NetworkGraph"
    mesh = Mesh(source, "NetJSON" if is_netjson else "an edge list")
    mesh.cost_is_etx = "etx" in str(top.get("metric")).lower()
    nodes = items_under(source, top, "nodes") if "nodes" in top else []
    links = items_under(source, top, key)
    mesh.check_counts(len(nodes), len(links))
    for index, node in enumerate(nodes):
        record = node if isinstance(node, Record) else Record(id=node)
        if radio := read_radio(mesh, record):
            # D3 lets links name nodes by their place in the list.
            if isinstance(node, Record) and "id" not in node:
                radio.aliases = (*radio.aliases, str(index))
            mesh.add_radio(radio)
    records = []
    for number, link in enumerate(links, 1):
        if isinstance(link, Record):
            records.append(link)
        elif isinstance(link, list) and len(link) in (2, 3):
            records.append(_positional(link))
        else:
            message = f"entry {number} must be a link between two nodes, not {describe(link)}"
            source.complain_at(source.line_of(top, key), key, message)
    _read_links(mesh, records)
    return mesh


def _read_links(mesh: Mesh, records: Sequence[Record]) -> None:
    mesh.check_counts(0, len(records))
    fields = {field_of(key, True)[0] for key in set().union(*records)}
    child = next((field for field in CHILD_FIELDS if field in fields), None)
    if child and "parent" in fields and "from" not in fields:
        _read_parents(mesh, records, child)
        return
    if records and fields.isdisjoint(("from", "to")) and "data" not in records[0]:
        advice = "name them 'from' and 'to', 'source' and 'target', or 'child' and 'parent'"
        mesh.source.fail(f"found no ends of links; {advice}", mesh.source.line_of(records[0]))
    for record in records:
        read_link(mesh, record)
    mesh.resolve_ends()


def _read_parents(mesh: Mesh, records: Sequence[Record], child: str) -> None:
    """Each row gives a node's parent, and a node that has none is a gateway."""
    orphans = []
    for record in records:
        values = known_values(record, of_link=True)
        if "parent" in values:
            read_link(mesh, record, (child, "parent"))
        elif orphan := checked_id(mesh, record, child, values.get(child)):
            orphans.append(orphan)
    mesh.resolve_ends()
    for orphan in orphans:
        mesh.radios.setdefault(orphan, Radio(orphan))
    for root in mesh.radios.keys() - {link.a for link in mesh.links}:
        mesh.radios[root].is_gateway = True


def _positional(cells: Sequence[object]) -> Record:
    record = Record(zip(("from", "to"), cells, strict=False))
    if len(cells) > 2:
        third = cells[2]
        if isinstance(third, Record):
            record["properties"] = third
        else:
            record["cost" if str(third)[-1:].isdigit() else "capacity"] = third
    return record


def _bare_rows(mesh: Mesh, text: str) -> list[Record]:
    mesh.check_counts(0, text.count("\n"))
    records = []
    for line, row in enumerate(map(str.strip, text.split("\n")), 1):
        if not row or row.startswith("#"):
            continue
        cells = _SEPARATOR.split(row, 3) if _SEPARATOR.search(row) else row.split(maxsplit=3)
        if len(cells) not in (2, 3):
            mesh.source.fail(
                "this is not Terragraph JSON, NetJSON, GraphML or a list of links;"
                " a table of links has the columns 'from' and 'to'",
                line,
            )
        records.append(_positional([cell.strip(' "') for cell in cells]))
        records[-1].line = line
    return records
