"""LibreQoS's `ShapedDevices.csv` as a batch: one two-way SLA for each circuit.

A circuit is one customer's service. It has a row for each of its devices, and all of them repeat
its node and its rates, which the devices share. So two rows of circuit 7 at 5 Mbit/s make one SLA
of 5 Mbit/s, with the addresses of both.
"""

import re
from collections.abc import Mapping, Sequence
from ipaddress import ip_network
from typing import Any, Literal, NamedTuple

from slotwheel.collector import collector_paused
from slotwheel.files import limits
from slotwheel.files.forms import (
    Form,
    ListReader,
    QuantityReader,
    Reader,
    place_problems,
    whole_name,
)
from slotwheel.files.headers import Columns, with_unit
from slotwheel.files.importing.mesh import Mesh, Remark, Remarks
from slotwheel.files.importing.network import Imported
from slotwheel.files.slas import lists_circuits
from slotwheel.files.source import Record, SourceFile
from slotwheel.files.tables import read_table
from slotwheel.model import InputError, Sla
from slotwheel.model.limits import MAX_ADDRESSES, MAX_RATE_BPS
from slotwheel.model.names import composed
from slotwheel.model.sla import sla_problems
from slotwheel.model.wording import Hints, quoted

Rates = Literal["min", "max"]

_CIRCUIT, _DEVICE, _PARENT = "Circuit ID", "Device ID", "Parent Node"
_NODE_IDS = ("Parent Node ID", "Anchor Node ID")
_RATES = ("Download Min", "Upload Min", "Download Max", "Upload Max")
# From here on, the two layouts have the same columns.
_TAIL = ("MAC", "IPv4", "IPv6", *_RATES)
_COLUMNS = Columns(
    kinds={
        **dict.fromkeys((_CIRCUIT, _DEVICE, _PARENT, *_NODE_IDS, *_TAIL)),
        **dict.fromkeys(_RATES, "rate"),
    },
    required=(_CIRCUIT, _PARENT),
    guarded=_RATES,
)
_RATE = QuantityReader("rate", MAX_RATE_BPS, round_up=True, may_be_zero=True)
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?")
_COMMENT = re.compile(r"^#(?!.*parent ?node).*", re.MULTILINE | re.IGNORECASE)
_PEEK_BYTES = 16_384


class Circuits(NamedTuple):
    slas: tuple[Sla, ...]
    assumed: tuple[Remark, ...]
    left_out: tuple[Remark, ...]


def is_shaped_devices(source: SourceFile) -> bool:
    # The headings are ASCII, so dropping the zero bytes of UTF-16 and UTF-32 is enough.
    start = source.data[:_PEEK_BYTES].replace(b"\0", b"").decode("ascii", "ignore")
    return lists_circuits(start.replace("\r", "\n"))


@collector_paused()
def read_shaped_devices(
    source: SourceFile, deadline_ns: int, rates: Rates, topology: tuple[Mesh, Imported] | None
) -> Circuits:
    """With the `topology`, each circuit's node is looked up in it."""
    reader = _Reader(source, rates, _Places(*topology) if topology else None)
    circuits: dict[str, list[Record]] = {}
    for record in reader.rows():
        if _CIRCUIT in record:
            circuits.setdefault(composed(str(record[_CIRCUIT])), []).append(record)
        else:
            source.complain(record, _CIRCUIT, "is missing")
    slas = tuple(sla for rows in circuits.values() if (sla := reader.sla(rows, deadline_ns)))
    origins = {str(rows[0][_CIRCUIT]): rows[0] for rows in circuits.values()}
    place_problems(source, sla_problems(slas), origins, Record())
    source.finish()
    if not slas:
        causes = "; ".join(note.text for note in reader.left_out.all())
        source.fail(f"no circuit is left to import, as the file has only {causes}")
    return Circuits(slas, reader.assumed.all(), reader.left_out.all())


class _Places:
    """The node that each name or id stands for, or None where that takes no devices."""

    def __init__(self, mesh: Mesh, imported: Imported) -> None:
        self.nodes, self.routes = imported.network.by_id, imported.network.routes
        homes = {
            radio: node.id
            for node in imported.network.nodes
            if node.access_capacity_bps
            for radio in (node.id, *imported.radios.get(node.id, ()))
        }
        radios = {alias: radio.id for radio in mesh.radios.values() for alias in radio.aliases}
        names = {**radios, **mesh.stand_ins, **{n: n for n in (*mesh.radios, *self.nodes)}}
        self.known = {composed(alias): homes.get(radio or "") for alias, radio in names.items()}
        self.virtual = set(map(composed, mesh.stand_ins))
        self.hints = Hints(self.known)


