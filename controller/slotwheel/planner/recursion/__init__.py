"""The methods `dsum` and `auto`: one recursion over the tree, with several kinds of cell."""

from collections.abc import Sequence
from concurrent.futures import Executor

from slotwheel.model import UNLIMITED, Budget, Flow, Network
from slotwheel.planner.layout import Layout
from slotwheel.planner.recursion import ladder
from slotwheel.planner.recursion.forest import search_forest

__all__ = ["auto", "dsum"]


def dsum(
    network: Network,
    flows: Sequence[Flow],
    *,
    budget: Budget = UNLIMITED,
    executor: Executor | None = None,
) -> Layout:
    """The paper's DSUM: gaps that IS schedules, added up along each route."""
    return search_forest(network, flows, None, budget, executor)


def auto(
    network: Network,
    flows: Sequence[Flow],
    *,
    budget: Budget = UNLIMITED,
    executor: Executor | None = None,
) -> Layout:
    """DSUM, and then every other kind of cell wherever that admits more."""
    return search_forest(network, flows, ladder.beyond_paper(network.alignment), budget, executor)
