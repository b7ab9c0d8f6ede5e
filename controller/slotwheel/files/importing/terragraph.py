"""Terragraph: its topology JSON, as `Topology.thrift` defines it, and its planner's `link.csv`."""

from collections.abc import Sequence

from slotwheel.files.forms import records_under
from slotwheel.files.headers import squeeze
from slotwheel.files.importing.attributes import name_unused
from slotwheel.files.importing.mesh import Mesh, MeshLink, MeshRadio, RowPairing, Standing
from slotwheel.files.importing.statuses import as_flag
from slotwheel.files.source import Record, SourceFile

# Thrift writes its enums as numbers, and some tools write their names.
_CLIENT_NODE = ("1", "CN")
_ETHERNET = ("2", "ETHERNET")
_NODE_KEYS = ("name", "site_name", "pop_node", "node_type")
_LINK_KEYS = ("a_node_name", "z_node_name", "link_type", "is_backup_cn_link", "is_alive")
_PLANNER_HEADINGS = {"linkgeohash", "txsitename"}
_BACKHAUL, _ACCESS = "WIRELESS_BACKHAUL", "WIRELESS_ACCESS"


def is_terragraph(top: Record) -> bool:
    links = top.get("links")
    if isinstance(links, list) and links:
        return any(isinstance(link, Record) and "a_node_name" in link for link in links)
    return "sites" in top and "nodes" in top


def read_terragraph(source: SourceFile, top: Record) -> Mesh:
    mesh = Mesh(
        source, "Terragraph", rows=RowPairing.WHOLE_LINKS, duplex="half", names_by_site=True
    )
    nodes, links = (list(records_under(source, top, key)) for key in ("nodes", "links"))
    mesh.check_counts(len(nodes), len(links))
    for record in nodes:
        if radio_id := mesh.checked_id(record, "name", record.get("name")):
            site = record.get("site_name")
            radio = MeshRadio(
                radio_id,
                site=mesh.checked_id(record, "site_name", site) if site else None,
                is_gateway=bool(as_flag(record.get("pop_node"))),
                relays=str(record.get("node_type")).upper() not in _CLIENT_NODE,
            )
            mesh.add_radio(radio)
    for record in links:
        _read_link(mesh, record)
    _judge_liveness(mesh)
    name_unused(source, "keys", [top], ("nodes", "links"))
    name_unused(source, "keys of nodes", nodes, _NODE_KEYS)
    name_unused(source, "keys of links", links, _LINK_KEYS)
    if not any(link.is_wired for link in mesh.links):
        _wire_sites(mesh)
    return mesh


def _read_link(mesh: Mesh, record: Record) -> None:
    a, b = (mesh.checked_id(record, key, record.get(key)) for key in ("a_node_name", "z_node_name"))
    if a is None or b is None:
        return
    link = MeshLink(a, b, record, is_wired=str(record.get("link_type")).upper() in _ETHERNET)
    if as_flag(record.get("is_backup_cn_link")):
        link.standing, link.flaw = Standing.RESERVE, "marked backup"
    mesh.links.append(link)


def _judge_liveness(mesh: Mesh) -> None:
    """Saved files have `is_alive` false throughout. Where some is true, a controller has set it."""
    sites = {radio.id: radio.site for radio in mesh.radios.values()}
    links = [k for k in mesh.links if not k.is_wired or sites.get(k.a) != sites.get(k.b)]
    flags = [as_flag((link.record or Record()).get("is_alive")) for link in links]
    is_from_controller = any(flag for k, flag in zip(links, flags, strict=True) if not k.is_wired)
    for link, is_alive in zip(links, flags, strict=True):
        if is_alive is not False:
            continue
        if not is_from_controller:
            mesh.assumed.add("links work though is_alive is false, as it is in saved files", link)
        elif link.standing is Standing.SOUND:  # A backup is not alive until it is needed.
            link.demote(Standing.UNUSABLE, "that are not alive, while others are")


def _wire_sites(mesh: Mesh) -> None:
    """The controller adds the wires within a site itself, so a file need not list them."""
    first_on_site: dict[str, str] = {}
    for radio in mesh.radios.values():
        if radio.site and (first := first_on_site.setdefault(radio.site, radio.id)) != radio.id:
            mesh.links.append(MeshLink(first, radio.id, is_wired=True))
            mesh.assumed.add("radios are wired to the rest of their site", radio.id)


def is_from_planner(headings: Sequence[str], records: Sequence[Record]) -> bool:
    return not _PLANNER_HEADINGS.isdisjoint(map(squeeze, headings)) or any(
        cell in (_BACKHAUL, _ACCESS) for record in records[:100] for cell in record.values()
    )


def accept_proposals(mesh: Mesh, records: Sequence[Record]) -> None:
    """Elsewhere a proposed link does not exist yet. Here the file is a design, and those are it."""
    mesh.format, mesh.duplex = "Terragraph's planner", "half"
    keys = [key for key in set().union(*records) if squeeze(key) == "status"]
    for record in records:
        for key in keys:
            if str(record.get(key)).upper() == "PROPOSED":
                record[key] = "EXISTING"
                mesh.assumed.add("PROPOSED links, which are the planner's design, have been built")


def mark_clients(mesh: Mesh) -> None:
    """A site that has only access links is a client node, and relays for nobody."""
    relays: dict[str, bool] = {}
    for link in mesh.links:
        is_access = _ACCESS in (link.record or {}).values()
        relays[link.a] = True  # An access link is listed from its distribution node.
        relays[link.b] = relays.get(link.b, False) or not is_access
    mesh.clients = {site for site, does_relay in relays.items() if not does_relay}
