"""The tree as it is now: the network file, less what its links have lost.

A node keeps its parent for as long as that gives it a way to a root. If not, it takes its best
working link to a node that has one, and its subtree comes along. So no loop can form.

    core <- east <- ap-1 (backup: west)        east's link is down: ap-1 moves to west,
    core <- west                               and east is cut off.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from heapq import heappop, heappush
from typing import NamedTuple

from slotwheel.model import Backup, LinkState, Network, Node
from slotwheel.model.limits import MAX_DEPTH, MAX_LOSS, MAX_RATE_BPS

# A link is named by its lower end and its upper end.
LinkName = tuple[str, str]


class Present(NamedTuple):
    network: Network
    # The nodes whose link to their parent is down.
    down: frozenset[str]
    # Those, and all below them.
    cut_off: frozenset[str]


def links_of(node: Node) -> tuple[Backup, ...]:
    """Every link that the node may use, the one to its parent first."""
    if node.parent is None:
        return ()
    own = Backup(
        node.parent,
        capacity_bps=node.capacity_bps or 0,
        downlink_capacity_bps=node.downlink_capacity_bps,
        loss=node.loss,
    )
    return own, *node.backups


def is_down(state: LinkState | None) -> bool:
    return state is not None and (state.is_down or (state.loss or 0) > MAX_LOSS)


def weakened(network: Network, link: Backup, state: LinkState | None) -> Backup:
    """A link is never better than the file says."""
    if state is None:
        return link
    up_bps = min(link.capacity_bps, state.capacity_bps or MAX_RATE_BPS)
    down_bps = link.downlink_capacity_bps
    if state.downlink_capacity_bps is not None:
        down_bps = min(down_bps or link.capacity_bps, state.downlink_capacity_bps)
    elif down_bps is not None:
        down_bps = max(1, down_bps * up_bps // link.capacity_bps)
    loss = link.loss
    if state.loss is not None and state.loss > (network.loss if loss is None else loss):
        loss = min(state.loss, MAX_LOSS)
    return Backup(link.parent, capacity_bps=up_bps, downlink_capacity_bps=down_bps, loss=loss)


def present(
    network: Network,
    states: Mapping[LinkName, LinkState],
    parents: Mapping[str, str] = {},
    homeward: Collection[str] = (),
) -> Present:
    """`parents` are those of the nodes that are on a backup. The `homeward` ones would leave it."""
    if not states and not parents:
        return Present(network, frozenset(), frozenset())
    links = {
        node.id: [weakened(network, own, states.get((node.id, own.parent))) for own in options]
        for node in network.nodes
        if (options := links_of(node))
    }
    working = {
        name: [link for link in own if not is_down(states.get((name, link.parent)))]
        for name, own in links.items()
    }
    chosen = _attach(network, working, parents, homeward)
    cut_off = frozenset(links.keys() - chosen.keys())
    nodes = tuple(
        _using(node, chosen.get(node.id) or links[node.id][0], links[node.id])
        if node.id in links
        else node
        for node in network.nodes
    )
    down = frozenset(name for name in cut_off if links[name][0] not in working[name])
    return Present(
        network if nodes == network.nodes else replace(network, nodes=nodes), down, cut_off
    )


def _attach(
    network: Network,
    working: Mapping[str, list[Backup]],
    parents: Mapping[str, str],
    homeward: Collection[str],
) -> dict[str, Backup]:
    """The link of each node that has a way to a root. The tree grows from the roots.

    Links that nodes want to use are taken first. Of the others, a node whose own link is down
    moves before one that could wait for its parent to move, and the wider route wins.
    """
    below: dict[str, list[tuple[str, Backup]]] = defaultdict(list)
    for name, own in working.items():
        for link in own:
            below[link.parent].append((name, link))
    chosen: dict[str, Backup] = {}
    queue: list[tuple[int, float, int, str, str, int, Backup]] = []

    def offer(parent: str, width_bps: int, depth: int) -> None:
        for name, link in below[parent] if depth < MAX_DEPTH else ():
            home = network.by_id[name].parent
            now = parents.get(name, home)
            if parent == (home if name in homeward else now):
                rank = 0
            elif parent in (now, home):
                rank = 1
            else:
                rank = 3 if any(each.parent == now for each in working[name]) else 2
            width = min(width_bps, link.capacity_bps)
            loss = network.loss if link.loss is None else link.loss
            heappush(queue, (rank, -width * (1 - loss), depth, name, parent, width, link))

    for root in network.roots:
        offer(root, MAX_RATE_BPS, 1)
    while queue:
        _, _, depth, name, _, width, link = heappop(queue)
        if name not in chosen:
            chosen[name] = link
            offer(name, width, depth + 1)
    return chosen


def _using(node: Node, link: Backup, links: list[Backup]) -> Node:
    return replace(
        node,
        parent=link.parent,
        capacity_bps=link.capacity_bps,
        downlink_capacity_bps=link.downlink_capacity_bps,
        loss=link.loss,
        backups=tuple(other for other in links if other is not link),
    )
