"""Network + SLAs -> plan: runs a method, explains what it left out, and bounds the optimum."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from importlib import import_module

from slotwheel.model import (
    UNLIMITED,
    Admission,
    Budget,
    Flow,
    InputError,
    Network,
    Plan,
    total_utility,
)
from slotwheel.planner.bound import upper_bound
from slotwheel.planner.fill import fill
from slotwheel.planner.layout import Layout
from slotwheel.planner.rejections import explain

__all__ = ["METHODS", "lay_out", "load", "solve"]

# A method's module is loaded only when it is used: OR-Tools alone takes longer than `dsum`.
_HOMES = {
    "auto": "recursion",
    "dsum": "recursion",
    "dsum-milp": "milp",
    "milp": "milp",
    "urr": "urr",
}
METHODS = tuple(_HOMES)


def load(method: str) -> Callable[..., Layout]:
    if method not in _HOMES:
        raise InputError(f"unknown method {method!r}; the methods are {', '.join(METHODS)}")
    home = import_module(f"{__name__}.{_HOMES[method]}")
    run: Callable[..., Layout] = getattr(home, method.replace("-", "_"))
    return run


def lay_out(
    network: Network,
    flows: Sequence[Flow],
    method: str = "auto",
    *,
    budget: Budget = UNLIMITED,
    executor: Executor | None = None,
) -> Layout:
    """The tables and slices that `method` finds, with no explanations and no bound."""
    layout = load(method)(network, flows, budget=budget, executor=executor)
    left_out = [flow for flow in flows if flow.id not in layout.reserved_bits]
    if method != "auto" or not left_out:
        return layout
    more = fill(network, layout.cells, left_out)
    stats = {**layout.stats, "filled": len(more.reserved_bits)}
    return Layout(more.cells, {**layout.reserved_bits, **more.reserved_bits}, stats)


def solve(
    network: Network,
    flows: Sequence[Flow],
    method: str = "auto",
    *,
    budget: Budget = UNLIMITED,
    executor: Executor | None = None,
) -> Plan:
    """A plan that is not yet proven: each delay bound is the deadline until the proof lowers it."""
    layout = lay_out(network, flows, method, budget=budget, executor=executor)
    by_id = sorted(flows, key=lambda flow: flow.id)
    admitted = [flow for flow in by_id if flow.id in layout.reserved_bits]
    left_out = [flow for flow in by_id if flow.id not in layout.reserved_bits]
    utility = total_utility(admitted)
    return Plan(
        slot_ns=network.slot_ns,
        utility=utility,
        upper_bound=upper_bound(network, flows) if left_out else utility,
        admitted=tuple(Admission(flow.id, flow.deadline_slots) for flow in admitted),
        rejected=explain(network, layout.cells, admitted, left_out),
        cells=tuple(layout.cells[node] for node in network.top_down if node in layout.cells),
        stats={"method": method, **layout.stats},
    )
