"""Cut a mesh to a forest: each node keeps the first link of its best path to a gateway."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx

from slotwheel.files.importing.directions import join_directions
from slotwheel.files.importing.ends import resolve_ends
from slotwheel.files.importing.links import link_graph
from slotwheel.files.importing.mesh import Choices, Mesh, MeshLink, Standing
from slotwheel.files.importing.sites import Site, merge_sites
from slotwheel.model.limits import MAX_DEPTH
from slotwheel.model.wording import listed, near_miss, quoted


class MeshUplink(NamedTuple):
    parent: str
    link: MeshLink


MeshUplinks = Mapping[str, MeshUplink | None]


@dataclass(frozen=True)
class Forest:
    """`uplinks` has every node that reaches a root, parents first, and None for the roots.

    `spares` are the links that the cut left out between two of those nodes. `others` has the
    parents that each node could reach over them, the best path first.
    """

    sites: Mapping[str, Site]
    uplinks: MeshUplinks
    spares: Sequence[MeshLink]
    others: Mapping[str, Sequence[MeshUplink]]


def cut_to_forest(mesh: Mesh, choices: Choices) -> Forest:
    resolve_ends(mesh, choices)
    links = join_directions(mesh)
    names = [mesh.spelt(name) for name in choices.roots]
    site_of = merge_sites(mesh, links, names, choices.capacity_bps)
    sites = {site.id: site for site in site_of.values()}
    graph = link_graph(mesh, links, site_of, choices)
    roots = _named_roots(mesh, site_of, names) or _own_roots(mesh, sites, graph)
    uplinks, distances = _best_uplinks(graph, sites, roots)
    if not any(uplinks.values()):
        mesh.source.fail(_why_no_link(mesh, roots, links))
    spares = _spares(mesh, graph, uplinks)
    others: dict[str, list[MeshUplink]] = {}
    for _, node, other in sorted(
        (distances[parent] + graph[node][parent]["weight"], node, MeshUplink(parent, link))
        for link in spares
        for node, parent in ((link.a, link.b), (link.b, link.a))
        if uplinks[node] and (sites[parent].relays or not uplinks[parent])
    ):
        # A node below it has no way to a root but through it.
        if node not in _ancestors(uplinks, other.parent):
            others.setdefault(node, []).append(other)
    return Forest(sites, uplinks, spares, others)


def _ancestors(uplinks: MeshUplinks, node: str) -> Iterator[str]:
    for _ in range(MAX_DEPTH):  # A deeper tree is refused later.
        if (uplink := uplinks[node]) is None:
            return
        yield (node := uplink.parent)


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
    for name in names:
        if len(known[name]) > 1:
            mesh.assumed.add(f"--root {quoted(name)} names several nodes", *sorted(known[name]))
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


def _best_uplinks(
    graph: "nx.Graph[str]", sites: Mapping[str, Site], roots: list[str]
) -> tuple[MeshUplinks, Mapping[str, float]]:
    """Also the weight of each node's path."""
    root_set = set(roots)

    def weight(nearer: str, _: str, edge: dict[str, Any]) -> int | None:
        return edge["weight"] if sites[nearer].relays or nearer in root_set else None

    distances = nx.multi_source_dijkstra_path_length(graph, roots, weight=weight)
    uplinks: dict[str, MeshUplink | None] = dict.fromkeys(roots)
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
        uplinks[node] = MeshUplink(parent, graph[node][parent]["link"])
    return uplinks, distances


def _why_no_link(mesh: Mesh, roots: Sequence[str], links: Sequence[MeshLink]) -> str:
    start = f"no usable link reaches {listed(map(quoted, roots))}, so nothing was imported"
    ends = {*roots, *(r.id for r in mesh.radios.values() if r.site in roots)}
    dead = [link for link in links if link.standing is Standing.UNUSABLE]
    if near := [link for link in dead if link.a in ends or link.b in ends] or dead:
        causes = listed((f"{link.a} > {link.b} ({link.flaw})" for link in near), 3)
        return f"{start}, and the other nodes are unreachable: {causes}; --any-link would use those"
    if any(link.a not in ends and link.a != link.b for link in links):
        return f"{start}; name a gateway that has links with --root"
    return f"{start}: the file has no link between two nodes"


def _spares(mesh: Mesh, graph: "nx.Graph[str]", uplinks: MeshUplinks) -> list[MeshLink]:
    if unreached := [node for node in graph if node not in uplinks]:
        mesh.left_out.add("nodes with no usable path to a root", *unreached)
    taken = {id(uplink.link) for uplink in uplinks.values() if uplink}
    spares = []
    for a, b, edge in graph.edges(data=True):
        if a not in uplinks or b not in uplinks:
            mesh.left_out.add("links of those nodes", edge["link"])
        elif id(edge["link"]) not in taken:
            spares.append(edge["link"])
    return spares
