"""Admit a batch around what is live."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from slotwheel.model import UNLIMITED, Budget, Flow, InputError, Network, Problem, Rejection
from slotwheel.model.live import Change, Live
from slotwheel.planner.rejections import explain
from slotwheel.switching.draft import Draft
from slotwheel.switching.finish import finish
from slotwheel.switching.opening import idle_roots, open_trees
from slotwheel.switching.outcome import outcome
from slotwheel.switching.search import Search


def admit(
    network: Network,
    live: Live,
    flows: Sequence[Flow],
    *,
    held: Mapping[str, str] | None = None,
    budget: Budget = UNLIMITED,
) -> Change:
    """Admit the most utility from `flows` that leaves every live SLA on time.

    Only cells on the routes of admitted SLAs change, and at times their half-duplex children. A
    flow whose id is live renews or replaces it; if it is rejected, the old terms stay. `held`
    says why each of some cells cannot change. Raises `InputError` if a device is already live at
    another node or with another capacity.
    """
    held = held or {}
    if problems := list(_device_problems(live, flows)):
        raise InputError(problems)
    renewals = {flow.id: flow for flow in flows if _is_renewal(live, flow)}
    rejected: dict[str, Rejection] = {}
    idle = idle_roots(network, live)
    first: list[Flow] = []
    later: list[Flow] = []
    for flow in flows:
        route = network.routes[flow.node]
        if flow.id in renewals:
            continue
        if stuck := next((parent for parent in route if parent in held), None):
            reason = f"the cell of {stuck} would have to change, but is held: {held[stuck]}"
            rejected[flow.id] = Rejection(flow.id, reason, "unavailable", stuck)
        else:
            (first if route[-1] in idle and flow.id not in live.promises else later).append(flow)

    # A tree that a replaced SLA moves into is planned around that SLA, like a busy one.
    entered = {network.routes[flow.node][-1] for flow in later}
    later += [flow for flow in first if network.routes[flow.node][-1] in entered]
    first = [flow for flow in first if network.routes[flow.node][-1] not in entered]
    change = Change(promises=live.promises)
    blocked: Mapping[str, str] = {}
    if later:
        draft = Draft(network, live, held)
        search = Search(draft, budget)
        search.add(later)
        change, blocked = finish(draft), search.blocked
    if first:
        change = _together(change, open_trees(network, live, first, budget))

    admitted = {*change.admitted, *renewals}
    left_out = [flow for flow in (*first, *later) if flow.id not in admitted]
    rejected.update(_rejections(network, outcome(live, change), left_out, blocked))
    renewed = {name: replace(change.promises[name], flow=flow) for name, flow in renewals.items()}
    return replace(
        change,
        promises={**change.promises, **renewed},
        admitted=tuple(sorted(admitted)),
        rejected=tuple(rejected[name] for name in sorted(rejected)),
    )


def _is_renewal(live: Live, flow: Flow) -> bool:
    if flow.id not in live.promises:
        return False
    terms = live.promises[flow.id].flow
    return flow == replace(terms, utility=flow.utility, duration_slots=flow.duration_slots)


def _device_problems(live: Live, flows: Sequence[Flow]) -> Iterator[Problem]:
    arriving = {flow.id for flow in flows}
    staying = (promise.flow for name, promise in live.promises.items() if name not in arriving)
    users = {flow.device: flow for flow in staying}
    for flow in flows:
        user = users.get(flow.device, flow)
        device = f"device {flow.device!r} of SLA {flow.id!r} carries the live SLA {user.id!r}"
        if user.node != flow.node:
            yield Problem(f"{device} at {user.node!r}, not at {flow.node!r}", "device", flow.id)
        elif user.link_bits != flow.link_bits:
            yield Problem(f"{device}, which gives its link another capacity", "capacity", flow.id)


def _together(change: Change, opening: Change) -> Change:
    """One change of two that concern different trees. `opening` has a single step."""
    first_step = (*opening.switches, *(change.steps[0] if change.steps else ()))
    return replace(
        change,
        promises={**change.promises, **opening.promises},
        steps=(first_step, *change.steps[1:]) if first_step else (),
        admitted=(*change.admitted, *opening.admitted),
    )


def _rejections(
    network: Network, after: Live, left_out: Sequence[Flow], blocked: Mapping[str, str]
) -> Iterator[tuple[str, Rejection]]:
    if not left_out:
        return
    carried = [promise.flow for promise in after.promises.values()]
    for rejection in explain(network, after.cells, carried, left_out):
        full = blocked.get(rejection.id)
        if rejection.kind == "lost_to_others" and full not in (None, rejection.at):
            reason = f"lost to others: the cell of {full} has no room that keeps live SLAs on time"
            rejection = Rejection(rejection.id, reason, at=full)
        yield rejection.id, rejection
