"""Move a lightly used network onto the planner's tables.

The search adds SLAs one after another, and cannot weigh a whole batch as the planner does. Where
a large batch meets few live SLAs, the planner lays out both, and this takes over what it can.
"""

from collections.abc import Sequence
from dataclasses import replace

from slotwheel.model import Budget, Cell, Flow, Network
from slotwheel.model.limits import MAX_UTILITY
from slotwheel.model.live import Live, Promise
from slotwheel.planner import lay_out
from slotwheel.switching.backlog import grants_of, steady_wait
from slotwheel.switching.certify import certify
from slotwheel.switching.claims import Claim, burst_slots
from slotwheel.switching.draft import Draft
from slotwheel.switching.fitting import cross_into, keep_table
from slotwheel.switching.room import takes_turns
from slotwheel.switching.tables import meets_soon

# The batch has to be this many times as large as what is live.
_LEAST_RATIO = 3


def may_adopt(network: Network, live: Live, flows: Sequence[Flow]) -> bool:
    """The planner knows nothing of pins, of handovers, or of half duplex across a switch."""
    return (
        len(flows) >= _LEAST_RATIO * len(live.promises)
        and not any(promise.pins or promise.replaced for promise in live.promises.values())
        and not any(flow.id in live.promises for flow in flows)
        and not any(takes_turns(network, node) for node in network.top_down)
    )


def adopt(draft: Draft, flows: Sequence[Flow], budget: Budget) -> None:
    """Fill a fresh draft from the planner's layout, but for cells that cannot safely get there."""
    network = draft.network
    worth = min(MAX_UTILITY, 1 + sum(flow.utility for flow in flows))
    running = [_as_new(promise, worth) for promise in draft.live.promises.values()]
    layout = lay_out(network, [*running, *flows], budget=budget)
    promises = certify(network, flows, layout).values()
    adopted = set()
    for parent in sorted({parent for promise in promises for parent in promise.route}):
        if draft.keep_if(_adopt_table(draft, layout.cells[parent])):
            adopted.add(parent)
    for promise in promises:
        if not promise.pins or adopted.issuperset(promise.route):
            draft.keep_if(_carry(draft, promise))


def _as_new(promise: Promise, utility: float) -> Flow:
    """A live SLA for the planner, with only the part of its deadline that it has not spent."""
    flow = promise.flow
    unspent = flow.deadline_slots - promise.delay_bound_slots + len(promise.route)
    bits = promise.reserved_bits
    return replace(flow, rate_bits=bits, burst_bits=bits, deadline_slots=unspent, utility=utility)


def _adopt_table(draft: Draft, planned: Cell) -> bool:
    draft.touch([planned.parent])
    cell, table = draft.cell(planned.parent), planned.table
    grants, waits = grants_of(table), {}
    for link in cell.used_links():
        offsets = grants.get(link.sender)
        wait = steady_wait(len(table), offsets, link.stride) if offsets else None
        if wait is None or wait > link.limit() or not meets_soon(len(table), len(cell.old.table)):
            return False
        draft.set(link, "wait", wait)
        waits[link.sender] = wait
    return cross_into(draft, cell, table, waits, may_turn=False)


def _carry(draft: Draft, promise: Promise) -> bool:
    flow, bits = promise.flow, promise.reserved_bits
    budget = flow.deadline_slots - burst_slots(flow, bits)
    claim = Claim(flow, bits, draft.route(flow), budget, promise.pins, promise.pinned_delay_slots)
    claim.hopes = list(promise.allowances)
    draft.add(claim)
    draft.touch(promise.route)
    for hop, link in enumerate(claim.links):
        if not keep_table(draft, draft.cell(link.parent), [link]):
            return False
        if claim.hopes:
            claim.hopes[hop] = link.wait
    claim.hopes = None
    return True
