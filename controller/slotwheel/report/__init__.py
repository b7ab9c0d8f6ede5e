"""One self-contained HTML page that shows a plan, or a live controller."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from slotwheel.admission.bound import upper_bound
from slotwheel.admission.rejections import explain
from slotwheel.calculus import to_flows
from slotwheel.model import Network, Plan, ProofError, Sla, total_utility
from slotwheel.report.facts import (
    describe_failures,
    describe_plan,
    describe_upgrades,
    with_management,
)
from slotwheel.report.failures import rank_failures
from slotwheel.report.fullness import called_full
from slotwheel.report.page import render
from slotwheel.report.upgrades import find_upgrades
from slotwheel.verify import verify_plan


def report_html(
    network: Network,
    slas: Sequence[Sla],
    plan: Plan,
    *,
    title: str,
    upgrade_seconds: float | Callable[[], float],
    failure_seconds: float = 0,
) -> str:
    """The page for a plan, whoever made it. Raises `ProofError` unless the plan holds.

    The search for upgrades comes last, so its time may be a function that says what is left.
    """
    flows = to_flows(network, slas)
    proof = verify_plan(network, slas, plan)
    if not proof.ok:
        count = len(proof.violations)
        more = f" (and {count - 1:,} more; `slotwheel verify` lists them)" if count > 1 else ""
        raise ProofError(f"the plan does not hold: {proof.violations[0].message}{more}")

    # The proof vouches for neither the bound nor the rejections, so both are worked out here.
    admitted = [flow for flow in flows if flow.id in proof.delays]
    left_out = [flow for flow in flows if flow.id not in proof.delays]
    cells = {cell.parent: cell for cell in plan.cells if cell.table}
    stated = {rejection.id: rejection.reason for rejection in plan.rejected}
    rejected = [
        replace(rejection, reason=stated.get(rejection.id) or rejection.reason)
        for rejection in explain(
            network, cells, with_management(network, admitted, cells), left_out
        )
    ]
    carried = [sla for sla in slas if sla.id in proof.delays]
    full = called_full(network, rejected)
    facts = describe_plan(network, carried, admitted, cells.values(), proof.delays, rejected, full)
    facts["failures"] = describe_failures(rank_failures(network, carried, failure_seconds))
    facts["upperBound"] = upper_bound(network, flows) if left_out else total_utility(flows)
    seconds = upgrade_seconds() if callable(upgrade_seconds) else upgrade_seconds
    if rejected and seconds:
        search = find_upgrades(network, slas, rejected, seconds)
        facts["upgrades"] = describe_upgrades(search)
    return render(title, facts)
