"""Admission onto an empty network, as a plan."""

from collections.abc import Sequence
from concurrent.futures import Executor

from slotwheel.admission.bound import upper_bound
from slotwheel.admission.draft import Draft
from slotwheel.admission.engine import decide
from slotwheel.admission.layout import Layout
from slotwheel.admission.rejections import explain
from slotwheel.calculus.flows import management_flows
from slotwheel.model import (
    UNLIMITED,
    Admission,
    Flow,
    InputError,
    Network,
    Plan,
    Problem,
    Rejection,
    Timer,
    total_utility,
)
from slotwheel.model.live import Live


def lay_out(
    network: Network,
    flows: Sequence[Flow],
    *,
    timer: Timer = UNLIMITED,
    executor: Executor | None = None,
) -> Layout:
    """The method `auto`: the tables and slices, with no explanations and no bound."""
    decision = decide(Draft(network, Live(), timer), flows, executor, is_final=True)
    draft = decision.draft
    rates = {name: sum(own) for name, (_, own) in draft.planned.items()}
    rates |= {
        name: sum(draft.reservation(s).rate_bits for s in own) for name, own in draft.added.items()
    }
    return Layout(draft.changed_cells(), rates, {"cut_short": False, **decision.stats})


def check_management(network: Network, layout: Layout | None = None) -> None:
    """Raise `InputError` if the layout, or else the network alone, lacks a management channel."""
    if not (flows := management_flows(network)):
        return
    layout = layout or lay_out(network, flows)
    carried = [flow for flow in flows if flow.id in layout.reserved_bits]
    missing = [flow for flow in flows if flow.id not in layout.reserved_bits]
    if reasons := explain(network, layout.cells, carried, missing[:10], was_fitted=True):
        raise InputError(
            Problem(f"the channel of node {flow.device!r} {_as_cause(why)}", "management")
            for flow, why in zip(missing, reasons, strict=False)
        )


def _as_cause(rejection: Rejection) -> str:
    return rejection.reason.replace("lost to others", "does not fit beside the others'")


def plan_of(network: Network, flows: Sequence[Flow], layout: Layout, method: str) -> Plan:
    """A plan that is not yet proven: each delay bound is the deadline until the proof lowers it."""
    by_id = sorted(flows, key=lambda flow: flow.id)
    admitted = [flow for flow in by_id if flow.id in layout.reserved_bits]
    left_out = [flow for flow in by_id if flow.id not in layout.reserved_bits]
    utility = total_utility(admitted)
    return Plan(
        slot_ns=network.slot_ns,
        utility=utility,
        upper_bound=upper_bound(network, flows) if left_out else utility,
        admitted=tuple(Admission(flow.id, flow.deadline_slots) for flow in admitted),
        rejected=explain(network, layout.cells, admitted, left_out, was_fitted=method == "auto"),
        cells=tuple(layout.cells[node] for node in network.top_down if node in layout.cells),
        stats={"method": method, **layout.stats},
    )
