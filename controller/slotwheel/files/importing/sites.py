"""Radios wired together on one site are one node: data between them takes no slot."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import networkx as nx

from slotwheel.files.importing.mesh import (
    UNSTATED,
    Capacities,
    Mesh,
    MeshLink,
    MeshRadio,
    Standing,
    least,
)
from slotwheel.model.network import Duplex


@dataclass(frozen=True)
class Site:
    id: str
    radios: tuple[MeshRadio, ...]

    @property
    def relays(self) -> bool:
        return any(radio.relays for radio in self.radios)

    @property
    def access(self) -> Capacities:
        return Capacities(*map(least, UNSTATED, *(radio.access for radio in self.radios)))

    @property
    def limit(self) -> Capacities:
        return Capacities(*map(least, UNSTATED, *(radio.limit for radio in self.radios)))

    @property
    def duplex(self) -> Duplex | None:
        stated = {radio.duplex for radio in self.radios}
        return "half" if "half" in stated else "full" if stated == {"full"} else None


def is_within_site(mesh: Mesh, link: MeshLink) -> bool:
    a, b = mesh.radios[link.a], mesh.radios[link.b]
    if link.standing is Standing.UNUSABLE:
        return False
    if a.site is not None and b.site is not None:
        return a.site == b.site and (link.is_wired or link.distance == 0)
    if {a.iab_half, b.iab_half} == {"mt", "du"} and link.is_wired and not link.distance:
        return not (a.is_gateway or b.is_gateway)
    # The two halves of an IAB node are also listed as a link of no length and no loss. A length
    # of zero alone may just be a blank in a survey.
    return link.distance == 0 and (link.is_wired or link.loss_db == 0)


def _inner_links(
    mesh: Mesh, links: Sequence[MeshLink], default_bps: int | None
) -> Iterator[MeshLink]:
    """Those within a site, but for a wire that would hold back a link at one of its ends."""
    inner, fastest = [], defaultdict[str, int](int)
    for link in links:
        if is_within_site(mesh, link):
            inner.append(link)
        elif link.standing is not Standing.UNUSABLE:
            rate = max(filter(None, link.capacities), default=default_bps or 0)
            for end in (link.a, link.b):
                fastest[end] = max(fastest[end], rate)
    for link in inner:
        if (own := link.capacities.lowest) and own < max(fastest[link.a], fastest[link.b]):
            mesh.assumed.add("wires that are slower than a link that they feed stay links", link)
        else:
            yield link


def merge_sites(
    mesh: Mesh, links: Sequence[MeshLink], preferred: Collection[str], default_bps: int | None
) -> dict[str, Site]:
    """Each radio's node. It takes its site's name, or else that of one radio, `preferred` first."""
    groups = nx.utils.UnionFind(mesh.radios)
    for link in _inner_links(mesh, links, default_bps):
        groups.union(link.a, link.b)
    radios_on = Counter(radio.site for radio in mesh.radios.values())
    found: dict[str, Site] = {}
    for members in groups.to_sets():
        radios = tuple(mesh.radios[member] for member in sorted(members))
        title = radios[0].site
        is_whole_site = radios_on[title] == len(radios) and len({r.site for r in radios}) == 1
        is_free = title not in mesh.radios or title in members
        if title is None or not (mesh.names_by_site and is_whole_site and is_free):
            title = min(radios, key=lambda r: (r.id not in preferred, r.iab_half == "mt", r.id)).id
        found |= dict.fromkeys(members, Site(title, radios))
    return found
