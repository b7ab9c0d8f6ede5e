"""Join the two rows of a link that is listed once for each direction.

A link is as good as its worse direction: data goes one way, and its acknowledgement the other. So
`core,hill,up` with `hill,core,down` is one link that is down, not a good link and a spare one.
"""

from dataclasses import replace

from slotwheel.files.importing.mesh import Capacities, Mesh, MeshLink, RowPairing, Standing, least
from slotwheel.model.units import format_rate


def join_directions(mesh: Mesh) -> list[MeshLink]:
    if mesh.rows is RowPairing.WHOLE_LINKS:
        return mesh.links
    rows: dict[tuple[str, str, bool], list[MeshLink]] = {}
    for link in mesh.links:
        rows.setdefault((link.a, link.b, link.is_wired), []).append(link)
    joined, single = [], []
    for (a, b, is_wired), forward in rows.items():
        backward = rows.get((b, a, is_wired)) if a != b else None
        if backward is None:
            single += forward
        elif a < b:
            # Among parallel links, nothing says which rows belong together.
            is_clear = mesh.rows is RowPairing.DIRECTIONS and len(forward) == len(backward) == 1
            joined.append(_joined(_best(mesh, forward), _best(mesh, backward), is_clear))
    if joined and (lone := [link for link in single if link.standing is not Standing.UNUSABLE]):
        mesh.assumed.add("links that are listed in one direction only work both ways", *lone)
    return joined + single


def note_parallel(mesh: Mesh, link: MeshLink) -> None:
    """It is named with what sets it apart, as another link of the same name may be used."""
    rate = link.capacities.lowest
    detail = link.flaw or (format_rate(rate) if rate else "again")
    text = "repeated or parallel links, as only the best between two nodes counts"
    mesh.left_out.add(text, f"{link} ({detail})")


def _best(mesh: Mesh, links: list[MeshLink]) -> MeshLink:
    def rank(link: MeshLink) -> tuple[float, ...]:
        rate = (link.capacities.lowest or 0) * (link.delivery or 1)
        return link.standing, -rate, -(link.delivery or 0), link.cost or 0

    best, *others = sorted(links, key=rank)
    for link in others:
        note_parallel(mesh, link)
    return best


def _joined(one: MeshLink, other: MeshLink, is_clear: bool) -> MeshLink:
    """The result runs the way of the row that stands worse, so that a note names that one."""
    link, back = (other, one) if other.standing > one.standing else (one, other)
    there, here = link.capacities, back.capacities
    capacities = Capacities(
        forward=least(there.both, there.forward, here.backward),
        backward=least(here.both, here.forward, there.backward),
        uplink=least(there.uplink, here.uplink),
        downlink=least(there.downlink, here.downlink),
    )
    return replace(
        link,
        capacities=capacities if is_clear else Capacities(capacities.lowest),
        quality=_extreme(link.quality, back.back_quality, lowest=True),
        back_quality=_extreme(back.quality, link.back_quality, lowest=True),
        etx=_extreme(link.etx, back.etx),
        cost=_extreme(link.cost, back.cost),
        loss_db=_extreme(link.loss_db, back.loss_db),
        distance=_extreme(link.distance, back.distance),
        flaw=link.flaw if link.standing is back.standing else f"{link.flaw} in one direction",
    )


def _extreme(*measures: float | None, lowest: bool = False) -> float | None:
    stated = [measure for measure in measures if measure is not None]
    return min(stated, default=None) if lowest else max(stated, default=None)
