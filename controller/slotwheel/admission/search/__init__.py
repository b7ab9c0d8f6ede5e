"""The methods `dsum` and `auto`: one recursion over the tree, with several kinds of cell."""

from collections.abc import Container, Mapping, Sequence
from concurrent.futures import Executor

from slotwheel.admission.layout import Layout
from slotwheel.admission.search import levels
from slotwheel.admission.search.allocations import Uplink
from slotwheel.admission.search.forest import search_forest
from slotwheel.model import UNLIMITED, Flow, Network, Timer

__all__ = ["auto", "dsum"]


def dsum(
    network: Network,
    flows: Sequence[Flow],
    *,
    timer: Timer = UNLIMITED,
    executor: Executor | None = None,
) -> Layout:
    """The paper's DSUM: gaps that IS schedules, added up along each route."""
    return search_forest(network, flows, None, timer, executor)


def auto(
    network: Network,
    flows: Sequence[Flow],
    *,
    timer: Timer = UNLIMITED,
    executor: Executor | None = None,
    required: Container[str] = (),
    uplinks: Mapping[str, Uplink] | None = None,
) -> Layout:
    """DSUM, and then every other kind of cell wherever that admits more."""
    further = levels.beyond_paper(network.alignment)
    return search_forest(network, flows, further, timer, executor, required, uplinks)
