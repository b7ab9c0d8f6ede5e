"""What would be lost if one link, or one node, failed.

The SLAs that cross it are *hit*. Those that `failover.present` leaves with no way to a root are
lost. The others move to a backup, where they are kept only if the spare link and every cell above
it have room beside the SLAs that were not hit.

    core <- east <- ap (10 SLAs of 5 Mbit/s; a backup of 20 Mbit/s to west)
    If east fails, all 10 are hit and none is cut off, but at most 4 are kept.

Every failure first gets an estimate, which asks only whether each new route is short enough for the
deadline, and whether the rates fit its cells' airtime. Short waits can cost more slots than that.
So, for as long as time allows and those that hit the most first, the failed network is then planned
with the SLAs that were not hit required.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from slotwheel.admission import lay_out
from slotwheel.admission.failover import LinkName, Present, links_of, present
from slotwheel.admission.fit import best_paying_first
from slotwheel.admission.search import auto
from slotwheel.calculus import to_flows
from slotwheel.calculus.flows import management_flows
from slotwheel.calculus.load import cell_loads
from slotwheel.calculus.paths import Paths
from slotwheel.model import Flow, LinkState, Network, Sla, total_utility
from slotwheel.model.sla import is_management
from slotwheel.model.timer import is_over
from slotwheel.planning import Stopwatch

# If one plan needs more than this share of the time, the rest stay estimates too.
_ONE_PLAN = 0.4
_DOWN = LinkState(is_down=True)


@dataclass(frozen=True, slots=True)
class Failure:
    """The link from `node` to its parent fails, or the node with all of its links."""

    kind: Literal["link", "node"]
    node: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Impact:
    failure: Failure
    hit: Sequence[Flow]
    # Those of `hit` with no way to a root, and the SLAs with a way but no room on it.
    cut_off: Sequence[Flow]
    no_room: Sequence[Flow] = ()
    # The new parent of each node that moves.
    moves: Mapping[str, str]
    is_estimate: bool = False

    @property
    def lost_utility(self) -> float:
        return total_utility([*self.cut_off, *self.no_room])

    @property
    def kept(self) -> list[Flow]:
        """Those that are hit and not lost."""
        gone = {flow.id for flow in (*self.cut_off, *self.no_room)}
        return [flow for flow in self.hit if flow.id not in gone]


def rank_failures(network: Network, slas: Sequence[Sla], seconds: float) -> list[Impact]:
    """Every failure that hits one of the admitted `slas`, the greatest loss first.

    Planning gets about `seconds`. With none, every figure that needs it stays an estimate.
    """
    before = _Before(network, slas)
    impacts = [before.estimate(failure) for failure in before.failures()]
    impacts.sort(key=lambda impact: -total_utility(impact.hit))
    stopwatch = Stopwatch()
    for place, impact in enumerate(impacts):
        if impact.is_estimate and stopwatch.elapsed() < seconds:
            timer = Stopwatch(seconds * _ONE_PLAN)
            impacts[place] = before.planned(impact, timer)
            if is_over(timer):
                break
    return sorted(impacts, key=lambda impact: -impact.lost_utility)


class _Before:
    """The network with nothing failed."""

    def __init__(self, network: Network, slas: Sequence[Sla]) -> None:
        self._network = network
        self._slas = slas
        flows = to_flows(network, slas)
        self._loads = cell_loads(network, [*flows, *management_flows(network)])
        self._crossing: dict[str, list[Flow]] = defaultdict(list)
        for flow in best_paying_first(flows):
            for node in network.routes[flow.node]:
                self._crossing[node].append(flow)
        self._below: dict[str, list[str]] = defaultdict(list)
        for name, route in network.routes.items():
            for node in route:
                self._below[node].append(name)
        # A relay's link and the relay itself often move the same nodes.
        self._no_room: dict[object, list[Flow] | None] = {}

    def failures(self) -> Iterator[Failure]:
        for node in filter(self._crossing.__contains__, self._network.top_down):
            if self._network.by_id[node].parent is not None:
                yield Failure("link", node)
            yield Failure("node", node)

    def estimate(self, failure: Failure) -> Impact:
        network, hit = self._network, self._crossing[failure.node]
        below = self._below[failure.node]
        if not any(network.by_id[node].backups for node in below):
            return Impact(failure=failure, hit=hit, cut_off=hit, moves={})
        part = _part(network, below)
        after = _after(part, failure)
        gone = after.cut_off | ({failure.node} if failure.kind == "node" else set())
        moves = {
            node.id: node.parent
            for node in after.network.nodes
            if node.parent is not None and node.parent != network.by_id[node.id].parent
        }
        cut_off = [flow for flow in hit if flow.node in gone]
        impact = Impact(failure=failure, hit=hit, cut_off=cut_off, moves=moves)
        if not (moved := impact.kept):
            return impact
        freed = cell_loads(part, [*hit, *management_flows(part)])
        taken = cell_loads(after.network, _channels(after))
        loads = {node: self._loads[node] - freed[node] + taken[node] for node in part.by_id}
        return replace(impact, no_room=_left_out(after.network, loads, moved), is_estimate=True)

    def planned(self, impact: Impact, timer: Stopwatch) -> Impact:
        """The estimate stands if the search is cut short."""
        key = frozenset(impact.moves.items()), len(impact.hit), len(impact.cut_off)
        if key not in self._no_room:
            self._no_room[key] = self._plan(impact, timer)
        if (no_room := self._no_room[key]) is None:
            return impact
        return replace(impact, no_room=no_room, is_estimate=False)

    def _plan(self, impact: Impact, timer: Stopwatch) -> list[Flow] | None:
        after = _after(self._network, impact.failure)
        network, gone = after.network, {flow.id for flow in impact.cut_off}
        flows = [*to_flows(network, (s for s in self._slas if s.id not in gone)), *_channels(after)]
        # Trees share no cell, so only those that take in a node need a new plan.
        roots = {network.routes[node][-1] for node in impact.moves}
        flows = [flow for flow in flows if network.routes[flow.node][-1] in roots]
        required = {flow.id for flow in flows}.difference(flow.id for flow in impact.hit)
        kept = auto(network, flows, timer=timer, required=required).reserved_bits
        if not required <= kept.keys():
            # Whatever a free plan leaves out, one that spares these SLAs loses no less.
            kept = lay_out(network, flows, timer=timer).reserved_bits
        no_room = [flow for flow in flows if flow.id not in kept and not is_management(flow)]
        return None if no_room and is_over(timer) else no_room


def _channels(after: Present) -> list[Flow]:
    return [flow for flow in management_flows(after.network) if flow.device not in after.cut_off]


def _part(network: Network, nodes: Iterable[str]) -> Network:
    """These nodes and every route that they could take. A small network is quick to change."""
    own = [network.by_id[node] for node in nodes]
    parents = {link.parent for node in own for link in links_of(node)}
    above = {node for parent in parents for node in network.routes[parent]}
    others = sorted(above.difference(node.id for node in own))
    return replace(network, nodes=(*own, *(replace(network.by_id[n], backups=()) for n in others)))


def _after(network: Network, failure: Failure) -> Present:
    name = failure.node
    own: list[LinkName] = [(name, link.parent) for link in links_of(network.by_id[name])]
    if failure.kind == "link":
        return present(network, {own[0]: _DOWN})
    children = (*network.children[name], *network.spare_children.get(name, ()))
    return present(network, dict.fromkeys([*own, *((child, name) for child in children)], _DOWN))


def _left_out(network: Network, loads: dict[str, float], flows: Iterable[Flow]) -> list[Flow]:
    """Add the flows to the cells' `loads` in order, and return those that do not fit."""
    paths, left_out = Paths(network), []
    needs: dict[object, Mapping[str, float] | None] = {}
    for flow in flows:
        if (terms := flow.terms) not in needs:
            needs[terms] = cell_loads(network, [flow]) if paths.may_carry(flow) else None
        need = needs[terms]
        if need and all(loads[cell] + share <= 1 + 1e-9 for cell, share in need.items()):
            for cell, share in need.items():
                loads[cell] += share
        else:
            left_out.append(flow)
    return left_out
