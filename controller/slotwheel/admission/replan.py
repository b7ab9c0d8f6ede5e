"""The second try: plan a subtree afresh with its running SLAs required, and migrate to it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import gcd

from slotwheel.admission.draft import Draft
from slotwheel.admission.fit import best_paying_first
from slotwheel.admission.migration import Migration
from slotwheel.admission.provision import by_link
from slotwheel.admission.search import auto
from slotwheel.admission.search.allocations import ROOT_UPLINK, Uplink
from slotwheel.admission.streams import Link, Stream, links_of, new_streams
from slotwheel.calculus.delay import NO_LIMIT
from slotwheel.calculus.duplex import is_half_duplex_relay
from slotwheel.calculus.slots import ALL_SLOTS, only
from slotwheel.calculus.waits import even_stride, wait_at
from slotwheel.model import Flow, Table


@dataclass
class Target:
    """New tables for one subtree, and the new SLAs that they have room for."""

    tables: dict[str, Table] = field(default_factory=dict)
    flows: list[Flow] = field(default_factory=list)


def running_below(draft: Draft, top: str) -> list[Stream]:
    return [s for streams in draft.streams_in(top).values() for s in streams if s.running]


def search_under(draft: Draft, tops: Iterable[str], flows: Sequence[Flow]) -> dict[str, Target]:
    """A plan for each subtree that has one for all its running SLAs, under its present uplink."""
    network, uplinks, required = draft.network, dict[str, Uplink](), dict[str, Flow]()
    for top in tops:
        running = running_below(draft, top)
        if uplink := _uplink(draft, top, running):
            uplinks[top] = uplink
            required |= {f"0{stream.flow.id}": stream.flow for stream in running}
    # An SLA's old and new terms are both planned for, so each needs a name of its own.
    asked = {f"1{f.id}": f for f in flows if not uplinks.keys().isdisjoint(network.routes[f.node])}
    if not asked:
        return {}
    renamed = [replace(flow, id=name) for name, flow in (required | asked).items()]
    layout = auto(network, renamed, timer=draft.timer, required=required, uplinks=uplinks)
    targets = {top: Target() for top in uplinks if top in layout.cells}
    for top, target in targets.items():
        for node in _subtree(draft, top):
            target.tables[node] = layout.cells[node].table if node in layout.cells else (None,)
    for name, flow in asked.items():
        if name in layout.reserved_bits:
            top = next(node for node in network.routes[flow.node] if node in targets)
            targets[top].flows.append(flow)
    return targets


def as_before(draft: Draft, top: str, tables: Mapping[str, Table], flows: Sequence[Flow]) -> Target:
    """Tables that a tree once ran, less the senders that have gone, and the SLAs they served."""
    routes, senders, target = draft.network.routes, defaultdict(set), Target()
    links = {link for stream in running_below(draft, top) for link in stream.links}
    for flow in flows:
        own = links_of(flow, routes[flow.node])
        if own[-1].parent == top and all(s in tables.get(parent, ()) for parent, s in own):
            target.flows.append(flow)
            links.update(own)
    for parent, sender in links:
        senders[parent].add(sender)
    for node in _subtree(draft, top):
        target.tables[node] = only(tables.get(node, (None,)), senders[node])
    return target


def migrate(draft: Draft, targets: Mapping[str, Target], flows: Sequence[Flow]) -> None:
    """Move to the targets, and open a last step that has their SLAs.

    Where a cell cannot move, each subtree below it is planned again under the table that it has.
    """
    network = draft.network
    migration = Migration(draft, [s for top in targets for s in running_below(draft, top)])
    planned: list[Flow] = []
    while targets:
        stuck = migration.reach({p: t for each in targets.values() for p, t in each.tables.items()})
        reached = (flow for target in targets.values() for flow in target.flows)
        planned += [flow for flow in reached if set(stuck).isdisjoint(network.routes[flow.node])]
        targets = search_under(draft, (c for p in stuck for c in network.children[p]), flows)
    new = {flow.id: new_streams(network, flow) for flow in best_paying_first(planned)}
    _drop_misfits(draft, migration, new)
    if not migration.finish(new):
        migration.finish({})


def _drop_misfits(draft: Draft, migration: Migration, new: dict[str, tuple[Stream, ...]]) -> None:
    """Subtrees that were planned apart may together ask too much of a link above them."""
    with draft.trial():
        migration.drain()
        while new:
            plan = migration.provision_with(s for streams in new.values() for s in streams)
            if plan.holds:
                return
            crossing = by_link(stream for streams in new.values() for stream in streams)
            late = [stream for stream in plan.late if not stream.running]
            links = plan.short or [link for stream in plan.late for link in stream.links]
            last = [crossing[link][-1] for link in links if link in crossing]
            for name in {stream.flow.id for stream in late or last} or list(new):
                del new[name]


def _subtree(draft: Draft, top: str) -> Iterator[str]:
    yield top
    for child in draft.network.children[top]:
        yield from _subtree(draft, child)


def _uplink(draft: Draft, top: str, running: Collection[Stream]) -> Uplink | None:
    """What the links above the subtree leave to it, or None if one of them does not serve it."""
    route = draft.network.routes[top]
    spent, room = 0, ROOT_UPLINK.room_bits
    for link in map(Link, route[1:], route):
        if not (grants := draft.grants(link)).gap:
            return None
        read_at = draft.uplink_grants(link.parent) if draft.network.alignment else ALL_SLOTS
        spent += wait_at(grants, even_stride(grants), read_at) or NO_LIMIT
        load = draft.load(link, list(running))
        up, down = (sum(own.values()) for own in load.rates)
        counts = len(load.rates[0]), len(load.rates[1])
        bits = load.capacity.grant_bits((up or not down, down), counts, load.taken)
        room = min(room, int(bits / even_stride(grants)))
    own = draft.uplink_grants(top)
    stride = gcd(*own.distances()) or 1
    if stride == 1 and is_half_duplex_relay(draft.network, top):
        return None
    return Uplink(spent, room, stride, own.offsets[0] if own.gap else 0)
