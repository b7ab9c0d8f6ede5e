"""Lists of links: plain JSON lists, node-link JSON, and NetJSON, which is one of those."""

from collections.abc import Sequence

from slotwheel.files.forms import describe, items_under
from slotwheel.files.importing.attributes import Values, name_unused
from slotwheel.files.importing.keys import FIRST_UNORDERED_RANK, link_meaning
from slotwheel.files.importing.measures import costs_as_qualities
from slotwheel.files.importing.mesh import Mesh, MeshRadio, RowPairing
from slotwheel.files.importing.parents import read_parents
from slotwheel.files.importing.records import (
    LinkReader,
    fields_used,
    judge_measures,
    keys_of_links,
    read_radios,
)
from slotwheel.files.importing.statuses import standing_of
from slotwheel.files.limits import NODES
from slotwheel.files.source import Record, SourceFile

END_ADVICE = "name them 'from' and 'to', 'source' and 'target', or 'child' and 'parent'"


def read_link_list(source: SourceFile, top: Record, key: str) -> Mesh:
    """`top[key]` lists the links, and `top["nodes"]` the nodes, if it is there."""
    is_netjson = top.get("type") == "NetworkGraph"
    mesh = Mesh(source, "NetJSON" if is_netjson else "an edge list")
    metric = str(top.get("metric"))
    mesh.cost_is_etx = "etx" in metric.lower()
    cost_is_quality = (meaning := link_meaning(metric)) and meaning.field == "quality"
    if top.get("directed") is False:
        mesh.rows = RowPairing.UNORDERED
    nodes = items_under(source, top, "nodes") if "nodes" in top and key != "nodes" else []
    links = items_under(source, top, key)
    mesh.check_counts(len(nodes), len(links))
    used = ("nodes", key, "directed", *(("type", "metric") if is_netjson else ()))
    knows_metric = mesh.cost_is_etx or cost_is_quality
    name_unused(source, "keys", [top], (*used, "metric") if knows_metric else used)
    radios = read_radios(mesh, [n if isinstance(n, Record) else Record(id=n) for n in nodes])
    _check_node_count(mesh, links)
    records = []
    for number, link in enumerate(links, 1):
        if isinstance(link, Record):
            records.append(link)
        elif isinstance(link, list) and len(link) in (2, 3):
            records.append(positional(mesh, link))
        else:
            message = f"entry {number} must be a link between two nodes, not {describe(link)}"
            source.complain_at(source.line_of(top, key), key, message)
    read_links(mesh, records)
    if cost_is_quality:
        costs_as_qualities(mesh)
        for link in mesh.links:
            judge_measures(link)
    have_ids = all(not isinstance(node, Record) or "id" in node for node in nodes)
    _resolve_places(mesh, radios, have_ids)
    return mesh


def _check_node_count(mesh: Mesh, links: Sequence[object]) -> None:
    """A quick count of the names in the usual places, before a long list is read in earnest."""
    if len(links) <= NODES.most // 2:
        return
    if isinstance(first := links[0], Record):
        keys = [key for key in first if (m := link_meaning(key)) and m.field in ("from", "to")][:2]
        ends = (link.get(key) for link in links if type(link) is Record for key in keys)
    else:
        ends = (end for link in links if type(link) is list for end in link[:2])
    # A node may go by its id and by another name, so only twice the limit is surely too many.
    mesh.check_counts(len({end for end in ends if type(end) is str}) // 2, 0)


def read_links(mesh: Mesh, records: Sequence[Record], headings: Sequence[str] = ()) -> None:
    """`headings` are a table's, of which some may have no value in any record."""
    mesh.check_counts(0, len(records))
    keys = [*headings, *keys_of_links(mesh, records)]
    reader = LinkReader(mesh, records, keys)
    fields = fields_used(keys)
    if "parent" in fields:
        read_parents(mesh, reader, records)
    elif "pair" in fields:
        for record in records:
            _read_pair(mesh, reader, record)
    elif records:
        ends = [m for m in map(link_meaning, keys) if m and m.field in ("from", "to")]
        if not ends:
            mesh.source.fail(
                f"found no ends of links; {END_ADVICE}", mesh.source.line_of(records[0])
            )
        if min(end.rank for end in ends) >= FIRST_UNORDERED_RANK:
            mesh.rows = max(mesh.rows, RowPairing.UNORDERED)
        for record in records:
            values = reader.attributes.read(record)
            a, b = (_end(mesh, reader, record, values, field) for field in ("from", "to"))
            if a is not None and b is not None:
                reader.add(record, values, a, b)
    reader.attributes.name_unused("columns" if headings else "keys of links")


def _end(mesh: Mesh, reader: LinkReader, record: Record, values: Values, field: str) -> str | None:
    if value := reader.attributes.one(record, values, field):
        return mesh.checked_id(record, value.key, value.text)
    if "source" in record or "target" in record:
        field = "source" if field == "from" else "target"
    return mesh.checked_id(record, field, record.get(field) or None)


def _read_pair(mesh: Mesh, reader: LinkReader, record: Record) -> None:
    """Terragraph's planner takes both ends in one cell, as `pop --> hill`."""
    values = reader.attributes.read(record)
    pair = reader.attributes.one(record, values, "pair")
    key, ends = (pair.key, pair.text.split("-->")) if pair else ("sites", [])
    if len(ends) != 2:
        mesh.source.complain(record, key, "must name two sites, as in 'pop --> hill'")
        return
    a, b = (mesh.checked_id(record, key, end.strip()) for end in ends)
    if a is not None and b is not None:
        reader.add(record, values, a, b)


def positional(mesh: Mesh, cells: Sequence[object]) -> Record:
    """Two nodes, and then a cost, a capacity, a status or a mapping of attributes."""
    record = Record(zip(("from", "to"), cells, strict=False))
    if len(cells) < 3:
        return record
    third = cells[2]
    if isinstance(third, Record):
        record["properties"] = third
    elif str(third)[-1:].isdigit():
        record["cost"] = third
        mesh.assumed.add("a plain number after two nodes is a cost; a capacity needs its unit")
    else:
        record["status" if standing_of(str(third)) else "capacity"] = third
    return record


def _resolve_places(mesh: Mesh, radios: Sequence[MeshRadio | None], have_ids: bool) -> None:
    """D3 and old releases of networkx let links name nodes by their place in the list."""
    places = {str(place): radio.id for place, radio in enumerate(radios) if radio}
    ends = {end for link in mesh.links for end in (link.a, link.b)}
    by_name = ends & mesh.radios.keys()
    if not ends & places.keys() or (have_ids and (by_name or not ends <= places.keys())):
        return
    if by_name == ends:
        if ends <= places.keys() and any(places[end] != end for end in ends):
            mesh.source.fail(
                "the links' ends may be the nodes' names or their places in the list;"
                " give each node an 'id'"
            )
        return
    if not ends <= places.keys():
        places = {place: node for place, node in places.items() if place not in by_name}
    mesh.assumed.add("links name nodes by their place in the list, from 0")
    for link in mesh.links:
        link.a, link.b = places.get(link.a, link.a), places.get(link.b, link.b)
