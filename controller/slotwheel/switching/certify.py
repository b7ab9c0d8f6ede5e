"""Promises for the SLAs of a plan that was made for an empty network."""

from collections.abc import Sequence
from dataclasses import replace

from slotwheel.model import Flow, Network, ProofError
from slotwheel.model.live import Pin, Promise
from slotwheel.planner.layout import Layout
from slotwheel.switching.backlog import grants_of, shortest_cycle, steady_wait
from slotwheel.verify import verify_cells


def certify(network: Network, flows: Sequence[Flow], layout: Layout) -> dict[str, Promise]:
    """Allowances for each SLA whose waits add up to its deadline or less, and pins for the rest."""
    patterns = {
        (parent, sender): shortest_cycle(len(cell.table), offsets)
        for parent, cell in layout.cells.items()
        for sender, offsets in grants_of(cell.table).items()
    }
    promises = {}
    for flow in flows:
        if flow.id not in layout.reserved_bits:
            continue
        bare = Promise(flow, network.routes[flow.node], layout.reserved_bits[flow.id])
        pins = tuple(
            Pin(*patterns[parent, sender], layout.cells[parent].slices[sender][flow.id])
            for parent, sender in zip(bare.route, bare.senders, strict=True)
        )
        promises[flow.id] = _with_allowances(bare, pins) or replace(bare, pins=pins)

    if pinned := [promise.flow for promise in promises.values() if promise.pins]:
        delays = verify_cells(network, pinned, layout.cells.values(), exact=False).delays
        for name, delay in delays.items():
            if delay.slots is None:
                raise ProofError(f"the plan has no delay bound for SLA {name!r}, so it is not used")
            promises[name] = replace(promises[name], pinned_delay_slots=delay.slots)
    return promises


def _with_allowances(bare: Promise, hops: Sequence[Pin]) -> Promise | None:
    sustained = min(hop.slice_bits * len(hop.offsets) // hop.period for hop in hops)
    for reserved in (bare.reserved_bits, sustained):
        waits = [steady_wait(hop.period, hop.offsets, hop.slice_bits, reserved) for hop in hops]
        allowances = tuple(wait for wait in waits if wait is not None)
        if reserved >= bare.flow.rate_bits and len(allowances) == len(hops):
            promise = Promise(bare.flow, bare.route, reserved, allowances)
            if promise.delay_bound_slots <= bare.flow.deadline_slots:
                return promise
    return None
