"""Lists in which each record is a node, with its parent and the link to it."""

from collections.abc import Sequence

from slotwheel.files.importing.attributes import Values
from slotwheel.files.importing.measures import read_capacities
from slotwheel.files.importing.mesh import Mesh, MeshRadio
from slotwheel.files.importing.records import LinkReader, flaw_of_node, gateway_mark, read_duplex
from slotwheel.files.source import Record
from slotwheel.model.wording import quoted

_NO_PARENT = frozenset(("-", "--", "\u2013", "\u2014", "none", "null", "n/a", "(none)", "nan", "~"))


def read_parents(mesh: Mesh, reader: LinkReader, records: Sequence[Record]) -> None:
    """A node with no parent is a gateway, unless the file marks its gateways in another way."""
    mesh.lists_parents = True
    rows = []
    for record in records:
        values = reader.attributes.read(record)
        if node := _add_node(mesh, record, values):
            rows.append((node, record, values))
    # `NULL` beside a node called `null` is a slip, and must not make a gateway.
    placeholders = _NO_PARENT - {node.lower() for node in mesh.radios}
    marks: dict[str, bool | None] = {}
    rated = set()
    for node, record, values in rows:
        parent = reader.attributes.one(record, values, "parent")
        if (
            parent is None
            or parent.text.lower() in placeholders
            or _is_own(mesh, node, parent.text)
        ):
            marks[node] = gateway_mark(mesh, values)
            mesh.radios[node].flaw = flaw_of_node(mesh, node, values)
            for value in values.get("capacity", ()):
                rated.add(node)
                mesh.left_out.add(f"{quoted(value.key)} of nodes that have no parent", node)
        elif parent_id := mesh.checked_id(record, parent.key, parent.text):
            reader.add(record, values, node, parent_id)
            if "gateway" in values and gateway_mark(mesh, values):
                mesh.left_out.add("marks of gateways that have a parent", node)
    _mark_gateways(mesh, marks, rated)


def _mark_gateways(mesh: Mesh, marks: dict[str, bool | None], rated: set[str]) -> None:
    """`marks` has the nodes with no parent, of which those in `rated` state a link's capacity."""
    children = {link.a for link in mesh.links}
    some_are_marked = any(marks.values())
    some_are_unrated = bool(marks.keys() - rated - children)
    for node, mark in marks.items():
        if node in children:
            mesh.left_out.add("rows with no parent, of nodes that have one in another row", node)
        elif mark is False or (mark is None and some_are_marked):
            mesh.assumed.add("nodes with no parent are not gateways unless marked so", node)
        elif mark is None and node in rated and some_are_unrated:
            text = "nodes with a link's capacity but no parent are gateways only if --root says so"
            mesh.assumed.add(text, node)
        else:
            mesh.radios[node].is_gateway = True
            if mark is None and len(marks) > 1:
                mesh.assumed.add("nodes with no parent are gateways; check that each is one", node)


def _add_node(mesh: Mesh, record: Record, values: Values) -> str | None:
    """Of `id` and `name`, the first is the node's id. A parent may be given by either."""
    names = values.get("child", [])
    key, given = (names[0].key, names[0].text) if names else ("node", None)
    if (node := mesh.checked_id(record, key, given)) is not None:
        radio = MeshRadio(
            node,
            duplex=read_duplex(mesh, values),
            access=read_capacities(mesh, record, values, "access"),
            aliases=tuple(mesh.spelt(name.text) for name in names[1:]),
        )
        mesh.add_radio(radio)
    return node


def _is_own(mesh: Mesh, node: str, parent: str) -> bool:
    if is_own := mesh.spelt(parent) == node:
        mesh.assumed.add("nodes that are their own parent have none", node)
    return is_own
