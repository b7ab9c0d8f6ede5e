"""The library's two functions."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import overload

from slotwheel.calculus import to_flows
from slotwheel.collector import collector_paused
from slotwheel.model import Admission, InputError, Network, Plan, ProofError, Sla, Timeline
from slotwheel.model.checks import check_time_limit
from slotwheel.model.sla import check_batch, sla_problems
from slotwheel.planning.methods import load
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
    from slotwheel.admission import plan_of
    from slotwheel.planning.executors import executor_for

    check_time_limit(time_limit)
    batch = tuple(slas)
    flows = to_flows(network, batch)
    lay_out = load(method)  # Loading is no part of the solve or its time limit.
    stopwatch = Stopwatch(time_limit, progress)
    with executor_for(flows, cluster) as executor:
        layout = lay_out(network, flows, timer=stopwatch, executor=executor)
    draft = plan_of(network, flows, layout, method)
    solve_seconds = stopwatch.elapsed()

    chosen = {entry.id for entry in draft.admitted}
    admitted = [sla for sla in batch if sla.id in chosen]
    proof = verify_cells(network, admitted, draft.cells, exact=False)
    if not proof.ok:
        raise ProofError(f"the {method} plan failed its proof: {proof.violations[0].message}")
    return replace(
        draft,
        admitted=tuple(Admission(sla.id, proof.delays[sla.id].slots or 0) for sla in admitted),
        stats={
            **draft.stats,
            "solve_seconds": round(solve_seconds, 6),
            "verify_seconds": round(stopwatch.elapsed() - solve_seconds, 6),
        },
    )


@overload
def verify(network: Timeline, /) -> Proof: ...
@overload
def verify(network: Network, slas: Iterable[Sla], plan: Plan | Timeline) -> Proof: ...
@collector_paused()
def verify(
    network: Network | Timeline, slas: Iterable[Sla] = (), plan: Plan | Timeline | None = None
) -> Proof:
    """Prove or refute a plan or a timeline, whoever made it.

    `verify(history)` judges a timeline that holds its networks and its SLAs' terms, as a
    controller's does. For one that does not, list an SLA whose terms changed once for each of its
    spans, in order.
    """
    if isinstance(network, Timeline) and plan is None:
        return verify_timeline(None, (), network)
    if not isinstance(network, Network) or plan is None:
        raise TypeError("verify takes a timeline alone, or a network, its SLAs and a plan")
    listed = tuple(slas)
    if not isinstance(plan, Timeline):
        check_batch(network, listed)
        return verify_plan(network, listed, plan)
    for batch in map(tuple, _without_repeats(listed)):
        if not plan.networks[1:]:
            check_batch(network, batch)
        elif problems := list(sla_problems(batch)):  # Their nodes may have come and gone.
            raise InputError(problems)
    return verify_timeline(network, listed, plan)


def _without_repeats(slas: Iterable[Sla]) -> Iterable[list[Sla]]:
    """Every id's first terms, then the second terms of those that have any, and so on."""
    batches: defaultdict[int, list[Sla]] = defaultdict(list)
    uses: Counter[str] = Counter()
    for sla in slas:
        batches[uses[sla.id]].append(sla)
        uses[sla.id] += 1
    return batches.values()
