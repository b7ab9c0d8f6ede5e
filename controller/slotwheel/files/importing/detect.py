"""Tell the topology formats apart by their content, whatever the file is called."""

import re

from slotwheel.collector import collector_paused
from slotwheel.files import limits
from slotwheel.files.importing.attributes import name_unused
from slotwheel.files.importing.edge_lists import read_link_list
from slotwheel.files.importing.graphml import read_graphml
from slotwheel.files.importing.libreqos import is_libreqos, read_libreqos
from slotwheel.files.importing.link_tables import read_link_table
from slotwheel.files.importing.mesh import Mesh
from slotwheel.files.importing.meshviewer import is_meshviewer, read_meshviewer
from slotwheel.files.importing.terragraph import is_terragraph, read_terragraph
from slotwheel.files.importing.uisp import is_uisp_devices, read_uisp, uisp_records
from slotwheel.files.json_tree import parse_json
from slotwheel.files.source import Record, SourceFile

_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.-]{1,40})""")
_STARTS_AS_JSON = re.compile(r'\s*(?:(?://.*|/\*.*\*/)\s*)?(?:\{|\[\s*[\[\]{"0-9])')
_OWN_NETWORK = re.compile(r"^slot:.*^nodes:", re.MULTILINE | re.DOTALL)
_WRAPPERS = ("topology", "graph", "elements")
_ALREADY = "this is a slotwheel network already; give it to `slotwheel plan`"


@collector_paused()
def read_mesh(source: SourceFile, *more: SourceFile) -> Mesh:
    """Only UISP's export comes in more than one file."""
    if more:
        mesh = read_uisp([(each, _json_in(each, each.text())) for each in (source, *more)])
    else:
        mesh = _read(source)
    source.finish()
    if not mesh.radios and not mesh.links:
        source.fail("the file lists no nodes and no links")
    return mesh


def _read(source: SourceFile) -> Mesh:
    if source.is_workbook:
        return read_link_table(source, None)
    declared = _XML_ENCODING.match(source.data[:1000])
    text = source.text(declared[1].decode() if declared else None)
    if text.lstrip().startswith("<"):
        return read_graphml(source, text)
    if (tree := _json_in(source, text)) is not None:
        return _read_json(source, tree)
    if _OWN_NETWORK.search(text[:10_000]):
        source.fail(_ALREADY)
    return read_link_table(source, text)


def _json_in(source: SourceFile, text: str) -> object:
    if not _STARTS_AS_JSON.match(text):
        return None
    return parse_json(
        source,
        text,
        # Data frames write the id 7 as 7.0 in any column that has a blank.
        decimal=lambda number: number.removesuffix(".0"),
        deepest=limits.MAX_TREE_NESTING if "BandwidthMbps" in text else limits.MAX_NESTING,
    )


def _read_json(source: SourceFile, tree: object) -> Mesh:
    if uisp_records(tree) is not None:
        return read_uisp([(source, tree)])
    if is_uisp_devices(tree):
        source.fail("this is UISP's list of devices, which has no links; import its data-links")
    if not isinstance(tree, Record):
        return read_link_list(source, Record(links=tree), "links")
    if tree.get("type") == "NetworkCollection":
        return _read_collection(source, tree)
    for is_format, read in (
        (is_libreqos, read_libreqos),
        (is_terragraph, read_terragraph),
        (is_meshviewer, read_meshviewer),
    ):
        if is_format(tree):
            return read(source, tree)
    for key in ("links", "edges"):
        if key in tree:
            return read_link_list(source, tree, key)
    for key in _WRAPPERS:
        if isinstance(tree.get(key), Record):
            name_unused(source, "keys", [tree], [key])
            return _read_json(source, tree[key])
    nodes = tree.get("nodes")
    listed = nodes if isinstance(nodes, list) and "slot" not in tree else []
    if any(isinstance(node, Record) and "parent" in node for node in listed):
        return read_link_list(source, tree, "nodes")
    return source.fail(_what_else(tree), 1)


def _what_else(top: Record) -> str:
    if "slot" in top:
        return _ALREADY
    if not top:
        return "the file lists no nodes; to LibreQoS, {} is a flat network, which has no links"
    if "batadv" in top or ("nodes" in top and "version" in top and "timestamp" in top):
        return "this is half of meshviewer's old format; import the map's meshviewer.json"
    if top.get("type") == "FeatureCollection":
        return "this is GeoJSON, a map, and is not read; list its links with 'from' and 'to'"
    return "this JSON is not Terragraph, NetJSON, LibreQoS, UISP, meshviewer or a list of links"


def _read_collection(source: SourceFile, top: Record) -> Mesh:
    members = top.get("collection")
    graphs = [
        member
        for member in (members if isinstance(members, list) else ())
        if isinstance(member, Record) and member.get("type") == "NetworkGraph"
    ]
    if not graphs:
        source.fail("this NetJSON collection holds no NetworkGraph", source.line_of(top))
    mesh = read_link_list(source, graphs[0], "links")
    name_unused(source, "keys", [top], ("type", "collection"))
    for member in members if isinstance(members, list) else ():
        if isinstance(member, Record) and member is not graphs[0]:
            label = member.get("label") or f"line {source.line_of(member)}"
            mesh.left_out.add("members of the collection other than its first graph", label)
    return mesh
