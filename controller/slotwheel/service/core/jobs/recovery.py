"""Give promises to the SLAs that lack them: management channels first, then degraded SLAs."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from slotwheel.model import Flow, Sla
from slotwheel.model.sla import is_management, management_slas
from slotwheel.model.wording import listed
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import Job
from slotwheel.service.core.jobs.refitting import flows_that_fit
from slotwheel.service.core.jobs.starting import activate, place, start

_STILL = "; and it cannot return yet: "


def recover(context: Context, horizon: int, first: Collection[str] = ()) -> Job[None]:
    """Data that is delivered by the slot `horizon` counts as gone. `first` go before the rest."""
    ledger = context.ledger
    waiting = _missing_channels(context)
    waiting += [
        contract.sla
        for contract in ledger.unsettled_contracts().values()
        if contract.state == "degraded" and not is_management(contract.sla)
    ]

    def is_ready(sla: Sla) -> bool:
        contract = ledger.contracts.get(sla.id)
        return contract is None or (sla.id not in ledger.promises and contract.is_clear(horizon))

    ready = list(filter(is_ready, waiting))
    returned = yield from _readmit(context, [s for s in ready if s.id in first or is_management(s)])
    returned += yield from _readmit(
        context, [sla for sla in ready if sla.id not in first and not is_management(sla)]
    )
    if names := [
        name for name in sorted(returned) if not is_management(ledger.contracts[name].sla)
    ]:
        context.record("recover", "", f"recovered {listed(names)}", ids=tuple(names))
    yield from activate(context, returned)
    # The tables that brought some back are a new start for the search, which may now find more.
    context.is_recovering = 0 < len(returned) < len(ready)
    context.may_recover = len(ready) < len(waiting) or context.is_recovering


def _missing_channels(context: Context) -> list[Sla]:
    """Channels that the network no longer has are ended on the way."""
    ledger = context.ledger
    wanted = {sla.id: sla for sla in management_slas(ledger.network)}
    for name, contract in ledger.unsettled_contracts().items():
        if is_management(contract.sla) and contract.state == "degraded" and name not in wanted:
            ledger.put_contract(replace(contract, state="ended"))
    context.unmanaged = {}
    return [
        sla
        for name, sla in wanted.items()
        if name not in ledger.contracts or ledger.contracts[name].state in ("degraded", "ended")
        if not ledger.keeps_its_room(sla)
    ]


def _readmit(context: Context, slas: Sequence[Sla]) -> Job[list[str]]:
    ledger, by_id = context.ledger, {sla.id: sla for sla in slas}

    def resume(flow: Flow) -> None:
        before = ledger.contracts.get(flow.id)
        start(context, by_id[flow.id], flow, before.expiry_slot if before else None)

    flows, reasons = flows_that_fit(ledger.network, ledger.down, slas)
    placement = yield from place(context, {f.id: (by_id[f.id], f) for f in flows}, resume)
    reasons |= {name: rejection.reason for name, rejection in placement.rejected.items()}
    for name, why in reasons.items():
        sla = by_id[name]
        if is_management(sla):
            context.unmanaged[sla.device or ""] = why
            continue
        contract, down = ledger.contracts[name], ledger.first_link_down(sla.node)
        cause = re.sub(" is down$", " was down", contract.reason.partition(_STILL)[0])
        reason = why if down or why == cause else cause + _STILL + why
        ledger.put_contract(replace(contract, reason=reason, link=down or contract.link))
    return list(placement.bounds)
