"""Put a changed network in force under live SLAs: a new file, or new states of its links.

A link that has already failed its SLAs stops them all at once. Their queues are then in no known
state, so those that still fit start afresh. A reload, or a fade that an operator announces, is
planned for instead: the SLAs that it keeps run on without a break.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from slotwheel.admission import Request
from slotwheel.admission.failover import Present, present
from slotwheel.calculus.flows import management_flows, to_flows
from slotwheel.model import Flow, InputError, Network, Sla
from slotwheel.model.live import Change
from slotwheel.model.sla import is_management, management_slas
from slotwheel.service.core.abilities import link_is_down
from slotwheel.service.core.context import Context, Held
from slotwheel.service.core.effects import Job
from slotwheel.service.core.jobs.rollout import roll_out
from slotwheel.service.core.jobs.stopping import degrade, degrade_and_drain
from slotwheel.service.core.link_states import Fault


class Refit(NamedTuple):
    """A proven change to another network, and why the SLAs that it loses are lost."""

    change: Change
    reasons: dict[str, str]
    held: Held


def network_now(
    context: Context, configured: Network | None = None, homeward: Collection[str] = ()
) -> Present:
    """What would be in force under this network file, or else the present one."""
    ledger = context.ledger
    return present(
        configured or ledger.configured, context.links.states(), ledger.on_backups(), homeward
    )


def refit(
    context: Context, configured: Network | None = None, homeward: Collection[str] = ()
) -> Job[None]:
    """The SLAs that the network cannot keep are stopped before their slices go."""
    ledger, clock, links = context.ledger, context.clock, context.links
    faults = dict(links.faults)
    slot = min((fault.slot for fault in faults.values()), default=0)
    _cut_off(context, faults, slot)
    states, now = links.states(), network_now(context, configured, homeward)
    reported_slot = max(slot, links.last_change_slot())
    is_planned = configured is not None or bool(homeward)
    is_same = now.network == ledger.network and now.down == ledger.down
    if is_same and not (faults or ledger.head.needs_refit):
        if configured is not None:
            ledger.set_network(now.network, clock.slot, configured, now.down)
        links.is_ahead = links.states() != states
        context.may_recover |= bool(ledger.on_backups())  # It may be a way home that has opened.
        return
    change, reasons, held = yield from plan_refit(context, now)
    if is_planned:
        yield from degrade_and_drain(context, reasons)
    else:
        slot = slot if faults else clock.slot
        degrade(context, reasons, slot, cut_off=True, links=_weakest_links(context, now, reasons))

    note_moves(context, now.network)
    if not is_same or faults or configured is not None:
        # History must show which tables were made for which network, so no slot has both.
        after_switches = max(clock.slot, ledger.head.settled_slot + 1)
        since = max(
            ledger.head.network_slot + 1,
            reported_slot if faults and not is_planned else after_switches,
        )
        ledger.settle_at(since)
        ledger.set_network(now.network, since, configured or ledger.configured, now.down)
        context.fleet.match_network()
    links.faults = {node: own for node, own in links.faults.items() if node not in faults}
    links.is_ahead, context.may_recover = links.states() != states, True
    # If a cell twice fails to switch, no SLA may stay active on a link that its slices overfill.
    is_retry = ledger.head.needs_refit
    while (stuck := (yield from _carry_out(context, change, held))) and is_retry:
        change, reasons, held = yield from plan_refit(context, now, stuck=held | stuck)
        degrade(context, reasons, clock.slot, cut_off=True)


def _carry_out(context: Context, change: Change, held: Held) -> Job[Held]:
    """Returns the cells that turned out not to switch."""
    ledger = context.ledger
    ledger.set_head(needs_refit=True)
    for name, promise in change.steps[0].promises.items() if change.steps else ():
        contract = ledger.contracts[name]
        if contract.flow != promise.flow:
            spans = (*contract.spans[:-1], replace(contract.spans[-1], flow=promise.flow))
            ledger.put_contract(replace(contract, spans=spans))
    context.cells_to_free |= held.keys()
    rolled = yield from roll_out(context, change)
    ledger.set_head(needs_refit=bool(rolled.held or held.keys() & ledger.cells.keys()))
    return {node: why for node, why in rolled.held.items() if node not in held}


def plan_refit(
    context: Context, now: Present, returning: Sequence[Sla] = (), stuck: Mapping[str, str] = {}
) -> Job[Refit]:
    """It changes nothing. `returning` are SLAs to admit afresh, if the change drops them."""
    ledger, network = context.ledger, now.network
    held = {node: why for node, why in {**context.held(), **stuck}.items() if node in network.by_id}
    undecided = ledger.undecided() & ledger.promises.keys()
    contracts = [ledger.contracts[name] for name in ledger.promises if name not in undecided]
    waiting = [
        each.sla
        for each in contracts
        if is_management(each.sla) and each.state == "degraded" and each.sla.device in now.cut_off
    ]
    names = {sla.id for sla in waiting}
    running = [c.sla for c in contracts if not (c.spans[-1].is_cut_off or c.sla.id in names)]
    flows, misfits = flows_that_fit(network, now.down, running)
    flows, slas = flows + flows_that_fit(network, (), waiting)[0], running + waiting
    misfits |= dict.fromkeys(undecided, "the network changed while its new terms were in doubt")
    request = Request(
        flows=flows_that_fit(network, now.down, returning)[0],
        converted={flow.id: flow for flow in flows},
        cells_to_free=list(ledger.cells),
    )
    change: Change = yield context.solve(request, held, [*slas, *returning], network=network)
    return Refit(change, {**change.dropped, **misfits}, held)


def flows_that_fit(
    network: Network, down: Collection[str], slas: Sequence[Sla]
) -> tuple[tuple[Flow, ...], dict[str, str]]:
    """The SLAs that have a place on `network`, and why the others have none."""
    misfits: dict[str, str] = {}
    for sla in slas if down else ():
        for node in (sla.device or sla.id, *network.routes.get(sla.node, ())):
            if node in down:
                misfits[sla.id] = link_is_down(network, node)
    misfits |= {
        sla.id: f"its node {sla.node} was taken out of the network"
        for sla in slas
        if sla.node not in network.by_id
    }
    flows: list[Flow] = []
    if channels := [sla for sla in slas if is_management(sla) and sla.id not in misfits]:
        wanted = dict(zip(management_slas(network), management_flows(network), strict=True))
        flows += [wanted[sla] for sla in channels if sla in wanted]
        misfits |= {
            sla.id: "its node or its terms have changed" for sla in channels if sla not in wanted
        }
    while True:
        try:
            rest = (sla for sla in slas if sla.id not in misfits and not is_management(sla))
            return (*flows, *to_flows(network, rest)), misfits
        except InputError as error:
            misfits |= {str(problem.subject): problem.message for problem in error.problems}


def note_link_changes(context: Context, caller: str) -> None:
    for text in context.links.changes:
        context.record("link", caller, text, text=text)
    context.links.changes.clear()


def _cut_off(context: Context, faults: Mapping[str, Fault], slot: int) -> None:
    ledger, links = context.ledger, dict[str, str]()
    for node in sorted(faults, key=lambda node: -len(context.route(node))):
        links |= dict.fromkeys(ledger.slas_crossing(node), node)
        # An SLA that has stopped may give up its promise a little before its last data is in.
        for name in ledger.unsettled - ledger.promises.keys():
            contract = ledger.contracts[name]
            if not contract.is_clear(slot) and node in context.route(contract.sla.node):
                links[name] = node
    reasons = {name: faults[node].reason for name, node in links.items()}
    degrade(context, reasons, slot, cut_off=True, links=links)


def _weakest_links(context: Context, now: Present, names: Collection[str]) -> dict[str, str]:
    """For each SLA, the highest link of its route that differs from the network in force."""
    old, new, found = context.ledger.network.by_id, now.network.by_id, {}
    for name in names:
        for node in context.route(context.ledger.contracts[name].sla.node):
            if node in now.down or old[node] != new.get(node):
                found[name] = node
    return found


def note_moves(context: Context, network: Network) -> None:
    for node in network.nodes:
        old = context.ledger.network.by_id.get(node.id)
        if old and old.parent != node.parent and any(b.parent == node.parent for b in old.backups):
            text = f"{node.id} moved from {old.parent} to {node.parent}"
            context.record("failover", "", text, node=node.id, parent=node.parent)
