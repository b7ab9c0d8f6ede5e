"""A request, taken to a change: first free and refit what is live, then add what is asked for."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from slotwheel.admission.displace import advice, displace
from slotwheel.admission.draft import Draft
from slotwheel.admission.engine import Decision, decide
from slotwheel.admission.promises import change_of
from slotwheel.admission.refit import carry_over, refit_cells
from slotwheel.admission.rejections import explain
from slotwheel.admission.streams import Link, links_of
from slotwheel.collector import collector_paused
from slotwheel.model import (
    UNLIMITED,
    Flow,
    InputError,
    Network,
    Problem,
    Rejection,
    Table,
    Timer,
)
from slotwheel.model.live import Change, Live, Promise, Step
from slotwheel.model.sla import same_traffic


@dataclass(frozen=True, kw_only=True)
class Request:
    # SLAs to admit. One whose id is live renews or replaces it, and if rejected keeps its terms.
    flows: Sequence[Flow] = ()
    # Whether they may take the place of preemptible SLAs. The change then drops those.
    may_displace: bool = False
    # Whether rejections should name live SLAs whose release would make room.
    advise: bool = False
    # Tables that once carried them beside what is live, by parent. They are only a hint.
    former_tables: Mapping[str, Table] = field(default_factory=dict)
    # Live SLAs whose last data has been delivered, and those where that of earlier terms has.
    ended: Collection[str] = ()
    superseded: Collection[str] = ()
    # Cells that may hold slices of no promise, such as an abandoned change leaves.
    cells_to_free: Collection[str] = ()
    # If the network has changed: the live SLAs as converted for it, less those with no place on it.
    converted: Mapping[str, Flow] | None = None


@collector_paused()
def admit(network: Network, live: Live, request: Request, timer: Timer = UNLIMITED) -> Change:
    """The change that earns the most while every SLA that keeps its promise stays on time.

    Raises `InputError` if a device is asked to have another capacity than its live SLAs give it.
    """
    draft, amended, dropped = _freed_and_refitted(network, live, request, timer)
    promises = draft.live.promises
    if problems := list(_device_problems(draft, request.flows)):
        raise InputError(problems)
    renewals = {
        f.id: f for f in request.flows if f.id in promises and same_traffic(promises[f.id].flow, f)
    }
    asked = [flow for flow in request.flows if flow.id not in renewals]
    rejected = {f.id: why for f in asked if (why := _held_route(network, live, f))}
    reachable = [flow for flow in asked if flow.id not in rejected]
    decision = decide(draft, reachable, former_tables=request.former_tables)
    if request.may_displace and decision.blocked:
        dropped |= displace(decision.draft, request.flows, decision.blocked)
    left_out = [flow for flow in asked if flow.id in decision.blocked]
    change = change_of(decision.draft, renewals, dropped)
    rejected |= _rejections(decision, change, left_out)
    for name in rejected.keys() & promises.keys():
        rejected[name] = replace(
            rejected[name], reason=f"{rejected[name].reason}; its old terms stay"
        )
    if request.advise and promises:
        rejected |= _with_advice(decision, left_out, rejected)
    return replace(
        change,
        steps=_beginning_with(change.steps, {n: p for n, p in amended.items() if n not in dropped}),
        dropped=dropped,
        rejected=tuple(rejected[name] for name in sorted(rejected)),
    )


def _freed_and_refitted(
    network: Network, live: Live, request: Request, timer: Timer
) -> tuple[Draft, dict[str, Promise], dict[str, str]]:
    """A draft with that as its first step, the promises that differ, and why others are dropped."""
    dropped = dict.fromkeys(request.ended, "it has ended")
    amended = {name: replace(live.promises[name], replaced=()) for name in request.superseded}
    if request.converted is not None:
        changed, lost = carry_over(network, _amended(live, amended, dropped), request.converted)
        amended, dropped = amended | changed, dropped | lost
    draft = Draft(network, _amended(live, amended, dropped), timer)
    draft.free_unused(_maybe_unused(network, live, request, dropped))
    if request.converted is not None:
        dropped |= refit_cells(draft)
    draft.close_step()
    return draft, amended, dropped


def _with_advice(
    decision: Decision, left_out: Sequence[Flow], rejected: Mapping[str, Rejection]
) -> dict[str, Rejection]:
    lost = [flow for flow in left_out if rejected[flow.id].kind == "lost_to_others"]
    return {
        name: replace(rejected[name], release_to_fit=tuple(sorted(flow.id for flow in victims)))
        for name, victims in advice(decision.draft, lost, decision.blocked).items()
    }


def _amended(live: Live, amended: Mapping[str, Promise], dropped: Collection[str]) -> Live:
    if not amended and not dropped:
        return live
    promises = {**live.promises, **amended}
    for name in dropped:
        del promises[name]
    return replace(live, promises=promises)


def _beginning_with(steps: Sequence[Step], promises: Mapping[str, Promise]) -> tuple[Step, ...]:
    if not promises:
        return tuple(steps)
    first, *rest = steps or [Step(switches=())]
    return replace(first, promises={**promises, **first.promises}), *rest


def _maybe_unused(
    network: Network, live: Live, request: Request, dropped: Collection[str]
) -> dict[str, set[Link]]:
    """The links on which each SLA may have slices that it does not need."""
    found: dict[str, set[Link]] = {}
    for name in (*dropped, *request.superseded):
        promise = live.promises[name]
        links = (
            link
            for terms in (promise, *promise.replaced)
            for link in links_of(terms.flow, terms.route)
        )
        found[name] = {link for link in links if link.parent in network.by_id}
    for parent in live.cells.keys() & network.by_id.keys() & set(request.cells_to_free):
        cell = live.cells[parent]
        for sender, own in (*cell.slices.items(), *cell.downlink_slices.items()):
            for name in own:
                found.setdefault(name, set()).add(Link(parent, sender))
        found.setdefault("", set()).add(Link(parent, ""))  # It may have grants and no slices.
    return found


def _device_problems(draft: Draft, flows: Sequence[Flow]) -> Iterator[Problem]:
    arriving = {flow.id for flow in flows}
    for flow in flows:
        cell = draft.cell(flow.node)
        is_used = flow.device in cell.slices or flow.device in cell.downlink_slices
        if is_used and flow.device not in draft.network.by_id:  # A node's link is the network's.
            users = (stream.flow for stream in draft.streams_on(Link(flow.node, flow.device)))
            link = flow.link_bits, flow.downlink_bits
            for user in users:
                if user.id not in arriving and (user.link_bits, user.downlink_bits) != link:
                    device = (
                        f"device {flow.device!r} of SLA {flow.id!r} "
                        f"carries the live SLA {user.id!r}"
                    )
                    yield Problem(f"{device}, which gives it another capacity", "capacity", flow.id)
                    break


def _held_route(network: Network, live: Live, flow: Flow) -> Rejection | None:
    if (flow.node, flow.device) in live.kept and flow.device in live.held:  # A management channel.
        return Rejection(flow.id, live.held[flow.device], "unavailable", flow.device)
    for parent in network.routes[flow.node] if live.held else ():
        if parent in live.held:
            return Rejection(flow.id, live.held[parent], "unavailable", parent)
    return None


def _rejections(
    decision: Decision, change: Change, left_out: Sequence[Flow]
) -> dict[str, Rejection]:
    """The explanation sees only the finished tables; the search knows what could have moved."""
    if not left_out:
        return {}
    draft, found = decision.draft, {}
    network, cells = draft.network, {**draft.live.cells, **draft.changed_cells()}
    carried = (p.flow for p in {**draft.live.promises, **change.admitted}.values())
    for rejection in explain(network, cells, carried, left_out, was_fitted=True):
        cell, cut_short = decision.blocked[rejection.id]
        if rejection.kind == "lost_to_others" and cut_short:
            cause = f"the search ran out of time at the cell of {cell}; try it in a smaller batch"
            rejection = Rejection(rejection.id, f"lost to others: {cause}", at=cell)
        elif (
            rejection.kind == "lost_to_others"
            and cell not in network.routes[rejection.at or cell][:2]
            and draft.live.promises
        ):
            cause = f"the cell of {cell} is too full to keep every deadline"
            rejection = Rejection(rejection.id, f"lost to others: {cause}", at=cell)
        found[rejection.id] = rejection
    return found
