"""Put a changed network in force under live SLAs."""

from collections.abc import Sequence
from dataclasses import replace

from slotwheel.admission import Request
from slotwheel.calculus import to_flows
from slotwheel.model import Flow, InputError, Network, Sla
from slotwheel.model.live import Change
from slotwheel.model.wording import listed
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import Job, Wait
from slotwheel.service.core.rollout import roll_out


def refit(context: Context, network: Network) -> Job[None]:
    """Put `network` in force, stopping the SLAs that it cannot keep before their slices go."""
    ledger, clock = context.ledger, context.clock
    old = ledger.network
    held = {node: why for node, why in context.held().items() if node in network.by_id}
    undecided = ledger.undecided() & ledger.promises.keys()
    slas = [ledger.contracts[name].sla for name in ledger.promises if name not in undecided]
    flows, misfits = flows_that_fit(network, slas)
    misfits |= dict.fromkeys(undecided, "the network changed while its new terms were in doubt")
    request = Request(converted={flow.id: flow for flow in flows}, untidy=list(ledger.cells))
    change: Change = yield context.solve(request, held, slas, network=network)

    slot, reasons = clock.slot_after(context.timing.lead_ns), {**change.dropped, **misfits}
    lost = [name for name in sorted(reasons) if ledger.contracts[name].state != "ended"]
    for name in lost:
        ledger.put_contract(ledger.contracts[name].stopped(slot, "degraded", reasons[name]))
    if lost:
        context.record("degrade", "", f"degraded {listed(lost)}", ids=tuple(lost))
    if reasons:
        clear = max(span.clear_slot or 0 for n in reasons for span in ledger.contracts[n].spans)
        yield Wait(min(clear * clock.slot_ns, clock.now_ns + context.timing.drain_ns))

    if network is not old:
        ledger.set_network(network, clock.slot)
        context.fleet.match_network()
    ledger.set_head(needs_refit=True)
    for name, promise in change.steps[0].promises.items() if change.steps else ():
        contract = ledger.contracts[name]
        if contract.flow != promise.flow:
            spans = (*contract.spans[:-1], replace(contract.spans[-1], flow=promise.flow))
            ledger.put_contract(replace(contract, spans=spans))
    context.untidy |= held.keys()
    rolled = yield from roll_out(context, change)
    ledger.set_head(needs_refit=bool(rolled.held or held.keys() & ledger.cells.keys()))


def flows_that_fit(
    network: Network, slas: Sequence[Sla]
) -> tuple[tuple[Flow, ...], dict[str, str]]:
    """The SLAs that have a place on `network`, and why the others have none."""
    misfits: dict[str, str] = {}
    while True:
        try:
            return to_flows(network, (sla for sla in slas if sla.id not in misfits)), misfits
        except InputError as error:
            misfits |= {str(problem.subject): problem.message for problem in error.problems}
