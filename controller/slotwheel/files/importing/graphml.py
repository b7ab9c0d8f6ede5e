"""GraphML, read as a stream so that every element keeps its line.

networkx's reader has no lines, expands entities, and stops at one value of the wrong type.
"""

from dataclasses import dataclass
from xml.parsers import expat

from slotwheel.files import limits
from slotwheel.files.importing.attributes import read_link, read_radio
from slotwheel.files.importing.mesh import Mesh
from slotwheel.files.source import Record, Source

# Data must not pass for an element's own identity.
_RESERVED = {"node": ("id",), "edge": ("source", "target")}


@dataclass
class _Key:
    name: str
    domain: str
    default: str | None = None


def read_graphml(source: Source, text: str) -> Mesh:
    source.check_size(len(text), limits.MAX_MARKUP_BYTES, "the XML file")
    if text.count("<") > limits.MAX_XML_TAGS:
        source.fail(f"the file holds more than the limit of {limits.MAX_XML_TAGS:,} XML tags")
    mesh = Mesh(source, "GraphML")
    mesh.check_counts(text.count("<node "), text.count("<edge "))
    reader = _Reader(mesh)
    reader.parse(text)
    for record in reader.records("node"):
        if radio := read_radio(mesh, record):
            mesh.add_radio(radio)
    for record in reader.records("edge"):
        read_link(mesh, record)
    mesh.resolve_ends()
    return mesh


class _Reader:
    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._keys: dict[str, _Key] = {}
        # Each node or edge: its own attributes, and its data by key id.
        self._elements: dict[str, list[tuple[Record, dict[str, str]]]] = {"node": [], "edge": []}
        self._open: list[tuple[str, dict[str, str], dict[str, str]]] = []
        self._text: list[str] | None = None
        self._text_depth = 0
        self._lines_skipped = 0
        self._parser = expat.ParserCreate()

    def parse(self, text: str) -> None:
        body = text.lstrip()
        self._lines_skipped = text.count("\n", 0, len(text) - len(body))
        self._parser.buffer_text = True
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters
        try:
            self._parser.Parse(body, True)
        except expat.ExpatError as error:
            self._fail(f"not valid XML: {expat.ErrorString(error.code)}")

    def records(self, kind: str) -> list[Record]:
        defaults = {
            key.name: key.default
            for key in self._keys.values()
            if key.default is not None and key.domain in (kind, "all")
        }
        self._check_spread(len(defaults) * len(self._elements[kind]))
        records = []
        for own, data in self._elements[kind]:
            record = Record(defaults)
            record.line = own.line
            for key, value in data.items():
                record[self._keys[key].name if key in self._keys else key] = value
            for key, identity in own.items():
                record.pop(key, None)  # so that it comes last, and wins over any other spelling
                record[key] = identity
            records.append(record)
        return records

    def _check_spread(self, values: int) -> None:
        if values > limits.MAX_VALUES:
            message = f"the keys' defaults expand past the limit of {limits.MAX_VALUES:,} values"
            self._mesh.source.fail(message)

    def _fail(self, message: str) -> None:
        self._mesh.source.fail(message, self._line())

    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._lines_skipped

    def _doctype(self, name: str, system: str | None, public: str | None, has_subset: bool) -> None:
        if has_subset:
            self._fail("the file declares XML entities or defaults, of which the limit is none")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self._open and tag != "graphml":
            self._fail(f"this is XML, but not GraphML: it starts with <{tag[:40]}>")
        if len(self._open) == limits.MAX_NESTING:
            self._fail(f"nesting is deeper than the limit of {limits.MAX_NESTING} levels")
        data: dict[str, str] = {}
        self._open.append((tag, attributes, data))
        if self._text is not None:
            return
        if tag in ("data", "default"):
            self._text, self._text_depth = [], len(self._open)
        elif tag in self._elements:
            own = Record((key, attributes.get(key)) for key in _RESERVED[tag])
            own.line = self._line()
            self._elements[tag].append((own, data))
        elif tag == "key":
            key = attributes.get("id", "")
            # yEd keeps a node's label inside its drawing.
            drawn = "label" if attributes.get("yfiles.type") == "nodegraphics" else key
            self._keys[key] = _Key(attributes.get("attr.name", drawn), attributes.get("for", "all"))
        elif tag == "hyperedge":
            self._mesh.left_out.add("hyperedges, which are not links", f"line {self._line()}")
        elif tag == "graph" and attributes.get("edgedefault") == "directed":
            self._mesh.assumed.add("each directed link works both ways")

    def _characters(self, text: str) -> None:
        if self._text is not None:
            self._text.append(text)

    def _end(self, _: str) -> None:
        depth = len(self._open)
        tag, attributes, _data = self._open.pop()
        if self._text is None or depth != self._text_depth:
            return
        value, self._text = "".join(self._text).strip(), None
        owner, owner_attributes, owner_data = self._open[-1]
        if tag == "data":
            owner_data[attributes.get("key", "")] = value
        elif owner == "key":
            self._keys[owner_attributes.get("id", "")].default = value
