"""From promise to traffic: admit flows around failing nodes, and start their sources."""

from collections.abc import Callable, Collection, Container, Iterable, Mapping
from dataclasses import dataclass, field, replace

from slotwheel.admission import Request
from slotwheel.calculus.delay import promised_delay
from slotwheel.model import Flow, Rejection, Sla, SlotwheelError
from slotwheel.model.live import Change, Promise, Step
from slotwheel.service.core.abilities import out_of_reach
from slotwheel.service.core.context import Context, Held
from slotwheel.service.core.effects import SECOND, Job, Wait
from slotwheel.service.core.jobs.rollout import (
    SLAS_A_CHUNK,
    roll_out,
)
from slotwheel.service.core.jobs.stopping import degrade_and_drain
from slotwheel.service.core.records import Contract, Span
from slotwheel.service.views import StepSummary

# How often a batch is planned, each time without the cells that have failed so far.
_ROUNDS = 4


@dataclass
class Placement:
    """The flows that were given promises, with their delay bounds, and the rest."""

    bounds: dict[str, int] = field(default_factory=dict)
    rejected: dict[str, Rejection] = field(default_factory=dict)
    pauses: dict[str, int] = field(default_factory=dict)
    steps: list[StepSummary] = field(default_factory=list)
    displaced: list[str] = field(default_factory=list)

    def refuse(self, name: str, node: str, reason: str) -> None:
        self.bounds.pop(name, None)
        self.rejected[name] = Rejection(name, reason, "unavailable", node)

    def take(
        self,
        change: Change,
        promises: Mapping[str, Promise],
        steps: Iterable[Step],
        switched: Container[str] | None = None,
    ) -> None:
        """Note what a change gave, and its steps as far as the cells `switched`, or whole."""
        self.rejected |= {rejection.id: rejection for rejection in change.rejected}
        self.pauses |= change.pauses
        self.displaced += change.dropped
        for name, promise in promises.items():
            self.bounds[name] = promised_delay(promise)
            self.rejected.pop(name, None)
        for step in steps:
            done = [s for s in step.switches if switched is None or s.new.parent in switched]
            tables = tuple(s.new.parent for s in done if s.new.table != s.old.table)
            slices = tuple(s.new.parent for s in done if s.new.table == s.old.table)
            if done:
                self.steps.append(StepSummary(tables, slices, step.wait_slots, len(step.promises)))


def place(
    context: Context,
    asked: Mapping[str, tuple[Sla, Flow]],
    on_promise: Callable[[Flow], None] | None,
    time_limit: float | None = None,
    *,
    is_request: bool = False,
) -> Job[Placement]:
    """Give what fits a promise. Without `on_promise`, only say what would happen.

    Only an operator's request may displace other SLAs, and gets advice.
    """
    placement, failed = Placement(), Held()
    placement.rejected = out_of_reach(context, [flow for _, flow in asked.values()])
    asked = {name: each for name, each in asked.items() if name not in placement.rejected}
    for round_ in range(_ROUNDS):
        if not asked:
            break
        request = Request(
            flows=[flow for _, flow in asked.values()],
            may_displace=is_request,
            advise=is_request,
            former_tables=next((t for n, t in context.former_tables.items() if n in asked), {}),
        )
        slas = [sla for sla, _ in asked.values()]
        try:
            change: Change = yield context.solve(
                request, context.held() | failed, slas, time_limit=time_limit
            )
        except SlotwheelError:
            if not round_:
                raise
            break  # The round before has already answered for every flow.
        if on_promise is None:
            placement.take(change, change.admitted, change.steps)
            break
        yield from degrade_and_drain(context, change.dropped, "displace")
        context.may_recover |= bool(change.dropped)
        rolled = yield from roll_out(context, change)
        placement.take(change, rolled.ready, rolled.steps, rolled.switched)
        yield from _enter(context, rolled.ready, on_promise)
        if not rolled.held:
            break
        failed |= rolled.held
        node, reason = next(iter(rolled.held.items()))
        for name in change.admitted.keys() - rolled.ready.keys():
            placement.refuse(name, node, reason)
        asked = {name: each for name, each in asked.items() if name not in rolled.ready}
    return placement


def _enter(
    context: Context, promises: Mapping[str, Promise], on_promise: Callable[[Flow], None]
) -> Job[None]:
    """A crash between turns leaves the other flows' slices unused, and housekeeping frees those."""

    def enter(name: str) -> None:
        context.ledger.promises.put(name, promises[name])
        on_promise(promises[name].flow)

    # By node, so that few nodes are sent more than one config.
    names = sorted(promises, key=lambda name: (promises[name].flow.node, name))
    yield from context.in_chunks(enter, names, SLAS_A_CHUNK)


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
    contract = Contract(sla, (*earlier, span), "pending", expiry_slot=expiry_slot, first_slot=slot)
    if before is not None and before.state == "degraded":
        outage = before.outage_slots + slot - (earlier[-1].until_slot or 0)
        first = earlier[0].from_slot if before.first_slot is None else before.first_slot
        contract = replace(contract, first_slot=first, outage_slots=outage)
    ledger.put_contract(contract)
    context.former_tables.pop(sla.id, None)


def activate(context: Context, names: Collection[str]) -> Job[dict[str, tuple[str, str]]]:
    """Wait for pending SLAs to become active. Returns the others, each with a node and a reason."""
    ledger, fleet, clock = context.ledger, context.fleet, context.clock
    if not names:
        return {}
    access = {ledger.contracts[name].sla.node for name in names}
    nodes = {node for each in access for node in context.route(each)}
    yield from context.let_agents_answer(nodes, redial=True)
    lag_ns = max(fleet.sessions[node].report.lag_slots for node in nodes) * clock.slot_ns
    last_slot = max(ledger.contracts[name].spans[-1].from_slot for name in names)
    # An emulator that cannot keep up falls ever further behind, so its lag counts only so far.
    yield Wait(last_slot * clock.slot_ns + max(0, min(lag_ns, SECOND)))
    stuck: dict[str, tuple[str, str]] = {}
    yield from context.in_chunks(
        lambda name: stuck.update(mark_active(context, (name,))), names, SLAS_A_CHUNK
    )
    return stuck


def mark_active(context: Context, names: Iterable[str]) -> dict[str, tuple[str, str]]:
    ledger, fleet, stuck = context.ledger, context.fleet, {}
    for name in names:
        contract = ledger.contracts[name]
        route, faults = context.route(contract.sla.node), context.links.faults
        late = [node for node in route if not fleet.has_applied(node)]
        if failed := next((node for node in route if node in faults), None):
            stuck[name] = (failed, faults[failed].reason)
        elif late:
            why = fleet.problem(late[0]) or f"the agent of {late[0]!r} has not applied its part"
            stuck[name] = (late[0], why)
        elif contract.spans[-1].from_slot <= context.clock.slot:
            ledger.put_contract(replace(contract, state="active", reason=""))
    return stuck
