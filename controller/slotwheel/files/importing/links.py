"""Choose one link for each pair of nodes, and weigh it: the lower, the better."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import networkx as nx

from slotwheel.files.importing.mesh import Link, Mesh, Standing
from slotwheel.files.importing.sites import Site, is_within_site

_DB_WORTH_A_HOP = 20
# Weights are whole numbers, so that equal paths tie exactly and standing outweighs any sum.
_STEPS = 10**6
_HEAVIEST = 10**18
_STANDING_WEIGHTS = {Standing.SOUND: 1, Standing.RESERVE: 10**30, Standing.UNUSABLE: 10**60}


def link_graph(
    mesh: Mesh, sites: Mapping[str, Site], default_bps: int | None, *, keep_unusable: bool
) -> "nx.Graph[str]":
    """Nodes and edges are added in sorted order, so the file's order decides no tie."""
    links = list(_between_nodes(mesh, sites, keep_unusable))
    weigh = _scale(mesh, links, default_bps)
    best: dict[tuple[str, str], Link] = {}
    for link in sorted(links, key=lambda link: (weigh(link), link.a, link.b)):
        if best.setdefault((link.a, link.b), link) is not link:
            mesh.left_out.add("repeated or parallel links", link)
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(sorted({site.id for site in sites.values()}))
    for (a, b), link in sorted(best.items(), key=lambda item: sorted(item[0])):
        if (back := best.get((b, a))) is not None:
            if a > b:
                mesh.left_out.add("repeated or parallel links", link)
                continue
            link = _both_ways(link, back, weigh)
        graph.add_edge(a, b, link=link, weight=weigh(link))
    return graph


def _between_nodes(mesh: Mesh, sites: Mapping[str, Site], keep_unusable: bool) -> Iterable[Link]:
    for link in mesh.links:
        a, b = sites[link.a].id, sites[link.b].id
        if link.a == link.b:
            mesh.left_out.add("links from a node to itself", link)
        elif link.standing is Standing.UNUSABLE and not keep_unusable:
            mesh.left_out.add(f"links {link.flaw}", link)
        elif a != b:
            yield link if (a, b) == (link.a, link.b) else replace(link, a=a, b=b)
        elif not is_within_site(mesh, link):
            mesh.left_out.add("links between radios that are also wired together", link)


def _both_ways(link: Link, back: Link, weigh: Callable[[Link], int]) -> Link:
    """A link listed once for each direction is taken at its lower capacity."""
    better = min(link, back, key=weigh)
    if link.standing == back.standing and link.capacity_bps and back.capacity_bps:
        return replace(better, capacity_bps=min(link.capacity_bps, back.capacity_bps))
    return better


def _scale(mesh: Mesh, links: Sequence[Link], default_bps: int | None) -> Callable[[Link], int]:
    """Weigh by the airtime that a bit costs: the tries that it needs, over the link's capacity."""
    basis, tries = _tries(links)
    stated = {link.capacity_bps for link in links if link.capacity_bps}
    widest = max(*stated, default_bps or 1, 1)
    unstated = default_bps or min(stated, default=1)
    mesh.assumed.add(f"the best paths have {basis}{', weighed by capacity' if stated else ''}")

    def weigh(link: Link) -> int:
        airtime = tries(link) * widest / (link.capacity_bps or unstated)
        return round(min(airtime * _STEPS, _HEAVIEST)) + _STANDING_WEIGHTS[link.standing]

    return weigh


def _tries(links: Sequence[Link]) -> tuple[str, Callable[[Link], float]]:
    """A link that lacks the measure which others have counts as the worst of them."""
    if costs := [link.cost for link in links if link.cost is not None]:
        dearest = max(costs)
        return "the least cost", lambda link: dearest if link.cost is None else link.cost
    if losses := [link.loss_db for link in links if link.loss_db and link.loss_db < _HEAVIEST]:
        least, most = min(losses), max(losses)
        return (
            "few hops and low path loss",
            lambda link: 1 + ((link.loss_db or most) - least) / _DB_WORTH_A_HOP,
        )
    if lengths := [link.distance for link in links if link.distance and link.distance < _HEAVIEST]:
        longest = max(lengths)
        return "few and short hops", lambda link: 1 + (link.distance or longest) / longest
    return "the fewest hops", lambda link: 1
