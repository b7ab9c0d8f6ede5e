"""GraphML, read as a stream so that every element keeps its line.

networkx's reader has no lines, expands entities, and stops at one value of the wrong type.
"""

from dataclasses import dataclass
from xml.parsers import expat

from slotwheel.files import limits
from slotwheel.files.archives import KML_ADVICE
from slotwheel.files.importing.edge_lists import read_links
from slotwheel.files.importing.mesh import Mesh, RowPairing
from slotwheel.files.importing.records import read_radios
from slotwheel.files.source import Record, SourceFile

# Data must not pass for an element's own identity.
_RESERVED = {"node": ("id",), "edge": ("source", "target")}
_STRUCTURE = ("graphml", "desc", "endpoint")

_Data = list[tuple[str, str]]


@dataclass
class _Key:
    name: str
    domain: str
    default: str | None = None


def read_graphml(source: SourceFile, text: str) -> Mesh:
    source.check_size(len(text), limits.MAX_MARKUP_BYTES, "the XML file")
    if text.count("<") > limits.MAX_XML_TAGS:
        source.fail(f"the file holds more than the limit of {limits.MAX_XML_TAGS:,} XML tags")
    mesh = Mesh(source, "GraphML", rows=RowPairing.UNORDERED)
    mesh.check_counts(text.count("<node "), text.count("<edge "))
    reader = _Reader(mesh)
    reader.parse(text)
    read_radios(mesh, reader.records("node"))
    read_links(mesh, reader.records("edge"))
    source.warn_unused("elements and keys of the graph", reader.unused)
    return mesh


class _Reader:
    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._keys: dict[str, _Key] = {}
        # Each node or edge: its own attributes, and its data by key id.
        self._elements: dict[str, list[tuple[Record, _Data]]] = {"node": [], "edge": []}
        self._open: list[tuple[str, dict[str, str], _Data]] = []
        self._text: list[str] | None = None
        self._text_depth = 0
        self._lines_skipped = 0
        self._graphs = 0
        self.unused: dict[str, None] = {}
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
            record = Record(own)
            record.line = own.line
            for key, value in data:
                name = self._name_of(key)
                # A second value under one name must not hide the first.
                spellings = [name] if name in own else [name, f"{name} "]
                if all(record.setdefault(each, value) != value for each in spellings):
                    self.unused[f"a further {name}"] = None
            for name, default in defaults.items():
                record.setdefault(name, default)
            records.append(record)
        return records

    def _name_of(self, key: str) -> str:
        return self._keys[key].name if key in self._keys else key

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
        if not self._open and tag == "kml":
            self._fail(f"this is KML, a map for Google Earth, and is not read; {KML_ADVICE}")
        if not self._open and tag != "graphml":
            self._fail(f"this is XML, but not GraphML: it starts with <{tag[:40]}>")
        if len(self._open) == limits.MAX_NESTING:
            self._fail(f"nesting is deeper than the limit of {limits.MAX_NESTING} levels")
        data: _Data = []
        self._open.append((tag, attributes, data))
        if self._text is None and not self._is_in_later_graph(tag):
            self._begin(tag, attributes, data)

    def _is_in_later_graph(self, tag: str) -> bool:
        """Graphs side by side are separate networks, such as today's and a planned one."""
        if tag == "graph" and len(self._open) == 2:
            self._graphs += 1
            if self._graphs > 1:
                self._mesh.left_out.add("graphs other than the first", f"line {self._line()}")
        return self._graphs > 1 and self._open[1][0] == "graph"

    def _begin(self, tag: str, attributes: dict[str, str], data: _Data) -> None:
        if tag in ("data", "default"):
            self._text, self._text_depth = [], len(self._open)
        elif tag in self._elements:
            own = Record((key, attributes.get(key)) for key in _RESERVED[tag])
            own.line = self._line()
            data += [pair for pair in attributes.items() if pair[0] not in ("id", *own)]
            self._elements[tag].append((own, data))
        elif tag == "key":
            key = attributes.get("id", "")
            # yEd keeps a node's label inside its drawing.
            drawn = "label" if attributes.get("yfiles.type") == "nodegraphics" else key
            self._keys[key] = _Key(attributes.get("attr.name", drawn), attributes.get("for", "all"))
        elif tag == "hyperedge":
            self._mesh.left_out.add("hyperedges, which are not links", f"line {self._line()}")
        elif tag == "graph":
            if attributes.get("edgedefault") == "directed":
                self._mesh.rows = RowPairing.DIRECTIONS
                self._mesh.assumed.add("each directed link works both ways")
        elif tag not in _STRUCTURE:
            self.unused[f"<{tag}>"] = None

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
        key = attributes.get("key", "")
        if tag == "data" and owner in self._elements:
            owner_data.append((key, value))
        elif tag == "data":
            self.unused[self._name_of(key)] = None
        elif owner == "key":
            self._keys[owner_attributes.get("id", "")].default = value