class _Reader:
    def __init__(self, source: SourceFile, rates: Rates, places: _Places | None) -> None:
        self._source = source
        self._places = places
        self.assumed, self.left_out = Remarks(), Remarks()
        self._down, self._up = _RATES[:2] if rates == "min" else _RATES[2:]
        other = "max" if rates == "min" else "min"
        self.assumed.add(
            f"each circuit is promised its {rates.title()} rates; for its {other.title()} rates,"
            f" which are not used, give --rates {other}"
        )
        readers: dict[str, Reader] = {
            **dict.fromkeys((_CIRCUIT, _PARENT, *_NODE_IDS), whole_name),
            **dict.fromkeys(("IPv4", "IPv6"), ListReader(self._prefix, MAX_ADDRESSES)),
            **dict.fromkeys((self._down, self._up), lambda text: _RATE(with_unit(text, "Mbps"))),
        }
        self._form = Form(
            source, readers, required=(self._down, self._up), others=(_DEVICE, *_TAIL)
        )

    def rows(self) -> Sequence[Record]:
        source, text = self._source, None
        if not source.is_workbook:
            text, comments = _COMMENT.subn("", source.text())
            if comments:
                self.left_out.add(f"lines that start with #, as in LibreQoS ({comments:,})")
        headings, records = read_table(source, text, _COLUMNS, limits.SLAS)
        order = [column.field for column in _COLUMNS.columns(headings)]
        if tuple(order[-len(_NODE_IDS + _TAIL) :]) == _NODE_IDS + _TAIL:
            for record in filter(_lacks_node_ids, records):
                _move_past_node_ids(record)
                text = "rows that lack the two columns of node IDs have the older layout"
                self.assumed.add(text, f"line {record.line}")
        for key in (self._down, self._up):
            if key not in order:
                source.fail("this column is missing", field=f"{key} Mbps")
        for record in records:
            if _CIRCUIT not in record and _DEVICE in record:
                record[_CIRCUIT] = f"device {record[_DEVICE]}"
                text = "a row with no Circuit ID is a circuit by itself, named by its Device ID"
                self.assumed.add(text, record[_CIRCUIT])
        if any(_DEVICE in record for record in records):
            self.left_out.add("Device IDs, as a circuit's devices share one link and one SLA")
        if any("MAC" in record for record in records):
            self.left_out.add("MAC addresses, as an SLA's packets are chosen by IP address")
        return records

    def sla(self, rows: Sequence[Record], deadline_ns: int) -> Sla | None:
        devices = [self._form.read(row) for row in rows]
        if not all({_CIRCUIT, self._down, self._up} <= values.keys() for values in devices):
            return None
        circuit = devices[0][_CIRCUIT]
        pairs = {(values[self._up], values[self._down]) for values in devices}
        if len(pairs) > 1:
            self.assumed.add("circuits whose rows differ in their rates have the highest", circuit)
        up, down = map(max, zip(*pairs, strict=True))
        if (node := self._node(circuit, rows, devices)) is None:
            return None
        if not (up or down):
            self.left_out.add("circuits whose rates are both zero", circuit)
            return None
        prefixes = (
            p for values in devices for key in ("IPv4", "IPv6") for p in values.get(key, ())
        )
        is_taken = circuit in self._places.nodes if self._places else circuit == node
        return Sla(
            circuit,
            node,
            rate_bps=up,
            downlink_rate_bps=down or None,
            deadline_ns=deadline_ns,
            # A device is named after its SLA, but may not share a node's name.
            device=f"circuit {circuit}" if is_taken else None,
            addresses=tuple(dict.fromkeys(prefixes)),
        )

    def _node(
        self, circuit: str, rows: Sequence[Record], devices: Sequence[Mapping[str, Any]]
    ) -> str | None:
        nodes = [self._place(circuit, *each) for each in zip(rows, devices, strict=True)]
        for row, node in zip(rows, nodes, strict=True):
            if node != nodes[0]:
                message = f"circuit {quoted(circuit)} has another node on line {rows[0].line}"
                self._source.complain(row, _PARENT, message)
        return nodes[0]

    def _place(self, circuit: str, row: Record, values: Mapping[str, Any]) -> str | None:
        places, parent = self._places, composed(values.get(_PARENT, "none"))
        ids = [composed(values[key]) for key in _NODE_IDS if key in values]
        if strangers := [each for each in ids if not places or each not in places.known]:
            self.left_out.add("node IDs that no imported node has", *strangers)
        if places and (names := [each for each in (*ids, parent) if each in places.known]):
            return self._farthest(circuit, row, places, names)
        if parent.lower() == "none":
            self.left_out.add("circuits that have no Parent Node", circuit)
            return None
        if places:
            hint = places.hints.for_name(parent)
            self._source.complain(row, _PARENT, f"unknown node {quoted(parent)}{hint}")
        return parent

    def _farthest(
        self, circuit: str, row: Record, places: _Places, names: Sequence[str]
    ) -> str | None:
        """A row names its node up to three times. The farthest one's route has all their links."""
        nodes = {node for each in names if (node := places.known[each])}
        if not nodes or any(not places.known[n] and n not in places.virtual for n in names):
            self.left_out.add("circuits at nodes that are left out or take no devices", circuit)
            return None
        node = max(sorted(nodes), key=lambda each: len(places.routes[each]))
        if apart := nodes.difference(places.routes[node]):
            message = f"the row names both {quoted(node)} and {quoted(min(apart))} as its node"
            self._source.complain(row, _PARENT, message)
        elif len(nodes) > 1:
            self.assumed.add("circuits that name several nodes attach at the farthest", circuit)
        elif places.virtual.issuperset(names):
            self.assumed.add("circuits at virtual nodes move up, as in LibreQoS", circuit)
        return node

    def _prefix(self, text: str) -> str:
        try:
            prefix = ip_network(text.replace("%", "?"), strict=False)
        except ValueError:
            raise InputError(f"{quoted(text)} is not an IP address or prefix") from None
        if "/" not in text:
            return str(prefix.network_address)
        if ip_network(text.partition("/")[0]).network_address != prefix.network_address:
            self.assumed.add("an address with a length stands for its whole prefix", text)
        return str(prefix)


def _lacks_node_ids(record: Record) -> bool:
    """LibreQoS's own example has the header of 15 columns over rows of 13.

    The first rate then stands under IPv4. That shows even once a spreadsheet has filled the
    rows up with empty cells, which a count of cells would miss.
    """
    return bool(_NUMBER.fullmatch(str(record.get("IPv4", ""))))


def _move_past_node_ids(record: Record) -> None:
    cells = [record.pop(key, None) for key in (*_NODE_IDS, *_TAIL)]
    record.update((key, cell) for key, cell in zip(_TAIL, cells, strict=False) if cell)
