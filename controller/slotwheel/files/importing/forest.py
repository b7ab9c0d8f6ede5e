"""Cut a mesh to a forest: each node keeps the first link of its best path to a gateway."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx

from slotwheel.files.importing.links import link_graph
from slotwheel.files.importing.mesh import Link, Mesh, Note, Standing
from slotwheel.files.importing.sites import Site, merge_sites
from slotwheel.model import InputError, Network, Node
from slotwheel.model.network import Duplex
from slotwheel.model.units import format_rate, format_time
from slotwheel.model.wording import near_miss, quoted

_USUAL_SLOT_NS = 125_000
_LOSSY_ETX = 1.1

Uplinks = Mapping[str, tuple[str, Link] | None]


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What the operator adds. The capacities hold only where the file states none."""

    roots: Sequence[str] = ()
    capacity_bps: int | None = None
    access_capacity_bps: int | None = None
    slot_ns: int | None = None
    packet_size_bits: int = 0
    duplex: Duplex | None = None
    use_any_link: bool = False


@dataclass(frozen=True, kw_only=True)
class Imported:
    """`radios` lists the radios of each node that is not simply one radio of the same name."""

    network: Network
    radios: Mapping[str, tuple[str, ...]]
    assumed: tuple[Note, ...]
    left_out: tuple[Note, ...]


def to_network(mesh: Mesh, choices: Choices) -> Imported:
    site_of = merge_sites(mesh, choices.roots)
    sites = {site.id: site for site in site_of.values()}
    graph = link_graph(mesh, site_of, choices.capacity_bps, keep_unusable=choices.use_any_link)
    roots = _named_roots(mesh, site_of, choices.roots)
    uplinks = _best_uplinks(graph, sites, roots or _own_roots(mesh, sites, graph))
    _note_cuts(mesh, graph, uplinks)
    _check_capacities(mesh, uplinks, choices)
    nodes = _nodes(mesh, sites, uplinks, choices)
    mesh.source.finish()
    try:
        network = Network(
            slot_ns=_slot_ns(mesh, choices),
            duplex=_duplex(mesh, choices),
            packet_size_bits=choices.packet_size_bits,
            nodes=nodes,
        )
    except InputError as error:
        mesh.source.fail(str(error))
    radios = {node: tuple(radio.id for radio in sites[node].radios) for node in network.top_down}
    return Imported(
        network=network,
        radios={node: members for node, members in radios.items() if members != (node,)},
        assumed=mesh.assumed.all(),
        left_out=mesh.left_out.all(),
    )


def _named_roots(mesh: Mesh, site_of: Mapping[str, Site], names: Sequence[str]) -> list[str]:
    """A root may be named by a radio's id, its site, its label or one of its addresses."""
    known: dict[str, set[str]] = {}
    for radio in mesh.radios.values():
        for alias in filter(None, (radio.site, *radio.aliases)):
            known.setdefault(alias, set()).add(site_of[radio.id].id)
    known |= {radio: {site.id} for radio, site in site_of.items()}
    for name in names:
        if name not in known:
            hint = near_miss(name, known)
            mesh.source.complain_at(None, "--root", f"there is no node {quoted(name)}{hint}")
    mesh.source.finish()
    roots = {node for name in names for node in known[name]}
    for radio in mesh.radios.values():
        if roots and radio.is_gateway and site_of[radio.id].id not in roots:
            mesh.left_out.add("marks of gateways that --root does not name", radio.id)
    return sorted(roots)


def _own_roots(mesh: Mesh, sites: Mapping[str, Site], graph: "nx.Graph[str]") -> list[str]:
    if marked := [site.id for site in sites.values() if any(r.is_gateway for r in site.radios)]:
        return sorted(marked)
    if mesh.needs_root:
        mesh.source.fail("found no header such as 'from,to'; add one, or name a node with --root")
    largest = max(nx.connected_components(graph), key=len)
    hub = min(largest, key=lambda node: (-len(graph[node]), node))
    mesh.assumed.add(
        f"the file marks no gateway, so the best-connected node, {quoted(hub)}, is the root;"
        " name the real ones with --root"
    )
    return [hub]


