"""Choose one link for each pair of nodes, and weigh it: the lower, the better."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import networkx as nx

from slotwheel.files.importing.directions import note_parallel
from slotwheel.files.importing.mesh import Choices, Mesh, MeshLink, Standing
from slotwheel.files.importing.sites import Site, is_within_site
from slotwheel.model.limits import MAX_LOSS

_DB_WORTH_A_HOP = 20
# Weights are whole numbers, so that equal paths tie exactly and standing outweighs any sum.
_STEPS = 10**6
_HEAVIEST = 10**18
_STANDING_WEIGHTS = {
    Standing.SOUND: 1,
    Standing.RESERVE: 10**30,
    Standing.DOUBTFUL: 10**60,
    Standing.UNUSABLE: 10**90,
}


def link_graph(
    mesh: Mesh, links: Iterable[MeshLink], sites: Mapping[str, Site], choices: Choices
) -> "nx.Graph[str]":
    """Nodes and edges are added in sorted order, so the file's order decides no tie."""
    between = list(_between_nodes(mesh, links, sites))
    for link in filter(is_too_lossy, between):
        link.demote(Standing.DOUBTFUL, "that lose more than half of their frames")
    allowed = [link for link in between if link.standing <= _worst_allowed(choices)]
    if any(link.delivery for link in allowed):
        for link in allowed:
            if link.delivery is None and not link.is_wired:
                mesh.assumed.add("links with no quality, where others have one, lose nothing", link)
    weigh = _scale(mesh, allowed, choices.capacity_bps)
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(sorted({site.id for site in sites.values()}))
    weighed = ((sorted((link.a, link.b)), weigh(link), link) for link in allowed)
    for (a, b), weight, link in sorted(weighed, key=lambda each: (*each[:2], each[2].a)):
        if graph.has_edge(a, b):
            note_parallel(mesh, link)
        else:
            graph.add_edge(a, b, link=link, weight=weight)
    for link in between:
        if link.standing <= _worst_allowed(choices):
            continue
        if graph.has_edge(link.a, link.b):
            note_parallel(mesh, link)
        else:
            mesh.left_out.add(f"links {link.flaw}", link)
    return graph


def is_too_lossy(link: MeshLink) -> bool:
    return (link.delivery or 1) < 1 - MAX_LOSS


def _worst_allowed(choices: Choices) -> Standing:
    return Standing.UNUSABLE if choices.use_any_link else Standing.DOUBTFUL


def _between_nodes(
    mesh: Mesh, links: Iterable[MeshLink], sites: Mapping[str, Site]
) -> Iterable[MeshLink]:
    for link in links:
        a, b = sites[link.a].id, sites[link.b].id
        if link.a == link.b:
            mesh.left_out.add("links from a node to itself", link)
        elif a != b:
            yield link if (a, b) == (link.a, link.b) else replace(link, a=a, b=b)
        elif not is_within_site(mesh, link):
            mesh.left_out.add("links between radios that are also wired together", link)


def _scale(
    mesh: Mesh, links: Sequence[MeshLink], default_bps: int | None
) -> Callable[[MeshLink], int]:
    """Weigh by the airtime that a bit costs: the tries that it needs, over the link's capacity."""
    basis, tries = _tries(links)
    stated = {rate for link in links if (rate := link.capacities.lowest)}
    widest = max(*stated, default_bps or 1, 1)
    unstated = default_bps or min(stated, default=1)
    mesh.assumed.add(f"the best paths have {basis}{', weighed by capacity' if stated else ''}")

    def weigh(link: MeshLink) -> int:
        airtime = tries(link) * widest / (link.capacities.lowest or unstated)
        return round(min(airtime * _STEPS, _HEAVIEST)) + _STANDING_WEIGHTS[link.standing]

    return weigh


def _tries(links: Sequence[MeshLink]) -> tuple[str, Callable[[MeshLink], float]]:
    """A link that lacks the measure which others have counts as the worst of them."""
    if costs := [link.cost for link in links if link.cost is not None]:
        dearest = max(costs)
        return (
            "the least cost",
            lambda link: (dearest if link.cost is None else link.cost) / (link.delivery or 1),
        )
    if shares := [share for link in links if (share := link.delivery)]:
        worst = min(shares)
        return (
            "few hops and good link quality",
            lambda link: 1 / (link.delivery or (1 if link.is_wired else worst)),
        )
    return _tries_by_path(links)


def _tries_by_path(links: Sequence[MeshLink]) -> tuple[str, Callable[[MeshLink], float]]:
    """Where no link states its cost or quality, its path loss or length stands in for them."""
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
