"""What the controller does unasked: expire SLAs, free their slices, degrade and recover them."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from slotwheel.model import SlotwheelError
from slotwheel.model.sla import same_traffic
from slotwheel.model.wording import listed
from slotwheel.service.core.agents.departures import free_departed_slots
from slotwheel.service.core.agents.restore import stop_rolled_back_slas
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import SECOND, Job
from slotwheel.service.core.jobs.homing import go_home
from slotwheel.service.core.jobs.moving import finish_move
from slotwheel.service.core.jobs.recovery import recover
from slotwheel.service.core.jobs.refitting import refit
from slotwheel.service.core.jobs.retiring import retire
from slotwheel.service.core.jobs.starting import mark_active

# A source stays in its node's config this long after its data is due, for drivers that lag.
_LINGER_NS = 5 * SECOND


def keep_house(context: Context, horizon_ns: int = 0, homeward: Collection[str] = ()) -> Job[None]:
    """Do all that is due. Data that is delivered within `horizon_ns` counts as gone.

    An operator has asked for the `homeward` nodes to leave their backups.
    """
    yield from finish_move(context)
    yield from free_departed_slots(context)
    context.housekeeping_slot = context.clock.slot
    context.may_recover |= context.fleet.improved or context.failed_rollouts > 0
    context.fleet.improved, context.failed_rollouts = False, 0
    context.links.has_news = context.is_recovering = False
    context.links.prune()
    _expire(context)
    stop_rolled_back_slas(context)
    _take_back_unused_terms(context)
    try:
        if context.links.is_ahead or (context.may_recover and context.ledger.head.needs_refit):
            horizon_ns = max(horizon_ns, context.timing.drain_ns * context.links.is_ahead)
            yield from refit(context)
        yield from retire(context, context.clock.slot_after(horizon_ns))
        paused = (yield from go_home(context, homeward)) if context.may_recover or homeward else ()
        if context.may_recover:
            yield from recover(context, context.clock.slot_after(horizon_ns), paused)
    except SlotwheelError as error:
        context.failed_rollouts += context.links.is_ahead
        context.tell("chore_failed", reason=str(error))
    pending = {
        n: c for n, c in context.ledger.unsettled_contracts().items() if c.state == "pending"
    }
    nodes = {node for contract in pending.values() for node in context.route(contract.sla.node)}
    yield from context.let_agents_answer(nodes)
    mark_active(context, pending)
    _forget(context)


def next_housekeeping_slot(context: Context) -> int | None:
    linger = -(-_LINGER_NS // context.clock.slot_ns)

    def slots() -> Iterator[int]:
        if not context.clock.doubt and (first := context.ledger.next_expiry()):
            yield max(first[0], context.housekeeping_slot + 1)
        if move := context.ledger.head.move:
            yield move.slot + linger
        for contract in context.ledger.unsettled_contracts().values():
            if contract.state == "pending":
                yield contract.spans[-1].from_slot
            for span in contract.spans:
                if (clear := span.clear_slot) is not None:
                    yield from (clear, clear + linger)

    return min((slot for slot in slots() if slot > context.housekeeping_slot), default=None)


def _expire(context: Context) -> None:
    if context.clock.doubt:
        return
    ledger, slot = context.ledger, context.clock.slot
    undecided = ledger.undecided()
    expired = [name for name in ledger.take_expired(slot) if name not in undecided]
    for name in expired:
        ledger.put_contract(ledger.contracts[name].stopped(slot, "ended"))
    if expired:
        context.record("expire", "", f"expired: {listed(sorted(expired))}", ids=tuple(expired))


def _take_back_unused_terms(context: Context) -> None:
    """A promise runs ahead of its contract until the access node takes the new terms, or not."""
    ledger = context.ledger
    for name, contract in ledger.unsettled_contracts().items():
        if contract.sla.node in ledger.proposals or (promise := ledger.promises.get(name)) is None:
            continue
        while promise.replaced and not same_traffic(promise.flow, contract.flow):
            context.cells_to_free.update(promise.route)
            promise = replace(promise.replaced[-1], replaced=promise.replaced[:-1])
        if promise.flow != contract.flow and same_traffic(promise.flow, contract.flow):
            promise = replace(promise, flow=contract.flow)
        ledger.promises.put(name, promise)


def _forget(context: Context) -> None:
    ledger, slot = context.ledger, context.clock.slot_after(-_LINGER_NS)
    if (move := ledger.head.move) is not None and move.slot <= slot:
        ledger.set_head(move=None)
        ledger.touched.update(move.old_route, context.route(move.old_route[0]))
    if ledger.rolled_back:
        return  # An outage is about to be recorded, which may reach back into these spans.
    for name in sorted(ledger.unsettled - ledger.undecided()):
        contract = ledger.contracts[name]
        if contract.state == "ended" and name not in ledger.promises and contract.is_clear(slot):
            ledger.drop_contract(name)
            context.former_tables.pop(name, None)
        elif len(contract.spans) > 1:
            earlier = (span for span in contract.spans[:-1] if (span.clear_slot or 0) > slot)
            ledger.put_contract(replace(contract, spans=(*earlier, contract.spans[-1])))
