"""The jobs that operators start: submit, release and reload."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

from slotwheel.calculus import to_flows
from slotwheel.calculus.delay import promised_delay
from slotwheel.model import Admission, Flow, InputError, Network, Problem, Rejection, Sla
from slotwheel.model.sla import is_management
from slotwheel.model.wording import listed, near_miss
from slotwheel.service.core.abilities import packet_warning
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import SECOND, Job
from slotwheel.service.core.jobs.housekeeping import keep_house
from slotwheel.service.core.jobs.refitting import refit
from slotwheel.service.core.jobs.starting import Placement, activate, place, start
from slotwheel.service.core.jobs.terms import change_terms
from slotwheel.service.core.records import Contract, Span
from slotwheel.service.core.status import degraded_reasons, state_of
from slotwheel.service.views import Outcome


@dataclass(frozen=True, kw_only=True)
class Batch:
    """`flows` are `slas` converted on `network`; `barred` are those that a policy keeps out."""

    network: Network
    slas: Sequence[Sla]
    flows: Sequence[Flow]
    barred: Mapping[str, str] = field(default_factory=dict)
    dry_run: bool = False
    replace: bool = False
    time_limit: float | None = None


def submit(context: Context, batch: Batch, caller: str) -> Job[Outcome]:
    began_ns = context.clock.now_ns
    flows = yield from _prepare(context, batch)
    slas = {sla.id: sla for sla in batch.slas}
    before = {name: known for name in slas if (known := _in_force(context, name))}
    repeated = set() if batch.replace else set(before)
    running = {name for name, known in before.items() if known.state != "degraded"}
    barred = {
        flow.id: rejection
        for flow in flows
        if flow.id not in repeated and (rejection := _barred(context, batch, flow.id, running))
    }

    def start_if_new(flow: Flow) -> None:
        if flow.id not in running:
            start(context, slas[flow.id], flow)

    placement = yield from place(
        context,
        {f.id: (slas[f.id], f) for f in flows if f.id not in repeated and f.id not in barred},
        None if batch.dry_run else start_if_new,
        batch.time_limit,
        is_request=True,
    )
    placement.rejected |= barred
    if not batch.dry_run:
        changed = {name: slas[name] for name in placement.bounds if name in running}
        yield from _put_in_force(context, placement, changed, repeated, before)
    _answer_repeats(context, repeated, placement)
    return _conclude(context, batch, caller, placement, began_ns)


def _prepare(context: Context, batch: Batch) -> Job[Sequence[Flow]]:
    """Wait for the agents on the batch's routes, do the housekeeping, and give its flows."""
    ledger = context.ledger
    network = ledger.network
    flows = batch.flows if batch.network is network else to_flows(network, batch.slas)
    _check_against_live(context, batch)
    reached = (node for node in {flow.node for flow in flows} if not ledger.first_link_down(node))
    nodes = {node for access in reached for node in context.route(access)}
    nodes.update([child for node in nodes for child in ledger.gating_children(node)])
    for node in nodes:
        context.fleet.try_again(node)
    yield from context.let_agents_answer(nodes, redial=True)
    yield from keep_house(context, context.timing.drain_ns)
    # Those waits may have let SLAs expire, or links change.
    _check_against_live(context, batch)
    return flows if ledger.network is network else to_flows(ledger.network, batch.slas)


def _put_in_force(
    context: Context,
    placement: Placement,
    changed: Mapping[str, Sla],
    repeated: Iterable[str],
    before: Mapping[str, Contract],
) -> Job[None]:
    """Give running SLAs their `changed` terms, and wait for the new ones to be active."""
    for name, why in (yield from change_terms(context, changed, placement.pauses)).items():
        placement.refuse(name, *why)
    names = (*placement.bounds, *repeated)
    pending = [name for name in names if context.ledger.contracts[name].state == "pending"]
    for name, why in (yield from activate(context, pending)).items():
        if name not in before or before[name].state == "degraded":
            _withdraw(context, name, before.get(name))
            placement.refuse(name, *why)


