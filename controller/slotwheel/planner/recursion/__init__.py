"""The methods `dsum` and `auto`: one recursion over the tree, with several kinds of cell."""

from collections.abc import Sequence
from concurrent.futures import Executor

from slotwheel.model import UNLIMITED, Budget, Flow, Network
from slotwheel.planner.layout import Layout
from slotwheel.planner.recursion.effort import Meter
from slotwheel.planner.recursion.passes import Method, search_tree
from slotwheel.planner.recursion.sites import build_sites
from slotwheel.planner.recursion.unfold import Unfolder

__all__ = ["auto", "dsum"]


def dsum(
    network: Network,
    flows: Sequence[Flow],
    *,
    budget: Budget = UNLIMITED,
    executor: Executor | None = None,
) -> Layout:
    """The paper's DSUM: gaps that IS schedules, added up along each route."""
    return _lay_out(network, flows, Method(beyond_paper=False, aligned=False), budget, executor)


def auto(
    network: Network,
    flows: Sequence[Flow],
    *,
    budget: Budget = UNLIMITED,
    executor: Executor | None = None,
) -> Layout:
    """DSUM, and then every other kind of cell wherever that admits more."""
    method = Method(beyond_paper=True, aligned=network.alignment)
    return _lay_out(network, flows, method, budget, executor)


def _lay_out(
    network: Network,
    flows: Sequence[Flow],
    method: Method,
    budget: Budget,
    executor: Executor | None,
) -> Layout:
    trees, numbered = build_sites(network, flows)
    unfolder = Unfolder(network, numbered)
    for tree in trees:
        if offer := search_tree(tree, method, 10_000_000, Meter(budget)):
            unfolder.add_tree(offer)
    return Layout(unfolder.cells, unfolder.reserved_bits)
