"""Tell the topology formats apart by their content, whatever the file is called."""

import re

from slotwheel.collector import collector_paused
from slotwheel.files.importing.edge_lists import read_link_list, read_link_table
from slotwheel.files.importing.graphml import read_graphml
from slotwheel.files.importing.mesh import Mesh
from slotwheel.files.importing.terragraph import is_terragraph, read_terragraph
from slotwheel.files.json_tree import parse_json
from slotwheel.files.source import Record, Source

_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.-]{1,40})""")
_STARTS_AS_JSON = re.compile(r'\s*(?:\{|\[\s*[\[\]{"0-9])')
_OWN_NETWORK = re.compile(r"^slot:.*^nodes:", re.MULTILINE | re.DOTALL)
_WRAPPERS = ("topology", "graph", "elements")
_ALREADY = "this is a slotwheel network already; give it to `slotwheel plan`"


@collector_paused()
def read_mesh(source: Source) -> Mesh:
    mesh = _read(source)
    source.finish()
    if not mesh.radios:
        source.fail("the file lists no nodes and no links")
    return mesh


def _read(source: Source) -> Mesh:
    if source.is_workbook:
        return read_link_table(source, None)
    declared = _XML_ENCODING.match(source.data[:1000])
    text = source.text(declared[1].decode() if declared else None)
    if text.lstrip().startswith("<"):
        return read_graphml(source, text)
    if _STARTS_AS_JSON.match(text):
        # Data frames write the id 7 as 7.0 in any column that has a blank.
        tree = parse_json(source, text, decimal=lambda number: number.removesuffix(".0"))
        return _read_json(source, tree)
    if _OWN_NETWORK.search(text[:10_000]):
        source.fail(_ALREADY)
    return read_link_table(source, text)


def _read_json(source: Source, tree: object) -> Mesh:
    if not isinstance(tree, Record):
        return read_link_list(source, Record(links=tree), "links")
    if tree.get("type") == "NetworkCollection":
        return _read_collection(source, tree)
    if is_terragraph(tree):
        return read_terragraph(source, tree)
    for key in ("links", "edges"):
        if key in tree:
            return read_link_list(source, tree, key)
    for key in _WRAPPERS:
        if isinstance(tree.get(key), Record):
            return _read_json(source, tree[key])
    unknown = "this JSON is not Terragraph, a NetJSON NetworkGraph or a list of links"
    return source.fail(_ALREADY if "slot" in tree else unknown, 1)


def _read_collection(source: Source, top: Record) -> Mesh:
    members = top.get("collection")
    graphs = [
        member
        for member in (members if isinstance(members, list) else ())
        if isinstance(member, Record) and member.get("type") == "NetworkGraph"
    ]
    if not graphs:
        source.fail("this NetJSON collection holds no NetworkGraph", source.line_of(top))
    mesh = read_link_list(source, graphs[0], "links")
    for graph in graphs[1:]:
        label = graph.get("label") or f"line {source.line_of(graph)}"
        mesh.left_out.add("graphs after the collection's first", label)
    return mesh
