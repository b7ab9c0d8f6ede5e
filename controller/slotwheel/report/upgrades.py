"""Which single upgrade would admit the most, found by planning again with each likely one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

from slotwheel.admission import lay_out
from slotwheel.admission.bound import upper_bound
from slotwheel.calculus import to_flows
from slotwheel.calculus.flows import management_flows
from slotwheel.model import Network, Rejection, Sla, total_utility
from slotwheel.planning import Stopwatch
from slotwheel.report.candidates import Upgrade, route_upgrades, single_upgrades

_MOST_SCREENED = 40
_MOST_PLANNED = 12
_MOST_SHOWN = 6
# The shares of the time that screening, and any one plan, may take.
_SCREENING, _ONE_PLAN = 0.2, 0.2


@dataclass(frozen=True, slots=True)
class Gain:
    upgrade: Upgrade
    slas: int
    utility: float


@dataclass(frozen=True, kw_only=True)
class UpgradeSearch:
    gains: tuple[Gain, ...]
    tried: int
    candidates: int
    # Some search was cut short, so a gain may be off in either direction.
    hurried: bool
    # What planning again gains with no upgrade at all. It is not counted in `gains`.
    from_replanning: float


class _Tree:
    """One root's part of the network. Trees share no cell, so an upgrade changes only its own."""

    def __init__(
        self, whole: Network, root: str, slas: Sequence[Sla], rejected: set[str], seconds: float
    ) -> None:
        # A backup may lead into another tree.
        nodes = tuple(replace(n, backups=()) for n in whole.nodes if whole.routes[n.id][-1] == root)
        self._network = replace(whole, nodes=nodes)
        self._slas = [sla for sla in slas if sla.node in self._network.by_id]
        self._planned = [sla for sla in self._slas if sla.id not in rejected]
        self._seconds = seconds
        self.hurried = False
        self.from_replanning = 0.0

    def most_gain(self, upgrade: Upgrade) -> float:
        return self._bound(upgrade.applied(self._network)) - self._bound_now

    def gain(self, upgrade: Upgrade) -> Gain:
        before, after = self._admitted_now, self._admit(upgrade.applied(self._network))
        return Gain(upgrade, len(after) - len(before), _more_utility(after, before))

    @cached_property
    def _bound_now(self) -> float:
        return self._bound(self._network)

    @cached_property
    def _admitted_now(self) -> Sequence[Sla]:
        """Planned with the same effort as each upgrade, so that only the network differs."""
        again = self._admit(self._network)
        self.from_replanning = max(0, _more_utility(again, self._planned))
        return again

    def _bound(self, network: Network) -> float:
        return upper_bound(network, to_flows(network, self._slas))

    def _admit(self, network: Network) -> list[Sla]:
        stopwatch = Stopwatch(self._seconds)
        flows = (*to_flows(network, self._slas), *management_flows(network))
        layout = lay_out(network, flows, timer=stopwatch)
        self.hurried |= stopwatch.elapsed() >= self._seconds
        return [sla for sla in self._slas if sla.id in layout.reserved_bits]


def find_upgrades(
    network: Network, slas: Sequence[Sla], rejected: Sequence[Rejection], seconds: float
) -> UpgradeSearch:
    """Takes about `seconds`, but always plans the likeliest upgrade."""
    stopwatch = Stopwatch()
    out = {rejection.id for rejection in rejected}
    flows = to_flows(network, slas)
    left_out = [flow for flow in flows if flow.id in out]
    trees: dict[str, _Tree] = {}

    def tree_of(upgrade: Upgrade) -> _Tree:
        root = network.routes[upgrade.node][-1]
        if root not in trees:
            trees[root] = _Tree(network, root, slas, out, seconds * _ONE_PLAN)
        return trees[root]

    singles, routes = single_upgrades(network, flows, left_out), route_upgrades(network, left_out)
    promise: dict[Upgrade, float] = {}
    for upgrade in singles[:_MOST_SCREENED]:
        if stopwatch.elapsed() < seconds * _SCREENING:
            promise[upgrade] = tree_of(upgrade).most_gain(upgrade)
    likeliest = sorted(singles, key=lambda upgrade: -promise.get(upgrade, 0))[:_MOST_PLANNED]
    if not any(gain > 0 for gain in promise.values()):
        likeliest[1:1] = routes

    gains: list[Gain] = []
    for upgrade in likeliest:
        if not gains or stopwatch.elapsed() < seconds * (1 - _ONE_PLAN / 2):
            gains.append(tree_of(upgrade).gain(upgrade))
    best = sorted((gain for gain in gains if gain.utility > 0), key=lambda gain: -gain.utility)
    return UpgradeSearch(
        gains=tuple(best[:_MOST_SHOWN]),
        tried=len(gains),
        candidates=len({*singles, *likeliest}),
        hurried=any(tree.hurried for tree in trees.values()),
        from_replanning=sum(tree.from_replanning for tree in trees.values()),
    )


def _more_utility(these: Sequence[Sla], than: Sequence[Sla]) -> float:
    return float(Decimal(str(total_utility(these))) - Decimal(str(total_utility(than))))
