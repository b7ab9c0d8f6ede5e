"""The method `urr`: the paper's universal round robin with greedy pruning."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

from slotwheel.admission.layout import Layout
from slotwheel.model import UNLIMITED, Flow, Network, Timer
from slotwheel.paper.alternate import on_alternate_slots
from slotwheel.paper.sizing import Candidates, lay
from slotwheel.paper.urr.pruning import prune
from slotwheel.paper.urr.symmetric import feasible_region

__all__ = ["urr"]


def urr(
    network: Network,
    flows: Sequence[Flow],
    *,
    timer: Timer = UNLIMITED,
    executor: Executor | None = None,
) -> Layout:
    """Every cell is a round robin. A symmetric tree's stats hold its `feasible_region`."""

    def round_robins(network: Network, flows: Sequence[Flow]) -> Layout:
        return lay(network, prune(Candidates(network, flows), timer), {})

    layout = on_alternate_slots(network, flows, round_robins)
    region = feasible_region(network, flows)
    return replace(layout, stats={"feasible_region": region}) if region else layout
