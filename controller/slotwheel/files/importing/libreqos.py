"""LibreQoS's tree of sites and access points: `network.json`, and `manualNetwork.csv`.

Each node states the most that it and all below it may carry. That is taken as the capacity of its
link to its parent, and as the rate at which its own customers attach.
"""

from collections.abc import Iterator, Sequence

from slotwheel.files.forms import describe
from slotwheel.files.headers import misspelt, squeeze
from slotwheel.files.importing.attributes import name_unused
from slotwheel.files.importing.measures import parse_capacity
from slotwheel.files.importing.mesh import Capacities, Mesh, MeshLink, MeshRadio
from slotwheel.files.importing.records import judge_measures
from slotwheel.files.importing.statuses import as_flag
from slotwheel.files.source import Record, SourceFile
from slotwheel.model import InputError
from slotwheel.model.wording import quoted

_UPLOAD, _DOWNLOAD = "uploadBandwidthMbps", "downloadBandwidthMbps"
_MANUAL_HEADINGS = {"sitename", "downloadmbps", "uploadmbps", "parentsitename"}


def is_libreqos(top: Record) -> bool:
    return not isinstance(top.get("links", top.get("edges")), list) and any(
        isinstance(node, Record)
        and (_UPLOAD in node or _DOWNLOAD in node or isinstance(node.get("children"), Record))
        for node in top.values()
    )


def read_libreqos(source: SourceFile, top: Record) -> Mesh:
    mesh = Mesh(source, "LibreQoS", lists_parents=True)
    entries = list(_walk(mesh, top, None))
    mesh.check_counts(len(entries), 0)
    firsts: dict[str, Record] = {}
    for node, parent, record in entries:
        if (first := firsts.setdefault(node, record)) is not record:
            message = f"the name {quoted(node)} is repeated; see line {source.line_of(first)}"
            source.complain(record, None, message)
        elif _is_virtual(record):
            mesh.left_out.add("virtual nodes, whose children move up as in LibreQoS", node)
            mesh.stand_ins |= dict.fromkeys((node, *_ids(record)), parent)
        else:
            _check_spelling(mesh, record)
            rates = _rates(mesh, record, _UPLOAD, _DOWNLOAD)
            mesh.add_radio(
                MeshRadio(node, is_gateway=parent is None, limit=rates, aliases=_ids(record))
            )
            if parent is None:
                mesh.left_out.add("the links of top-level nodes to the shaper", node)
            else:
                mesh.links.append(MeshLink(node, parent, record, rates))
                judge_measures(mesh.links[-1])
    used = (_UPLOAD, _DOWNLOAD, "children", "virtual", "type", "id")
    name_unused(source, "keys of nodes", firsts.values(), used)
    return mesh


def _walk(
    mesh: Mesh, level: Record, parent: str | None
) -> Iterator[tuple[str, str | None, Record]]:
    """Each node, with its nearest ancestor that is not virtual."""
    mesh.check_counts(len(level), 0)
    for key, record in level.items():
        if not isinstance(record, Record):
            mesh.source.complain(level, key, f"must describe a node, not be {describe(record)}")
        elif node := mesh.checked_id(level, key, key):
            yield node, parent, record
            children = record.get("children")
            if isinstance(children, Record):
                yield from _walk(mesh, children, parent if _is_virtual(record) else node)
            elif children:
                message = f"must map names to nodes, not be {describe(children)}"
                mesh.source.complain(record, "children", message)


def _check_spelling(mesh: Mesh, record: Record) -> None:
    """The file is edited by hand, and `--capacity` must not stand in for a misspelt rate."""
    if absent := [key for key in (_UPLOAD, _DOWNLOAD) if key not in record]:
        for key in record:
            if close := misspelt(key, absent):
                mesh.source.complain(record, key, f"unknown key; did you mean {close!r}?")


def _ids(record: Record) -> tuple[str, ...]:
    """`ShapedDevices.csv` may name a node by its `id`."""
    return (value,) if isinstance(value := record.get("id"), str) else ()


def _is_virtual(record: Record) -> bool:
    return bool(as_flag(record.get("virtual"))) or str(record.get("type")).lower() == "virtual"


def _rates(mesh: Mesh, record: Record, upload: str, download: str) -> Capacities:
    rates = {}
    for way, key in (("uplink", upload), ("downlink", download)):
        try:
            if isinstance(value := record.get(key), str):
                rates[way] = parse_capacity(f"{value} Mbps" if value[-1:].isdigit() else value)
            elif value is not None:
                raise InputError(f"must be a number, not {describe(value)}")
        except InputError as error:
            mesh.source.complain(record, key, str(error))
    return Capacities(**rates)


def is_manual_network(headings: Sequence[str]) -> bool:
    return {*map(squeeze, headings)} >= _MANUAL_HEADINGS


def limit_sites(mesh: Mesh, records: Sequence[Record]) -> None:
    """Add to the list of parents in `manualNetwork.csv` what its rates mean to LibreQoS."""
    mesh.format = "LibreQoS"
    for record in records:
        keys = {squeeze(key): key for key in record}
        if radio := mesh.radios.get(mesh.spelt(str(record.get(keys.get("sitename", ""))))):
            upload, download = (keys.get(key, "") for key in ("uploadmbps", "downloadmbps"))
            radio.limit = _rates(mesh, record, upload, download)