def _best_uplinks(graph: "nx.Graph[str]", sites: Mapping[str, Site], roots: list[str]) -> Uplinks:
    root_set = set(roots)

    def weight(nearer: str, _: str, edge: dict[str, Any]) -> int | None:
        return edge["weight"] if sites[nearer].relays or nearer in root_set else None

    distances = nx.multi_source_dijkstra_path_length(graph, roots, weight=weight)
    uplinks: dict[str, tuple[str, Link] | None] = dict.fromkeys(roots)
    children = dict.fromkeys(distances, 0)
    for node in sorted(distances.keys() - root_set, key=lambda node: (distances[node], node)):
        parents = [
            other
            for other, edge in graph[node].items()
            if other in distances
            and weight(other, node, edge) == distances[node] - distances[other]
        ]
        # A cell's senders share its slots, so among equal paths the emptier cell is better.
        parent = min(parents, key=lambda other: (children[other], other))
        children[parent] += 1
        uplinks[node] = (parent, graph[node][parent]["link"])
    return uplinks


def _note_cuts(mesh: Mesh, graph: "nx.Graph[str]", uplinks: Uplinks) -> None:
    if unreached := [node for node in graph if node not in uplinks]:
        mesh.left_out.add("nodes with no usable path to a root", *unreached)
    taken = {id(uplink[1]) for uplink in uplinks.values() if uplink}
    for a, b in graph.edges:
        link: Link = graph[a][b]["link"]
        if a not in uplinks or b not in uplinks:
            mesh.left_out.add("links of those nodes", link)
        elif id(link) not in taken:
            mesh.left_out.add("spare links, as each node keeps only its best path", link)
        elif link.standing is not Standing.SOUND:
            mesh.assumed.add(f"links {link.flaw} are used where there is no other path", link)
        elif link.is_wired:
            mesh.assumed.add("wired links between sites take slots, as radio links do", link)
        elif mesh.cost_is_etx and (link.cost or 0) > _LOSSY_ETX:
            text = f"links with an ETX above {_LOSSY_ETX} lose nothing at the capacity given"
            mesh.assumed.add(text, link)


def _check_capacities(mesh: Mesh, uplinks: Uplinks, choices: Choices) -> None:
    given = {"capacity": choices.capacity_bps, "access_capacity": choices.access_capacity_bps}
    for record, field, text in mesh.unitless:
        if given[field]:
            mesh.left_out.add(f"values of {field} that have no unit", quoted(text))
        else:
            flag = f"--{field.replace('_', '-')}"
            advice = f"write it as in 100Mbps, name the column {field}_mbps, or give {flag}"
            mesh.source.complain(record, field, f"{quoted(text)} has no unit; {advice}")
    mesh.source.finish()
    unknown = [uplink[1] for uplink in uplinks.values() if uplink and not uplink[1].capacity_bps]
    if unknown and not choices.capacity_bps:
        mesh.source.fail(
            f"the file states no capacity for {len(unknown):,} of the links used, such as"
            f" {unknown[0]}; give one, as in --capacity 1Gbps --access-capacity 200Mbps"
        )
    if unknown and choices.capacity_bps:
        rate = format_rate(choices.capacity_bps)
        mesh.assumed.add(f"links with no stated capacity carry {rate}, from --capacity", *unknown)


def _nodes(
    mesh: Mesh, sites: Mapping[str, Site], uplinks: Uplinks, choices: Choices
) -> tuple[Node, ...]:
    capacities = {
        node: uplink[1].capacity_bps or choices.capacity_bps or 0
        for node, uplink in uplinks.items()
        if uplink
    }
    access_bps = choices.access_capacity_bps
    origin = "from --access-capacity"
    if access_bps is None:
        access_bps = min(capacities.values(), default=choices.capacity_bps)
        origin = "as the slowest link does; set it with --access-capacity"
    unstated = [node for node in uplinks if not sites[node].access_capacity_bps]
    if unstated and access_bps is None:
        mesh.source.fail("no link reaches a root, so give the devices' rate with --access-capacity")
    if unstated and access_bps:
        text = f"devices may attach at an access capacity of {format_rate(access_bps)}, {origin}"
        mesh.assumed.add(text, *unstated)
    return tuple(
        Node(
            node,
            uplink[0] if uplink else None,
            capacity_bps=capacities.get(node),
            access_capacity_bps=sites[node].access_capacity_bps or access_bps,
        )
        for node, uplink in uplinks.items()
    )


def _slot_ns(mesh: Mesh, choices: Choices) -> int:
    if choices.slot_ns is None:
        mesh.assumed.add(f"a slot is {format_time(_USUAL_SLOT_NS)}; set it with --slot")
    return choices.slot_ns or _USUAL_SLOT_NS


def _duplex(mesh: Mesh, choices: Choices) -> Duplex:
    if choices.duplex is not None:
        return choices.duplex
    if mesh.duplex == "half":
        mesh.assumed.add("nodes are half duplex, as such radios are; set it with --duplex")
        return "half"
    mesh.assumed.add("nodes can send and receive at once; if not, give --duplex half")
    return "full"
