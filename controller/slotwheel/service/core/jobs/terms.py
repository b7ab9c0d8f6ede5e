"""Renew SLAs that are running, or move them to new terms."""

from collections.abc import Mapping
from dataclasses import replace

from slotwheel.calculus.delay import longest_hold
from slotwheel.model import Sla
from slotwheel.model.sla import same_traffic
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import Job, Wait
from slotwheel.service.core.jobs.rollout import (
    ATTEMPTS,
    commit_deadline_ns,
    commit_proposals,
)
from slotwheel.service.core.records import Contract, Proposal, Span


def change_terms(
    context: Context, slas: Mapping[str, Sla], pauses: Mapping[str, int]
) -> Job[dict[str, tuple[str, str]]]:
    """Move running SLAs to the terms of their promises. Each access node decides for its own.

    In a handover that is the node that the SLA leaves, and the other is told afterwards.
    Returns those that were not moved, each with a node and a reason.
    """
    ledger, clock = context.ledger, context.clock
    left: dict[str, list[Sla]] = {}
    for sla in slas.values():
        left.setdefault(ledger.contracts[sla.id].sla.node, []).append(sla)
    unmoved: dict[str, tuple[str, str]] = {}
    lead_ns, last_slot = context.timing.lead_ns, 0
    for attempt in range(1, ATTEMPTS + 1):
        if not left:
            break
        began_ns = clock.now_ns
        notice_ns = max(ledger.radio(node).limits.notice_ns for node in left)
        slot = max(ledger.head.settled_slot, clock.slot_after(notice_ns + lead_ns))
        proposals = {
            node: Proposal(
                contracts=tuple(_moved(context, s, slot, pauses.get(s.id, 0)) for s in here)
            )
            for node, here in left.items()
        }
        by_ns = commit_deadline_ns(context, slot, notice_ns, lead_ns)
        failures = yield from commit_proposals(context, proposals, by_ns)
        for node, proposal in proposals.items():
            if ledger.contracts[proposal.contracts[0].sla.id] == proposal.contracts[0]:
                last_slot = max(
                    last_slot, slot, *(c.spans[-1].from_slot for c in proposal.contracts)
                )
            elif failures[node].too_late and attempt < ATTEMPTS:
                continue
            else:
                is_open = ledger.proposals.get(node, Proposal()).contracts == proposal.contracts
                doubt = "; if it took the new terms, they hold" if is_open else ""
                unmoved |= {sla.id: (node, failures[node].reason + doubt) for sla in left[node]}
            del left[node]
        lead_ns = 2 * max(lead_ns, clock.now_ns - began_ns) if left else lead_ns
    yield Wait(min(last_slot * clock.slot_ns, clock.now_ns + lead_ns + context.timing.drain_ns))
    return unmoved


def _moved(context: Context, sla: Sla, slot: int, pause_slots: int) -> Contract:
    ledger = context.ledger
    contract, flow = ledger.contracts[sla.id], ledger.promises[sla.id].flow
    *earlier, last = contract.spans
    slot = max(slot, last.from_slot)
    renewal = same_traffic(last.flow, flow)
    is_held = _may_hold(context, sla.id, pause_slots)
    begins = slot if renewal or is_held else slot + pause_slots
    expiry = None if flow.duration_slots is None else begins + flow.duration_slots
    # A renewal keeps its span, since a new one would bring a fresh burst.
    spans = (
        [replace(last, flow=flow, until_slot=expiry)]
        if renewal
        else [
            last.cut(slot),
            Span(flow, begins, expiry, held_until_slot=is_held * (slot + pause_slots)),
        ]
    )
    # Where another node has a part, it is pending until that has been applied too.
    is_shared = not renewal and {*ledger.ends_of(flow), *ledger.ends_of(last.flow)} != {
        last.flow.node
    }
    state = "pending" if is_shared and contract.state == "active" else contract.state
    return replace(contract, sla=sla, spans=(*earlier, *spans), expiry_slot=expiry, state=state)


def _may_hold(context: Context, name: str, pause_slots: int) -> bool:
    """Whether its sources can spend the pause holding new data, which is then still on time."""
    ledger, promise = context.ledger, context.ledger.promises[name]
    sources = (ledger.radio(node).limits for node in ledger.ends_of(promise.flow))
    return 0 < pause_slots <= longest_hold(promise) and all(
        limits.moves_on_time for limits in sources
    )
