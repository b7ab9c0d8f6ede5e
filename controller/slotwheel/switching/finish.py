"""Turn a draft into a change: slices, switches in a safe order, and promises."""

from dataclasses import replace

from slotwheel.model import Cell
from slotwheel.model.live import Change, Promise, Switch
from slotwheel.switching.backlog import UNIT, distances, shortest_cycle, slice_for
from slotwheel.switching.claims import Claim, Link
from slotwheel.switching.draft import Draft, DraftCell
from slotwheel.switching.room import slots_met, takes_turns


def finish(draft: Draft) -> Change:
    promises, pauses = {}, {}
    for name, claims in draft.claims.items():
        if claims:
            promises[name], pause = _promise(claims)
            if pause:
                pauses[name] = pause
    switches = (_switch(cell) for cell in draft.cells.values() if cell.touched)
    return Change(
        promises=promises,
        steps=_in_steps(draft, {s.parent: s for s in switches if s.new != s.old}),
        admitted=tuple(sorted(flow.id for flow in draft.newcomers())),
        pauses=pauses,
    )


def _promise(claims: list[Claim]) -> tuple[Promise, int]:
    """An SLA's promise, and the pause that its newest terms need before they start."""
    promise = claims[-1].promise()
    if len(claims) == 1:
        return promise, 0
    earlier = tuple(replace(claim.promise(), replaced=()) for claim in claims[:-1])
    promise = replace(promise, replaced=earlier)
    if claims[-1].running:
        return promise, 0
    wait = max(terms.delay_bound_slots for terms in earlier)
    # On another path, new data could get ahead of old data in a queue that they share.
    same_path = all(claim.links == claims[-1].links for claim in claims)
    if same_path and promise.delay_bound_slots + wait <= promise.flow.deadline_slots:
        return replace(promise, lag_slots=wait), 0
    return promise, wait


def _switch(cell: DraftCell) -> Switch:
    links = cell.used_links()
    slices = {link.sender: _slices(cell, link) for link in links}
    used = tuple(sender if sender in slices else None for sender in cell.table)
    new = Cell(cell.parent, used if slices else (None,), slices)
    seam = cell.seam
    if not seam.strides:
        return Switch(cell.old, new)
    draining = {}
    for link in links:
        names = link.running_ids()
        stride = seam.strides.get(link.sender)
        shares = slices[link.sender] if stride is None else _sized(link, stride)
        if names:
            draining[link.sender] = {name: bits for name, bits in shares.items() if name in names}
    table = tuple(sender if sender in draining else None for sender in cell.table)
    drain = Cell(cell.parent, table, draining)
    return Switch(cell.old, new, seam.period, seam.starts, drain, seam.drain_slots)


def _slices(cell: DraftCell, link: Link) -> dict[str, int]:
    old = cell.old.slices.get(link.sender, {})
    if not link.elastic:
        return dict(link.pin_bits)
    if not link.wait and link.sender not in cell.seam.strides:
        return {name: old[name] for name in {**link.reserved, **link.pin_bits}}
    gap = max(distances(len(cell.table), cell.grants[link.sender]))
    slices = _sized(link, min(link.stride, gap * UNIT))
    if link.sender not in cell.seam.strides:
        # A larger slice would lower the steady state, which only a drain can be shown to reach.
        for name in {claim.flow.id for claim in link.elastic if claim.running}:
            slices[name] = min(slices[name], old[name])
    return slices


def _sized(link: Link, stride: int) -> dict[str, int]:
    slices = {name: slice_for(bits, stride) for name, bits in link.reserved.items()}
    for name, bits in link.pin_bits.items():
        slices[name] = max(bits, slices.get(name, 0))
    return slices


def _in_steps(draft: Draft, switches: dict[str, Switch]) -> tuple[tuple[Switch, ...], ...]:
    """A cell that takes slots from a half-duplex child waits until the child has left them."""
    network = draft.network
    step_of = dict.fromkeys(switches, 0)
    for node in sorted(switches, key=lambda node: -len(network.routes[node])):
        above = network.by_id[node].parent
        if above in switches and takes_turns(network, node):
            upper, own = draft.cell(above), switches[node].old.table
            if node not in upper.grants:
                continue
            sending = shortest_cycle(len(upper.table), upper.grants[node])
            if any(own[slot] for slot in slots_met((sending,), len(own))):
                step_of[above] = max(step_of[above], step_of[node] + 1)
    return tuple(
        tuple(switches[parent] for parent in sorted(switches) if step_of[parent] == step)
        for step in sorted(set(step_of.values()))
    )
