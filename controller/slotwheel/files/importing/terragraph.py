"""Terragraph's topology JSON, as `Topology.thrift` in meta-terragraph defines it."""

from slotwheel.files.forms import records_under
from slotwheel.files.importing.attributes import checked_id, is_yes
from slotwheel.files.importing.mesh import Link, Mesh, Radio, Standing
from slotwheel.files.source import Record, Source

# Thrift writes its enums as numbers, and some tools write their names.
_CLIENT_NODE = ("1", "CN")
_ETHERNET = ("2", "ETHERNET")


def is_terragraph(top: Record) -> bool:
    links = top.get("links")
    if isinstance(links, list) and links:
        return any(isinstance(link, Record) and "a_node_name" in link for link in links)
    return "sites" in top and "nodes" in top


def read_terragraph(source: Source, top: Record) -> Mesh:
    mesh = Mesh(source, "Terragraph", duplex="half", names_by_site=True)
    nodes, links = (list(records_under(source, top, key)) for key in ("nodes", "links"))
    mesh.check_counts(len(nodes), len(links))
    for record in nodes:
        if radio_id := checked_id(mesh, record, "name", record.get("name")):
            site = record.get("site_name")
            radio = Radio(
                radio_id,
                site=checked_id(mesh, record, "site_name", site) if site else None,
                is_gateway=is_yes(record.get("pop_node")),
                relays=str(record.get("node_type")).upper() not in _CLIENT_NODE,
            )
            mesh.add_radio(radio)
    for record in links:
        _read_link(mesh, record)
    mesh.resolve_ends()
    if not any(link.is_wired for link in mesh.links):
        _wire_sites(mesh)
    return mesh


def _read_link(mesh: Mesh, record: Record) -> None:
    a, b = (
        checked_id(mesh, record, key, record.get(key)) for key in ("a_node_name", "z_node_name")
    )
    if a is None or b is None:
        return
    link = Link(a, b, is_wired=str(record.get("link_type")).upper() in _ETHERNET)
    if is_yes(record.get("is_backup_cn_link")):
        link.standing, link.flaw = Standing.RESERVE, "marked backup"
    # A running controller sets this, and saved files start with it false.
    if not link.is_wired and not is_yes(record.get("is_alive", True)):
        mesh.assumed.add("links work though is_alive is false, as it is in saved files", link)
    mesh.links.append(link)


def _wire_sites(mesh: Mesh) -> None:
    """The controller adds the wires within a site itself, so a file need not list them."""
    first_on_site: dict[str, str] = {}
    for radio in mesh.radios.values():
        if radio.site and (first := first_on_site.setdefault(radio.site, radio.id)) != radio.id:
            mesh.links.append(Link(first, radio.id, is_wired=True))
            mesh.assumed.add("radios are wired to the rest of their site", radio.id)
