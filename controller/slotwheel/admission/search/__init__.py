"""The methods `dsum` and `auto`: one recursion over the tree, with several kinds of cell."""

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor

from slotwheel.admission.layout import Layout
from slotwheel.admission.search import levels
from slotwheel.admission.search.allocations import Uplink
from slotwheel.admission.search.forest import search_forest
from slotwheel.admission.search.recheck import on_time_only
from slotwheel.calculus.delay import is_aligned
from slotwheel.model import UNLIMITED, Flow, Network, Timer, total_utility

__all__ = ["auto", "dsum"]


def dsum(
    network: Network,
    flows: Sequence[Flow],
    *,
    timer: Timer = UNLIMITED,
    executor: Executor | None = None,
) -> Layout:
    """The paper's DSUM: gaps that IS schedules, added up along each route."""
    required = {flow.id for flow in flows if flow.device in network.by_id}
    layout = search_forest(network, flows, None, timer, executor, required)
    return on_time_only(network, layout, [flow for flow in flows if flow.losses])


def auto(
    network: Network,
    flows: Sequence[Flow],
    *,
    timer: Timer = UNLIMITED,
    executor: Executor | None = None,
    required: Collection[str] = (),
    uplinks: Mapping[str, Uplink] | None = None,
) -> Layout:
    """DSUM, and then every other kind of cell wherever that admits more.

    Management flows are always required. Under `uplinks`, the caller must check the result.
    """
    required = {*required, *(flow.id for flow in flows if flow.device in network.by_id)}
    unaligned = [f for f in flows if not is_aligned(network, f, down=f.downlink_rate_bits > 0)]

    def searched(aligned: bool) -> Layout:
        further = levels.beyond_paper(aligned)
        layout = search_forest(network, flows, further, timer, executor, required, uplinks)
        doubtful = unaligned if aligned else [flow for flow in flows if flow.losses]
        return layout if uplinks else on_time_only(network, layout, doubtful)

    def worth(layout: Layout) -> tuple[int, float]:
        admitted = [flow for flow in flows if flow.id in layout.reserved_bits]
        return sum(flow.id in required for flow in admitted), total_utility(admitted)

    best = searched(aligned=not unaligned)
    # The search counts phases for every flow or for none. Where only some may, try both.
    if 0 < len(unaligned) < len(flows) and len(best.reserved_bits) < len(flows) and not uplinks:
        best = max(best, searched(aligned=True), key=worth)
    return best
