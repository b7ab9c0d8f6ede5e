"""The library's two functions."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

from slotwheel.collector import collector_paused
from slotwheel.model import (
    Admission,
    Network,
    Plan,
    ProofError,
    Sla,
    Timeline,
    to_flows,
)
from slotwheel.model.checks import check_time_limit
from slotwheel.planning.stopwatch import Progress, Stopwatch
from slotwheel.verify import Proof, verify_cells, verify_plan, verify_timeline


@collector_paused()
def plan(
    network: Network,
    slas: Iterable[Sla],
    *,
    method: str = "auto",
    time_limit: float | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Admit as much utility as the network can carry, and return the proven plan.

    `time_limit` is in seconds; when it runs out, the best plan so far is returned. `cluster` is
    the address of a Dask scheduler. `progress` is called with (done, total) as the search goes.
    SLAs that do not fit are part of the result. Bad input raises `InputError`.
    """
    # Commands that never plan should not pay for loading the planner.
    from slotwheel.planner import load, solve
    from slotwheel.planning.executors import executor_for

    check_time_limit(time_limit)
    flows = to_flows(network, slas)
    load(method)  # Loading is no part of the solve or its time limit.
    stopwatch = Stopwatch(time_limit, progress)
    with executor_for(flows, cluster) as executor:
        draft = solve(network, flows, method, budget=stopwatch, executor=executor)
    solve_seconds = stopwatch.elapsed()

    chosen = {entry.id for entry in draft.admitted}
    admitted = [flow for flow in flows if flow.id in chosen]
    proof = verify_cells(network, admitted, draft.cells, exact=False)
    if not proof.ok:
        raise ProofError(f"the {method} plan failed its proof: {proof.violations[0].message}")
    return replace(
        draft,
        admitted=tuple(Admission(flow.id, proof.delays[flow.id].slots or 0) for flow in admitted),
        stats={
            **draft.stats,
            "solve_seconds": round(solve_seconds, 6),
            "verify_seconds": round(stopwatch.elapsed() - solve_seconds, 6),
        },
    )


@collector_paused()
def verify(network: Network, slas: Iterable[Sla], plan: Plan | Timeline) -> Proof:
    """Prove or refute a plan or a timeline, whoever made it.

    For a timeline, an SLA whose terms changed is listed once for each of its spans, in order.
    """
    if isinstance(plan, Timeline):
        flows = [flow for batch in _without_repeats(slas) for flow in to_flows(network, batch)]
        return verify_timeline(network, flows, plan)
    return verify_plan(network, to_flows(network, slas), plan)


def _without_repeats(slas: Iterable[Sla]) -> Iterable[list[Sla]]:
    """Every id's first terms, then the second terms of those that have any, and so on."""
    batches: defaultdict[int, list[Sla]] = defaultdict(list)
    uses: Counter[str] = Counter()
    for sla in slas:
        batches[uses[sla.id]].append(sla)
        uses[sla.id] += 1
    return batches.values()
