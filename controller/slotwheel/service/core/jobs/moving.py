"""Put a node's timed move on the air. `admission.move` has the idea.

No single agent decides a move: the node, both routes and the SLAs' sources all have a part in it.
So it is stored for a slot well ahead, and each is sent its config. If one has not applied it by the
time that the sources begin to hold their data, the SLAs are stopped, as after a failure.
"""

from dataclasses import replace
from functools import partial

from slotwheel.admission.failover import Present
from slotwheel.calculus.delay import longest_hold
from slotwheel.model import Sla
from slotwheel.model.live import Change
from slotwheel.model.sla import management_slas
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import Job, Wait
from slotwheel.service.core.jobs.refitting import flows_that_fit, note_moves
from slotwheel.service.core.jobs.retiring import retire
from slotwheel.service.core.jobs.rollout import roll_out
from slotwheel.service.core.jobs.stopping import degrade
from slotwheel.service.core.records import Move, Span

# A switch that is committed too late is tried again, but a move is not. So it gets this many leads.
_LEADS = 5


def why_no_timed_move(context: Context, node: str, now: Present) -> str:
    """What rules it out before any planning, or nothing. In `now` the node has its new parent."""
    ledger, routes = context.ledger, (context.route(node), now.network.routes[node])
    if routes[0][-1] != routes[1][-1]:
        return "its two routes end at different roots"
    crossing = sorted(ledger.slas_crossing(node))
    for name in sorted({*routes[0], *routes[1], *_sources_of(context, crossing)}):
        limits = ledger.radio(name).limits
        if not (limits.moves_on_time and limits.sends_down) or limits.most_children:
            return f"the driver of {name!r} cannot time a move"
        if limits.gates_itself:
            return f"{name!r} gates itself"
    return ""


def move_on_time(context: Context, node: str, now: Present) -> Job[bool]:
    """Whether the node has moved. If not, it keeps its parent and its SLAs their promises."""
    ledger, old = context.ledger, context.ledger.network
    crossing = ledger.slas_crossing(node)
    if why_no_timed_move(context, node, now) or not _is_calm(context, node, now, crossing):
        return False
    slas = {name: ledger.contracts[name].sla for name in ledger.promises}
    slas |= {sla.id: sla for sla in management_slas(now.network) if sla.id in crossing}
    flows, misfits = flows_that_fit(now.network, now.down, [slas[n] for n in sorted(crossing)])
    if misfits:
        return False
    change: Change = yield context.solve_move(now.network, node, flows, list(slas.values()))
    if not change.admitted or not _is_calm(context, node, now, crossing):
        return False
    began_ns = context.clock.now_ns
    rolled = yield from roll_out(context, change)
    lead_ns = max(_LEADS * context.timing.lead_ns, context.clock.now_ns - began_ns)
    first_slot = max(ledger.head.settled_slot, context.clock.slot_after(lead_ns) + 1)
    holds = {name: longest_hold(promise) for name, promise in change.admitted.items()}
    slot = max(first_slot + max(holds.values()), ledger.head.network_slot + 1)
    expiries = (ledger.contracts[name].expiry_slot for name in crossing)
    if (
        rolled.ready.keys() != crossing
        or not _is_calm(context, node, now, crossing)
        or any(expiry is not None and expiry <= slot for expiry in expiries)
    ):
        context.cells_to_free |= rolled.switched
        yield from retire(context, context.clock.slot)
        return False

    note_moves(context, now.network)
    ledger.set_network(now.network, slot, ledger.configured, now.down)
    ledger.set_head(move=Move(old.routes[node], slot, first_slot))
    ledger.settle_at(slot)
    for name, promise in rolled.ready.items():
        ledger.promises.put(name, promise)
        _hold(context, slas[name], slot - holds[name], slot)
    yield from finish_move(context)
    return True


def finish_move(context: Context) -> Job[None]:
    """See the move that is under way to its end, and free the old route. A restart does so too."""
    ledger, clock = context.ledger, context.clock
    if (move := ledger.head.move) is None or move.is_over:
        return
    moving = [name for name, c in ledger.unsettled_contracts().items() if move.holds(c)]
    routes = {*move.old_route, *context.route(move.old_route[0])}
    nodes = sorted(routes | _sources_of(context, moving))
    unaware = partial(_first_unaware, context, nodes)
    failed = partial(_first_failed, context, routes)
    if not move.is_confirmed:
        yield Wait(move.first_held_slot * clock.slot_ns, lambda: not unaware() or bool(failed()))
        if not unaware() and clock.slot < move.first_held_slot:
            ledger.set_head(move=(move := replace(move, is_confirmed=True)))
    if move.is_confirmed:
        yield Wait(move.slot * clock.slot_ns, lambda: bool(failed()))
    if node := failed():
        fault = context.links.faults[node]
        slot = fault.slot if move.is_confirmed else min(fault.slot, move.first_held_slot)
        _stop(context, moving, routes, fault.reason, slot)
    elif not move.is_confirmed:
        _stop(context, moving, routes, move.unconfirmed_reason, move.first_held_slot)
    ledger.set_head(move=replace(move, is_over=True))
    yield from retire(context, max(move.slot, clock.slot))


def _is_calm(context: Context, node: str, now: Present, crossing: set[str]) -> bool:
    """Whether the move is all that would change, and everyone with a part in it can be told."""
    ledger, links, held = context.ledger, context.links, context.held()
    others = (each for each in now.network.nodes if each.id != node)
    routes = (context.route(name) for name in _sources_of(context, sorted(crossing)))
    return (
        not (links.is_ahead or links.faults or ledger.head.needs_refit or ledger.proposals)
        and now.down == ledger.down
        and all(each == ledger.network.by_id[each.id] for each in others)
        and held.keys().isdisjoint({*now.network.routes[node]}.union(*routes))
        and all(_is_running_plainly(context, name) for name in crossing)
    )


def _is_running_plainly(context: Context, name: str) -> bool:
    contract, promise = context.ledger.contracts[name], context.ledger.promises[name]
    is_plain = not (promise.replaced or promise.pinned_delay_slots)
    return contract.state == "active" and is_plain and promise.flow == contract.flow


def _sources_of(context: Context, names: list[str]) -> set[str]:
    ledger = context.ledger
    return {ledger.ends_of(ledger.contracts[name].flow)[0] for name in names}


def _hold(context: Context, sla: Sla, from_slot: int, until_slot: int) -> None:
    ledger = context.ledger
    contract, flow = ledger.contracts[sla.id], ledger.promises[sla.id].flow
    *earlier, last = contract.spans
    span = Span(flow, from_slot, contract.expiry_slot, held_until_slot=until_slot)
    ledger.put_contract(replace(contract, sla=sla, spans=(*earlier, last.cut(from_slot), span)))


def _first_unaware(context: Context, nodes: list[str]) -> str:
    return next((node for node in nodes if not context.fleet.has_applied(node)), "")


def _first_failed(context: Context, nodes: set[str]) -> str:
    return min(nodes & context.links.faults.keys(), default="")


def _stop(context: Context, names: list[str], cells: set[str], reason: str, slot: int) -> None:
    """Their promises go at once, since they are for a route that the network no longer has."""
    degrade(context, dict.fromkeys(names, reason), slot, cut_off=True)
    for name in names:
        if promise := context.ledger.promises.get(name):
            context.cells_to_free.update(cells, promise.route)
            context.ledger.promises.put(name, None)
    context.may_recover = True
