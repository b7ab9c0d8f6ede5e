"""Keep as many promises as a changed network still can."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from slotwheel.model import Cell, Flow, InputError, Network
from slotwheel.model.live import Change, Live, Promise
from slotwheel.switching.backlog import grants_of
from slotwheel.switching.claims import Link
from slotwheel.switching.draft import Draft, DraftCell
from slotwheel.switching.finish import finish
from slotwheel.switching.fitting import keep_table, needs_of, rebuild_table
from slotwheel.switching.room import slots_met, takes_turns


def refit(
    old_network: Network,
    network: Network,
    live: Live,
    flows: Iterable[Flow] | None = None,
    *,
    held: Mapping[str, str] | None = None,
) -> Change:
    """Mend the cells that `network` no longer allows, giving up the least utility.

    `flows` are the live SLAs as converted for `network`, if that alters them; one that is missing
    is degraded. A degraded SLA loses its promise and its slices, and `admit` brings it back once
    there is room. If some of the switches fail, calling this again mends what is still wrong.
    """
    if old_network.slot_ns != network.slot_ns:
        raise InputError("slot: cannot change on a running network, as every table counts in it")
    held = held or {}
    terms = None if flows is None else {flow.id: flow for flow in flows}
    promises, degraded = {}, {}
    for name, promise in live.promises.items():
        kept = _carried_over(network, promise, promise.flow if terms is None else terms.get(name))
        if isinstance(kept, str):
            degraded[name] = kept
        else:
            promises[name] = kept
    cells = {parent: cell for parent, cell in live.cells.items() if parent in network.by_id}
    gone = tuple(sorted(live.cells.keys() - cells.keys()))
    for node in _clashing_nodes(network, cells):
        reason = f"{node} is now half duplex, and its tables have it send and receive at once"
        degraded.update(dict.fromkeys(_crossing(promises, node), reason))

    while True:
        promises = {name: promise for name, promise in promises.items() if name not in degraded}
        draft, shed = _mend(network, Live(cells, promises), held)
        if not shed:
            return replace(finish(draft), degraded=degraded, gone=gone)
        degraded.update(shed)


def _carried_over(network: Network, promise: Promise, flow: Flow | None) -> Promise | str:
    """The promise under the SLA's new terms, or why it cannot be kept."""
    node = promise.flow.node
    if node not in network.by_id:
        return f"its node {node} is no longer in the network"
    if flow is None or network.by_id[node].access_capacity_bps is None:
        return f"its device can no longer attach to {node}"
    for terms in (promise, *promise.replaced):
        if terms.route != network.routes.get(terms.flow.node):
            return f"its route from {terms.flow.node} has changed, and has to be planned afresh"
    if promise.pins and not network.alignment:
        return "it rested on the alignment of tables, which is now turned off"
    before = (node, promise.flow.device, promise.flow.rate_bits)
    if (flow.node, flow.device, flow.rate_bits) != before:
        return "its terms have changed, and it has to be planned afresh"
    # A burst that was let in under the old terms may still be in the queues.
    flow = replace(flow, burst_bits=max(flow.burst_bits, promise.flow.burst_bits))
    if flow == promise.flow:
        return promise
    kept = replace(promise, flow=flow)
    if promise.pins and flow.burst_bits > promise.flow.burst_bits:
        return "the network's packets are now larger than its grants were planned for"
    if kept.delay_bound_slots > flow.deadline_slots:
        return (
            f"with the network's new margin and packet size it could take "
            f"{kept.delay_bound_slots} slots, past its deadline of {flow.deadline_slots}"
        )
    earlier = (
        replace(terms, flow=replace(terms.flow, link_bits=flow.link_bits))
        if terms.flow.device == flow.device
        else terms
        for terms in promise.replaced
    )
    return replace(kept, replaced=tuple(earlier))


def _clashing_nodes(network: Network, cells: Mapping[str, Cell]) -> Iterator[str]:
    for node, cell in cells.items():
        above = cells.get(network.routes[node][1]) if takes_turns(network, node) else None
        if above is not None and (sending := grants_of(above.table).get(node)):
            met = slots_met(((len(above.table), sending),), len(cell.table))
            if any(cell.table[slot] for slot in met):
                yield node


def _crossing(promises: Mapping[str, Promise], parent: str) -> list[str]:
    return [
        name
        for name, promise in promises.items()
        if any(parent in terms.route for terms in (promise, *promise.replaced))
    ]


def _mend(network: Network, live: Live, held: Mapping[str, str]) -> tuple[Draft, dict[str, str]]:
    """A draft in which every cell is sound, or else the SLAs to give up before trying again."""
    draft = Draft(network, live, held)
    parents = [parent for parent in reversed(network.top_down) if parent in live.cells]
    draft.touch(parent for parent in parents if parent not in held)
    shed: dict[str, str] = {}
    relieved: set[str] = set()
    for parent in parents:
        if parent not in relieved and not _repair(draft, parent):
            shed.update(_least_to_shed(draft, parent))
            relieved.update(network.routes[parent])
    return draft, shed


def _overfull(cell: DraftCell, *, held: bool) -> list[Link]:
    """A held cell keeps even the slices that no promise needs, so there they count too."""

    def bits(link: Link) -> int:
        slices = cell.old.slices[link.sender]
        return sum(slices[name] for name in (slices if held else link.running_ids()))

    return [link for link in cell.used_links() if bits(link) > link.capacity_bits]


def _repair(draft: Draft, parent: str) -> bool:
    cell = draft.cell(parent)
    overfull = _overfull(cell, held=parent in draft.held)
    if parent in draft.held:
        return not overfull
    draft.touch([parent])
    mark = draft.mark()
    if len(cell.table) <= draft.network.table_limit(parent) and keep_table(draft, cell, overfull):
        return True
    draft.roll_back(mark)
    return rebuild_table(draft, cell, needs_of(cell))


def _least_to_shed(draft: Draft, parent: str) -> dict[str, str]:
    """The fewest SLAs, lowest utility first, without which the cell can be repaired."""
    network, cell = draft.network, draft.cell(parent)
    overfull = _overfull(cell, held=parent in draft.held)
    reasons = {}
    for link in overfull or cell.used_links():
        reason = (
            f"the link {link.sender} -> {parent} no longer has the capacity for all its SLAs"
            if overfull
            else f"the table of {parent} may now have only {network.table_limit(parent)} slots"
        )
        if parent in draft.held:
            reason += f", and its cell is held: {draft.held[parent]}"
        reasons.update(dict.fromkeys(link.running_ids(), reason))
    if parent in draft.held:  # the slices that overfill the link cannot be taken off the air
        return reasons

    crossing = {name for link in cell.used_links() for name in link.running_ids()}
    promises = {name: draft.claims[name][-1].promise() for name in sorted(crossing)}
    flows = (promises[name].flow for name in reasons)
    order = [flow.id for flow in sorted(flows, key=lambda f: (f.utility, -f.rate_bits, f.id))]

    def is_enough(count: int) -> bool:
        gone = set(order[:count])
        rest = {name: promise for name, promise in promises.items() if name not in gone}
        return _repair(Draft(network, Live(draft.live.cells, rest), draft.held), parent)

    count = bisect_left(range(len(order)), True, lo=1, key=is_enough)
    return {name: reasons[name] for name in order[:count]}
