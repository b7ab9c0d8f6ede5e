"""Freifunk's `meshviewer.json`, as Yanic writes it.

Links name nodes by `node_id`, and people by `hostname`, so the network takes the hostnames.
"""

from slotwheel.files.forms import records_under
from slotwheel.files.importing.attributes import name_unused
from slotwheel.files.importing.edge_lists import read_links
from slotwheel.files.importing.mesh import Mesh, RowPairing
from slotwheel.files.importing.records import read_radios
from slotwheel.files.source import Record, SourceFile


def is_meshviewer(top: Record) -> bool:
    nodes = top.get("nodes")
    first = nodes[0] if isinstance(nodes, list) and nodes else None
    return isinstance(first, Record) and "node_id" in first and "id" not in first and "links" in top


def read_meshviewer(source: SourceFile, top: Record) -> Mesh:
    mesh = Mesh(source, "meshviewer", rows=RowPairing.WHOLE_LINKS)
    nodes, links = (list(records_under(source, top, key)) for key in ("nodes", "links"))
    mesh.check_counts(len(nodes), len(links))
    name_unused(source, "keys", [top], ("nodes", "links"))
    # A node's `gateway` is the id of the one that it uses.
    radios = read_radios(mesh, nodes, ignored=("gateway",))
    read_links(mesh, links)
    hostnames = {
        radio.id: str(record.get("hostname") or "")
        for radio, record in zip(radios, nodes, strict=True)
        if radio
    }
    mesh.rename(hostnames)
    return mesh
