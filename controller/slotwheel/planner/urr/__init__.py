"""The method `urr`: the paper's universal round robin with greedy pruning."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

from slotwheel.model import UNLIMITED, Budget, Flow, Network
from slotwheel.planner.alternate import on_alternate_slots
from slotwheel.planner.layout import Layout
from slotwheel.planner.parcels import Demand, lay
from slotwheel.planner.urr.pruning import prune
from slotwheel.planner.urr.symmetric import feasible_region

__all__ = ["urr"]


def urr(
    network: Network,
    flows: Sequence[Flow],
    *,
    budget: Budget = UNLIMITED,
    executor: Executor | None = None,
) -> Layout:
    """Every cell is a round robin. A symmetric tree's stats hold its `feasible_region`."""

    def round_robins(network: Network, flows: Sequence[Flow]) -> Layout:
        return lay(network, prune(Demand(network, flows), budget), {})

    layout = on_alternate_slots(network, flows, round_robins)
    region = feasible_region(network, flows)
    return replace(layout, stats={"feasible_region": region}) if region else layout
