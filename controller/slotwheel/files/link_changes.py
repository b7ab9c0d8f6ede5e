"""Tables of how links change over time, in either of two shapes.

    time,node,capacity,loss          minute,east,west
    0s,east,150Mbps,                 0,100,100
    90s,west,down,                   1,17,100
    2min,east,clear,                 2,0,100

The first has a row for each change. The second has a row for each time and a column for each link,
with its capacity in percent of the network file's. A link is named by the node at its lower end.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from slotwheel.files.forms import Form, QuantityReader, Reader, ShareReader, name
from slotwheel.files.headers import (
    Column,
    Columns,
    Likeness,
    check_repeats,
    other_headings,
    squeeze,
)
from slotwheel.files.source import FilePath, Record, SourceFile
from slotwheel.files.tables import read_table
from slotwheel.model import Backup, InputError, LinkState, Network, Node, limits
from slotwheel.model.numbers import parse_number, tidy
from slotwheel.model.wording import near_miss, quoted

MAX_CHANGES = 100_000

_TIME_UNITS = {"ms": "ms", "second": "s", "sec": "s", "minute": "min", "min": "min", "hour": "h"}
_LISTED = Columns(
    {"time": "time", "node": None, "parent": None}
    | {"capacity": "rate", "downlink_capacity": "rate", "loss": None},
    required=("time", "node"),
    numbers=("loss",),
    shares=("loss",),
    guarded=("parent", "capacity", "downlink_capacity", "loss"),
    synonyms={"link": "node", "at": "time", "t": "time"},
)
_LINK = "link "
_NUMBERED = re.compile(r"link[ _-]?([0-9]{1,6})", re.IGNORECASE)
_TIME = QuantityReader("time", limits.MAX_DURATION_NS, round_up=True, may_be_zero=True)
_RATE = QuantityReader("rate", limits.MAX_RATE_BPS, may_be_zero=True)

# A node, for its link to the parent in the file, or a node and one of its backups.
LinkKey = str | tuple[str, str]
# Bits a second, or a share of what the file says. None is as the file says.
_Capacity = int | Fraction | None


class LinkChange(NamedTuple):
    time_ns: int
    # None returns a link to what the network file says.
    states: Mapping[LinkKey, LinkState | None]


class _Cell(NamedTuple):
    time_ns: int
    link: LinkKey
    state: LinkState | None
    line: int


def read_link_changes(path: FilePath, network: Network) -> list[LinkChange]:
    """In order of time, and without what changes nothing."""
    source = SourceFile.open(path)
    text = None if source.is_workbook else source.text(names=network.by_id)
    layout = _Layout(network)
    records = read_table(source, text, layout).records
    read = _listed_cells if layout.is_listed else _wide_cells
    cells = sorted(read(source, records, network), key=lambda cell: cell.time_ns)
    changes: defaultdict[int, dict[LinkKey, LinkState | None]] = defaultdict(dict)
    latest: dict[LinkKey, _Cell] = {}
    for cell in cells:
        before = latest.get(cell.link)
        if before and before.time_ns == cell.time_ns and before.state != cell.state:
            message = f"line {before.line} gives this link another state at the same time"
            source.complain_at(cell.line, None, message)
        elif cell.state != (before.state if before else None):
            changes[cell.time_ns][cell.link] = cell.state
        latest[cell.link] = cell
    if sum(map(len, changes.values())) > MAX_CHANGES:
        source.fail(f"there are more than the limit of {MAX_CHANGES:,} changes")
    source.finish()
    return [LinkChange(time_ns, states) for time_ns, states in changes.items()]


class _Layout:
    """Both shapes. In the wide one, a link's field is `link ` and its node's id."""

    advice = "it has a column for the time, and then `node` and `capacity`, or one for each link"

    def __init__(self, network: Network) -> None:
        self.is_listed = False
        self._children = [node.id for node in network.nodes if node.parent is not None]
        self._known = set(self._children)
        self._by_folded: defaultdict[str, list[str]] = defaultdict(list)
        for child in self._children:
            self._by_folded[child.casefold()].append(child)

    def columns(self, headings: Sequence[str]) -> list[Column]:
        listed = _LISTED.columns(self._plain(headings))
        if any(column.field == "node" for column in listed):
            return listed
        nodes = list(map(self._named, headings))
        if not any(nodes):
            nodes = list(map(self._numbered, headings))
        links = [Column(at, _LINK + node, None, "measure") for at, node in enumerate(nodes) if node]
        return [column for column in listed if column.field == "time"][:1] + links

    def likeness(self, cells: Sequence[str], rows: Sequence[Sequence[str]]) -> Likeness:
        fields = [column.field for column in self.columns(cells)]
        if "time" in fields and len(fields) > 1:
            return Likeness.COMPLETE
        return Likeness.PARTIAL if "time" in fields or len(fields) > 1 else Likeness.NONE

    def match(self, source: SourceFile, line: int, headings: Sequence[str]) -> list[Column]:
        columns = self.columns(headings)
        self.is_listed = any(column.field == "node" for column in columns)
        if self.is_listed:
            return _LISTED.match(source, line, self._plain(headings))
        if not columns or columns[0].field != "time":
            source.fail(f"found no column for the time; {self.advice}", line)
        check_repeats(source, line, [(each.position, each.field) for each in columns[1:]])
        unused = other_headings(headings, columns)
        for heading in unused:
            if (hint := near_miss(heading, self._known)) or _NUMBERED.fullmatch(heading):
                source.complain_at(line, heading, f"no node with a parent has this id{hint}")
        source.finish()
        source.warn_unused("columns, which name no node with a parent,", unused, line)
        if len(columns) == 1:
            source.fail(f"found no column for a link; {self.advice}", line)
        if not any(map(self._named, headings)):
            position, field = columns[1].position, columns[1].field
            first = f"{quoted(headings[position])} is {field.removeprefix(_LINK)!r}"
            source.warn(f"links are numbered in the network file's order, so {first}", line)
        return columns

    def _plain(self, headings: Sequence[str]) -> list[str]:
        """With `minute` spelt as `time (min)`."""
        words = ("" if each in self._known else squeeze(each) for each in headings)
        units = (_TIME_UNITS.get(word) or _TIME_UNITS.get(word.removesuffix("s")) for word in words)
        return [
            f"time ({unit})" if unit else "" if heading in self._known else heading
            for heading, unit in zip(headings, units, strict=True)
        ]

    def _named(self, heading: str) -> str | None:
        """Headers are often put in one case wholesale."""
        alike = [heading] if heading in self._known else self._by_folded.get(heading.casefold(), [])
        return alike[0] if len(alike) == 1 else None

    def _numbered(self, heading: str) -> str | None:
        found = _NUMBERED.fullmatch(heading)
        number = int(found[1]) if found else 0
        return self._children[number - 1] if 0 < number <= len(self._children) else None


def _wide_cells(source: SourceFile, records: Sequence[Record], network: Network) -> Iterator[_Cell]:
    def percent(text: str) -> _Capacity:
        return _capacity(f"{text}%" if text[-1].isdigit() else text)

    fields = {key for record in records for key in record} - {"time"}
    form = Form(source, {"time": _TIME} | dict.fromkeys(fields, percent), required=("time",))
    largest = Fraction(0)
    for record in records:
        values = form.read(record)
        time_ns = values.pop("time", None)
        for field, capacity in values.items() if time_ns is not None else ():
            node = network.by_id[field.removeprefix(_LINK)]
            is_bare = isinstance(capacity, Fraction) and "%" not in str(record[field])
            largest = max(largest, capacity if is_bare else Fraction(capacity != 0))
            yield _Cell(time_ns, node.id, _state(node, {"capacity": capacity}), record.line)
    if 0 < largest <= Fraction(1, 100):
        source.fail("capacities are in percent, but none is above 1; write 100 for a whole link")


def _listed_cells(
    source: SourceFile, records: Sequence[Record], network: Network
) -> Iterator[_Cell]:
    readers: dict[str, Reader] = {
        "capacity": _capacity,
        "downlink_capacity": _capacity,
        "loss": ShareReader(0, 1),
    }
    keys: dict[str, Reader] = {"time": _TIME, "node": name, "parent": name}
    form = Form(source, keys | readers, required=("time", "node"))
    for record in records:
        values = form.read(record)
        if "time" not in values or "node" not in values:
            continue
        try:
            key, link = _link_of(network, values["node"], values.get("parent"))
        except InputError as error:
            source.complain(record, "node", str(error))
            continue
        if readers.keys().isdisjoint(record):
            source.complain(
                record, "capacity", "is missing; give a rate, a percentage, down or clear"
            )
        yield _Cell(values["time"], key, _state(link, values), record.line)


def _link_of(network: Network, child: str, parent: str | None) -> tuple[LinkKey, Node | Backup]:
    if (node := network.by_id.get(child)) is None:
        raise InputError(f"there is no node {child!r}{near_miss(child, network.by_id)}")
    if node.parent is None:
        raise InputError(f"{child!r} is a root; a link is named by the node at its lower end")
    if parent in (None, node.parent):
        return child, node
    for backup in node.backups:
        if backup.parent == parent:
            return (child, backup.parent), backup
    raise InputError(f"{child!r} has no link to {parent!r}")


def _capacity(text: str) -> _Capacity:
    word = tidy(text).lower()
    if word in ("clear", "up"):
        return None
    if word in ("down", "0"):
        return 0
    if not word.endswith("%"):
        return _RATE(text)
    if (share := parse_number(word.removesuffix("%")) / 100) > 1:
        raise InputError(f"must be from 0 to 100% of the link's capacity, but is {quoted(text)}")
    return share


def _state(link: Node | Backup, values: Mapping[str, Any]) -> LinkState | None:
    def bps(field: str, best_bps: int | None) -> int | None:
        given: _Capacity = values.get(field)
        if isinstance(given, Fraction):
            return None if given == 1 and field == "capacity" else int(given * (best_bps or 0))
        return given

    up_bps = bps("capacity", link.capacity_bps)
    down_bps = bps("downlink_capacity", link.downlink_capacity_bps or link.capacity_bps)
    if 0 in (up_bps, down_bps):
        return LinkState(is_down=True)
    state = LinkState(capacity_bps=up_bps, downlink_capacity_bps=down_bps, loss=values.get("loss"))
    return None if state == LinkState() else state
