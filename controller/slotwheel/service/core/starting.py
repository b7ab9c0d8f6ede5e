"""From promise to traffic: admit flows around failing nodes, and start their sources."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from slotwheel.model import Flow, Rejection, Sla, SlotwheelError
from slotwheel.model.live import Change
from slotwheel.service.core.context import Context, Held
from slotwheel.service.core.effects import SECOND, Job, Solve, Wait
from slotwheel.service.core.records import Contract, Span
from slotwheel.service.core.rollout import (
    Rolled,
    roll_out,
)
from slotwheel.service.core.solving import plan_admission

# How often a batch is planned, each time without the cells that have failed so far.
_ROUNDS = 4
# A larger batch is started in turns, so that it does not stall the streams.
_SLAS_A_TURN = 2000


@dataclass
class Placement:
    """The flows that were given promises, with their delay bounds, and the rest."""

    bounds: dict[str, int] = field(default_factory=dict)
    rejected: dict[str, Rejection] = field(default_factory=dict)
    pauses: dict[str, int] = field(default_factory=dict)
    changed_cells: set[str] = field(default_factory=set)

    def refuse(self, name: str, node: str, reason: str) -> None:
        self.bounds.pop(name, None)
        self.rejected[name] = Rejection(name, reason, "unavailable", node)

    def take(self, change: Change, names: Iterable[str]) -> None:
        self.rejected |= {rejection.id: rejection for rejection in change.rejected}
        self.pauses |= change.pauses
        for name in names:
            self.bounds[name] = change.promises[name].delay_bound_slots
            self.rejected.pop(name, None)


def place(
    context: Context,
    flows: Collection[Flow],
    on_promise: Callable[[Flow], None] | None,
    time_limit: float | None = None,
) -> Job[Placement]:
    """Give what fits a promise. Without `on_promise`, only say what would happen."""
    placement, failed = Placement(), Held()
    for round_ in range(_ROUNDS + 1):
        held = context.held() | failed
        flows = [flow for flow in flows if _is_open(context, flow, held, placement)]
        if not flows or round_ == _ROUNDS:
            break
        situation = context.situation(held)
        try:
            change: Change = yield Solve(partial(plan_admission, situation, flows), time_limit)
        except SlotwheelError:
            if not round_:
                raise
            break  # The round before has already answered for every flow.
        if on_promise is None:
            placement.take(change, change.admitted)
            placement.changed_cells = {switch.parent for switch in change.switches}
            break
        rolled = yield from roll_out(context, situation.live, change)
        placement.changed_cells |= rolled.switched
        promises = context.ledger.promises | rolled.new_promises
        asked = {flow.id: flow for flow in flows}
        kept = {
            n: asked[n] for n in change.admitted if n in promises and promises[n].flow == asked[n]
        }
        placement.take(change, kept)
        yield from _enter(context, kept, rolled, on_promise)
        if not rolled.held:
            break
        failed |= rolled.held
        node, reason = next(iter(rolled.held.items()))
        for name in set(change.admitted) - kept.keys():
            placement.refuse(name, node, reason)
        flows = [flow for flow in flows if flow.id not in kept]
    return placement


def _enter(
    context: Context, flows: Mapping[str, Flow], rolled: Rolled, on_promise: Callable[[Flow], None]
) -> Job[None]:
    """A crash between turns leaves the other flows' slices unused, and the chores free those."""

    def enter(name: str) -> None:
        if name in rolled.new_promises:
            context.ledger.promises.put(name, rolled.new_promises[name])
        on_promise(flows[name])

    # By node, so that few nodes are sent more than one config.
    names = sorted(flows, key=lambda name: (flows[name].node, name))
    yield from context.in_turns(enter, names, _SLAS_A_TURN)


def _is_open(context: Context, flow: Flow, held: Held, placement: Placement) -> bool:
    # New terms may fit the slices that an SLA has, and then need only its own node.
    needed = (flow.node,) if flow.id in context.ledger.promises else context.route(flow.node)
    for node in needed:
        if node in held:
            placement.refuse(flow.id, node, held[node])
            return False
    return True


def start(context: Context, sla: Sla, flow: Flow, expiry_slot: int | None = None) -> None:
    """Open a span for an SLA that has a promise and is not running."""
    ledger = context.ledger
    before = ledger.contracts.get(sla.id)
    earlier = before.spans if before else ()
    slot = max(
        ledger.head.settled_slot,
        context.clock.slot_after(context.timing.lead_ns // 3),
        *(span.clear_slot or 0 for span in earlier),
    )
    if expiry_slot is None and flow.duration_slots is not None:
        expiry_slot = slot + flow.duration_slots
    span = Span(flow, slot, None if expiry_slot is None else max(slot, expiry_slot))
    draining = tuple(span for span in earlier if span.flow.node == flow.node)
    ledger.put_contract(Contract(sla, (*draining, span), "pending", expiry_slot=expiry_slot))


def activate(context: Context, names: Collection[str]) -> Job[dict[str, tuple[str, str]]]:
    """Wait for pending SLAs to become active. Returns the others, each with a node and a reason."""
    ledger, fleet, clock = context.ledger, context.fleet, context.clock
    if not names:
        return {}
    nodes = {node for name in names for node in context.route(ledger.contracts[name].sla.node)}
    yield from context.let_agents_answer(nodes, redial=True)
    lag_ns = max(fleet.links[node].report.lag_slots for node in nodes) * clock.slot_ns
    last_slot = max(ledger.contracts[name].spans[-1].from_slot for name in names)
    # An emulator that cannot keep up falls ever further behind, so its lag counts only so far.
    yield Wait(last_slot * clock.slot_ns + max(0, min(lag_ns, SECOND)))
    stuck: dict[str, tuple[str, str]] = {}
    yield from context.in_turns(
        lambda name: stuck.update(mark_active(context, (name,))), names, _SLAS_A_TURN
    )
    return stuck


def mark_active(context: Context, names: Iterable[str]) -> dict[str, tuple[str, str]]:
    ledger, fleet, stuck = context.ledger, context.fleet, {}
    for name in names:
        contract = ledger.contracts[name]
        late = [node for node in context.route(contract.sla.node) if not fleet.has_applied(node)]
        if late:
            why = fleet.problem(late[0]) or f"the agent of {late[0]!r} has not applied its part"
            stuck[name] = (late[0], why)
        elif contract.spans[-1].from_slot <= context.clock.slot:
            ledger.put_contract(replace(contract, state="active", reason=""))
    return stuck