def _in_force(context: Context, name: str) -> Contract | None:
    contract = context.ledger.contracts.get(name)
    is_customers = contract is not None and not is_management(contract.sla)
    return contract if contract and is_customers and contract.in_force(context.clock.slot) else None


def _check_against_live(context: Context, batch: Batch) -> None:
    problems = []
    for sla in batch.slas:
        known = _in_force(context, sla.id)
        if known is None or batch.replace or not (terms := _differing_terms(known, sla)):
            continue
        message = f"conflict: SLA {sla.id!r} is already in force with another {', '.join(terms)}"
        problems.append(Problem(f"{message}; pass --replace to change it", "id", sla.id))
    if problems:
        raise InputError(problems)
    # SLAs that share a device must agree on where it is and on its link, and none share an address.
    names = {sla.id for sla in batch.slas}
    users = context.ledger.sharing_with(batch.slas) - names
    sharing = [known.sla for name in sorted(users) if (known := _in_force(context, name))]
    if sharing:
        try:
            to_flows(context.ledger.network, [*sharing, *batch.slas])
        except InputError as error:
            if ours := [problem for problem in error.problems if problem.subject in names]:
                raise InputError(ours) from None


def _differing_terms(known: Contract, sla: Sla) -> list[str]:
    if known.sla == sla:
        return []
    # Under release 0.1.0, a class brought no error rate.
    ignored = "error_rate" if known.first_slot is None else ""
    names = (each.name for each in fields(sla) if each.name != ignored)
    differing = (name for name in names if getattr(sla, name) != getattr(known.sla, name))
    return [re.sub("_(bps|ns|bits)$", "", name) for name in differing]


def _barred(context: Context, batch: Batch, name: str, running: set[str]) -> Rejection | None:
    if name in batch.barred:
        return Rejection(name, batch.barred[name], "refused_by_policy")
    contract, clock = context.ledger.contracts.get(name), context.clock
    if contract is None or name in running:
        return None
    if name in context.ledger.promises or not contract.is_clear(
        clock.slot_after(context.timing.drain_ns)
    ):
        slots = max(span.clear_slot or 0 for span in contract.spans) - clock.slot
        seconds = max(0, slots) * clock.slot_ns // SECOND + 1
        reason = f"its earlier data may be on its way for {seconds} s more; wait, or use another id"
        return Rejection(name, reason, "unavailable", contract.sla.node)
    return None


def _withdraw(context: Context, name: str, degraded: Contract | None) -> None:
    """Take back an SLA whose route did not apply it, since its caller is told that it failed."""
    contract = context.ledger.contracts[name].stopped(context.clock.slot, "ended")
    context.ledger.put_contract(contract)
    if degraded:
        # A contract's last span has its terms, so it gets an empty one with those that it had.
        slot = contract.spans[-1].until_slot or 0
        outage = degraded.outage_slots + slot - (degraded.spans[-1].until_slot or 0)
        spans = *contract.spans, Span(degraded.flow, slot, slot)
        context.ledger.put_contract(replace(degraded, spans=spans, outage_slots=outage))


def _answer_repeats(context: Context, names: Iterable[str], placement: Placement) -> None:
    for name in names:
        contract = context.ledger.contracts[name]
        state, why = state_of(context, contract)
        if state == "active":
            placement.bounds[name] = promised_delay(context.ledger.promises[name])
        else:
            why = why or "an agent on its route has not applied its part"
            reason = f"it was admitted before, and is {state}: {why}"
            placement.refuse(name, contract.sla.node, reason)


