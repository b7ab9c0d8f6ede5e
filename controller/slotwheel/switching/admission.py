"""Admit a batch around what is live."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from slotwheel.model import (
    UNLIMITED,
    Budget,
    Flow,
    InputError,
    Network,
    Problem,
    Rejection,
    total_utility,
)
from slotwheel.model.live import Change, Live
from slotwheel.model.sla import same_traffic
from slotwheel.planner.rejections import explain
from slotwheel.switching.adoption import adopt, may_adopt
from slotwheel.switching.draft import Draft
from slotwheel.switching.finish import finish
from slotwheel.switching.opening import idle_roots, open_trees
from slotwheel.switching.outcome import outcome
from slotwheel.switching.search import Obstacle, Search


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
    blocked: Mapping[str, Obstacle] = {}
    if later:
        change, blocked = _around_live(network, live, later, held, budget)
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


def _around_live(
    network: Network, live: Live, flows: Sequence[Flow], held: Mapping[str, str], budget: Budget
) -> tuple[Change, Mapping[str, Obstacle]]:
    """The change, and the cell that had no room for each SLA that it leaves out."""
    draft = Draft(network, live, held)
    blocked = Search(draft, budget).add(flows)
    if blocked and may_adopt(network, live, flows):
        rival = Draft(network, live, held)
        adopt(rival, flows, budget)
        placed = {flow.id for flow in rival.newcomers()}
        missed = Search(rival, budget).add([flow for flow in flows if flow.id not in placed])
        if total_utility(rival.newcomers()) > total_utility(draft.newcomers()):
            draft, blocked = rival, missed
    return finish(draft), blocked


def _is_renewal(live: Live, flow: Flow) -> bool:
    return flow.id in live.promises and same_traffic(live.promises[flow.id].flow, flow)


def _device_problems(live: Live, flows: Sequence[Flow]) -> Iterator[Problem]:
    arriving = {flow.id for flow in flows}
    users: dict[str, list[Flow]] = defaultdict(list)
    for promise in live.promises.values():
        users[promise.flow.device].append(promise.flow)
    for flow in flows:
        for user in users[flow.device]:
            if user.id == flow.id:
                continue
            device = f"device {flow.device!r} of SLA {flow.id!r} carries the live SLA {user.id!r}"
            if user.node != flow.node and user.id not in arriving:
                yield Problem(f"{device} at {user.node!r}, not at {flow.node!r}", "device", flow.id)
            elif user.node == flow.node and user.link_bits != flow.link_bits:
                yield Problem(f"{device}, which gives it another capacity", "capacity", flow.id)
            elif user.node != flow.node:
                continue  # it is moving too, but another may be staying
            break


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
    network: Network, after: Live, left_out: Sequence[Flow], blocked: Mapping[str, Obstacle]
) -> Iterator[tuple[str, Rejection]]:
    if not left_out:
        return
    carried = [promise.flow for promise in after.promises.values()]
    for rejection in explain(network, after.cells, carried, left_out):
        if rejection.kind == "lost_to_others" and rejection.id in blocked:
            rejection = _as_found(network, rejection, blocked[rejection.id])
        if rejection.id in after.promises:
            rejection = replace(rejection, reason=f"{rejection.reason}; its old terms stay")
        yield rejection.id, rejection


def _as_found(network: Network, rejection: Rejection, obstacle: Obstacle) -> Rejection:
    """The explanation sees only the finished tables; the search knows what could have moved."""
    cell = obstacle.cell
    if obstacle.hurried:
        cause = f"the search ran out of time at the cell of {cell}; try it in a smaller batch"
    elif rejection.at is not None and cell in network.routes[rejection.at][:2]:
        return rejection
    else:
        cause = f"the cell of {cell} is too full to keep every deadline"
    return Rejection(rejection.id, f"lost to others: {cause}", at=cell)
