"""Take SLAs' promises away for now."""

from collections.abc import Mapping
from dataclasses import replace

from slotwheel.model.sla import is_management
from slotwheel.model.wording import listed
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import Job, Wait


def degrade(
    context: Context,
    reasons: Mapping[str, str],
    slot: int,
    *,
    cut_off: bool = False,
    links: Mapping[str, str] = {},
    kind: str = "degrade",
) -> None:
    """Stop them in `slot`. One that has stopped already keeps its reason."""
    ledger, lost = context.ledger, []
    for name in sorted(reasons):
        contract = ledger.contracts[name]
        if contract.state in ("pending", "active"):
            contract = contract.stopped(slot, "degraded", reasons[name])
            contract = replace(contract, link=links.get(name, ""))
            lost += [] if is_management(contract.sla) else [name]
        ledger.put_contract(contract.cut_off(slot) if cut_off else contract)
    if lost:
        tables = {parent: cell.table for parent, cell in ledger.cells.items()}
        context.former_tables |= dict.fromkeys(lost, tables)
        context.record(kind, "", f"{kind}d {listed(lost)}", ids=tuple(lost))


def degrade_and_drain(
    context: Context, reasons: Mapping[str, str], kind: str = "degrade"
) -> Job[None]:
    """Stop them, and wait for their data. What takes longer than `drain_ns` is given up."""
    ledger, clock = context.ledger, context.clock
    if not reasons:
        return
    degrade(context, reasons, clock.slot_after(context.timing.lead_ns), kind=kind)
    clear = max(span.clear_slot or 0 for name in reasons for span in ledger.contracts[name].spans)
    yield Wait(min(clear * clock.slot_ns, clock.now_ns + context.timing.drain_ns))
    degrade(context, reasons, clock.slot, cut_off=True)