def _conclude(
    context: Context, batch: Batch, caller: str, placement: Placement, began_ns: int
) -> Outcome:
    names = [sla.id for sla in batch.slas]
    bounds, promises = placement.bounds, context.ledger.promises
    access = {sla.node for sla in batch.slas if sla.id in bounds}
    crossed = {node for each in access for node in context.route(each)}
    outcome = Outcome(
        slot_ns=context.clock.slot_ns,
        admitted=tuple(
            # A later round of the same batch may have raised a bound.
            Admission(name, bounds[name] if batch.dry_run else promised_delay(promises[name]))
            for name in names
            if name in bounds
        ),
        rejected=tuple(placement.rejected[name] for name in names if name not in bounds),
        changed_cells=tuple(
            sorted({p for s in placement.steps for p in (*s.new_tables, *s.new_slices)})
        ),
        steps=tuple(placement.steps),
        displaced=tuple(sorted(placement.displaced)),
        warnings=tuple(filter(None, [packet_warning(context.ledger, crossed)])),
    )
    facts = {"outcome": outcome, "seconds": (context.clock.now_ns - began_ns) / SECOND}
    if batch.dry_run:
        context.tell("dry_run", caller=caller, **facts)
    else:
        context.last_rejected = outcome.rejected
        admitted = listed(admission.id for admission in outcome.admitted)
        text = f"admitted {len(bounds):,} of {len(names):,}{': ' if admitted else ''}{admitted}"
        context.record("submit", caller, text, **facts)
    return outcome


def release(
    context: Context, names: Sequence[str], ended: frozenset[str], caller: str
) -> Job[tuple[str, ...]]:
    """`ended` are ids known from history, which it is no mistake to release again."""
    ledger = context.ledger
    if unknown := [name for name in names if name not in ledger.contracts and name not in ended]:
        raise InputError(
            Problem(f"no SLA has the id {name!r}{_hint(context, name, number)}", "id", name)
            for number, name in enumerate(unknown)
        )
    if channels := [
        n for n in names if n in ledger.contracts and is_management(ledger.contracts[n].sla)
    ]:
        raise InputError(f"{listed(channels)}: only the network file can end a management channel")
    released = tuple(name for name in dict.fromkeys(names) if _in_force(context, name))
    slot = context.clock.slot_after(context.timing.lead_ns)
    for name in released:
        ledger.put_contract(ledger.contracts[name].stopped(slot, "ended"))
    if released:
        context.record("release", caller, f"released {listed(released)}", ids=released)
    nodes = {ledger.contracts[name].sla.node for name in released}
    yield from context.let_agents_answer(nodes & ledger.network.by_id.keys())
    return released


def _hint(context: Context, name: str, number: int) -> str:
    if f"{name}.1" in context.ledger.contracts:
        return f"; SLAs made by `count` are named {name}.1, {name}.2 and so on"
    return near_miss(name, context.ledger.contracts) if number < 20 else ""


def reload(context: Context, network: Network, caller: str) -> Job[dict[str, str]]:
    """Returns every SLA that is degraded afterwards, with the reason."""
    ledger = context.ledger
    check_same_slot(ledger.network, network)
    if network != ledger.configured:
        yield from wait_for_staying_agents(context, network)
        yield from refit(context, network)
    text = f"reloaded the network: {len(network.nodes):,} nodes"
    context.record("reload", caller, text, nodes=len(network.nodes))
    context.may_recover = True
    yield from keep_house(context, context.timing.drain_ns)
    return degraded_reasons(context)


def wait_for_staying_agents(context: Context, network: Network) -> Job[None]:
    known = context.ledger.schedules.keys() & network.by_id.keys()
    staying = [node for node in known if not context.ledger.first_link_down(node)]
    yield from context.let_agents_answer(staying, redial=True)


def check_same_slot(old: Network, new: Network) -> None:
    if new.slot_ns != old.slot_ns:
        message = (
            f"cannot change from {old.slot_ns:,} ns to {new.slot_ns:,} ns, since tables and "
            "history count in slots; start a controller with a new --state"
        )
        raise InputError([Problem(message, "slot")])
