"""The work that is sent to the solver process. Every change is proven before it is returned."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from slotwheel import switching
from slotwheel.model import Budget, Flow, Network
from slotwheel.model.live import Change, Live


@dataclass(frozen=True)
class Situation:
    network: Network
    live: Live
    held: Mapping[str, str]
    # The longest table that each node's driver takes, where it has a limit.
    longest_tables: Mapping[str, int]

    def within_limits(self) -> Network:
        """The network, with no cell's table longer than its parent's or children's drivers take."""
        network, limits = self.network, dict[str, int]()
        for node, longest in self.longest_tables.items():
            if node in network.by_id:
                for cell in network.routes[node][:2]:
                    limits[cell] = min(longest, limits.get(cell, network.table_limit(cell)))
        nodes = []
        for item in network.nodes:
            # A table that is on the air cannot be wished shorter.
            limit = max(limits.get(item.id, 0), len(self.live.cell(item.id).table))
            tighter = item.id in limits and limit < network.table_limit(item.id)
            nodes.append(replace(item, max_table_slots=limit) if tighter else item)
        return network if tuple(nodes) == network.nodes else replace(network, nodes=tuple(nodes))


def plan_admission(situation: Situation, flows: Sequence[Flow], budget: Budget) -> Change:
    network = situation.within_limits()
    change = switching.admit(network, situation.live, flows, held=situation.held, budget=budget)
    switching.prove(network, situation.live, change)
    return change


def plan_retirement(
    situation: Situation, ended: Sequence[str], replaced: Sequence[str], budget: Budget
) -> Change:
    network, live = situation.network, situation.live
    change = switching.retire(network, live, ended, replaced=replaced, held=situation.held)
    switching.prove(network, live, change)
    return change


def plan_refit(situation: Situation, old: Network, flows: Sequence[Flow], budget: Budget) -> Change:
    network = situation.within_limits()
    change = switching.refit(old, network, situation.live, flows, held=situation.held)
    switching.prove(network, situation.live, change, reloaded=True)
    return change
