"""Keep as many promises as a changed network still can."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import replace

from slotwheel.admission.draft import Draft
from slotwheel.admission.fit import serve_cell
from slotwheel.admission.promises import steady_budgets
from slotwheel.admission.streams import Link, Stream
from slotwheel.calculus.delay import NO_LIMIT, is_aligned, is_on_time, promised_delay, traffic_of
from slotwheel.calculus.duplex import clashes, is_half_duplex_relay
from slotwheel.calculus.lengths import lengths_of
from slotwheel.model import Cell, Flow, Network
from slotwheel.model.live import Live, Promise
from slotwheel.model.sla import is_management


def carry_over(
    network: Network, live: Live, flows: Mapping[str, Flow]
) -> tuple[dict[str, Promise], dict[str, str]]:
    """The promises that differ under `network`, and why others cannot be kept.

    `flows` are the live SLAs as converted for it. One that is missing has no place there.
    """
    changed, lost = {}, {}
    clashing = set(_clashing_nodes(network, live.cells))
    for name, promise in live.promises.items():
        kept = _carried_over(network, live, promise, flows.get(name))
        if node := next((node for node in promise.route if node in clashing), None):
            lost[name] = (
                f"{node} is now half duplex, and its tables have it send and receive at once"
            )
        elif isinstance(kept, str):
            lost[name] = kept
        elif kept != promise:
            changed[name] = kept
    return changed, lost


def _carried_over(
    network: Network, live: Live, promise: Promise, flow: Flow | None
) -> Promise | str:
    """The promise under the SLA's new terms, or why it cannot be kept."""
    old = promise.flow
    if old.node not in network.by_id:
        return f"its node {old.node} is no longer in the network"
    if flow is None:
        return f"its device can no longer attach to {old.node}"
    if reason := _why_afresh(network, promise, flow):
        return reason
    # A burst that was let in under the old terms may still be in the queues.
    bursts = (
        max(flow.burst_bits, old.burst_bits),
        max(flow.downlink_burst_bits, old.downlink_burst_bits),
    )
    if bursts != (flow.burst_bits, flow.downlink_burst_bits):
        flow = replace(flow, burst_bits=bursts[0], downlink_burst_bits=bursts[1])
    if promise.pinned_delay_slots and (
        not is_aligned(network, flow, down=False)
        or network.whole_packets
        or flow.burst_bits > old.burst_bits
    ):
        return "it rested on the exact timing of its grants, which the new settings rule out"
    earlier = []
    for terms in promise.replaced:
        if terms.flow.device == flow.device:
            terms = replace(
                terms,
                flow=replace(
                    terms.flow, link_bits=flow.link_bits, downlink_bits=flow.downlink_bits
                ),
            )
        if flow.losses != old.losses or _with_budgets_needed(network, live, terms) != terms:
            return "the network changed while data of its earlier terms was on its way"
        earlier.append(terms)
    if flow != old or earlier:
        promise = replace(promise, flow=flow, replaced=tuple(earlier))
    kept = _with_budgets_needed(network, live, promise)
    return _why_late(kept, old) or kept


def _why_late(kept: Promise, old: Flow) -> str:
    flow = kept.flow
    if (slots := promised_delay(kept)) >= NO_LIMIT:
        cause = "the loss on its route" if flow.losses != old.losses else "whole packets"
        return f"its slices are too small for {cause}, and it has to be planned afresh"
    ways = (False, kept.uplink), (True, kept.downlink)
    if slots > flow.deadline_slots or not all(
        is_on_time(traffic_of(flow, down=down), own) for down, own in ways if own
    ):
        return (
            f"with the network's new settings it could take {slots} slots, "
            f"past its deadline of {flow.deadline_slots}"
        )
    return ""


def _why_afresh(network: Network, promise: Promise, flow: Flow) -> str:
    old = promise.flow
    for terms in (promise, *promise.replaced):
        if terms.route != network.routes.get(terms.flow.node):
            return f"its route from {terms.flow.node} has changed, and has to be planned afresh"
    if any(
        getattr(flow, name) != getattr(old, name)
        for name in ("node", "device", "rate_bits", "downlink_rate_bits")
    ):
        return "its terms have changed, and it has to be planned afresh"
    return ""


def _with_budgets_needed(network: Network, live: Live, promise: Promise) -> Promise:
    """Waits grow if alignment is turned off, or whole packets on."""
    ways = []
    for down, own in ((False, promise.uplink), (True, promise.downlink)):
        if own is not None:
            needed = steady_budgets(
                network, live.cells.__getitem__, promise.flow, own.rate_bits, down=down
            )
            if (budgets := tuple(map(max, own.budgets, needed))) != own.budgets:
                own = replace(own, budgets=budgets)
        ways.append(own)
    is_same = ways == [promise.uplink, promise.downlink]
    return promise if is_same else replace(promise, uplink=ways[0], downlink=ways[1])


def _clashing_nodes(network: Network, cells: Mapping[str, Cell]) -> Iterator[str]:
    for node, cell in cells.items():
        above = cells.get(network.routes[node][1]) if is_half_duplex_relay(network, node) else None
        if above is not None and clashes(node, cell.table, above.table):
            yield node


def refit_cells(draft: Draft) -> dict[str, str]:
    """Make every cell fit the network in the open step. Returns the SLAs given up, with reasons."""
    network, lost = draft.network, dict[str, str]()
    parents = [parent for parent in reversed(network.top_down) if parent in draft.live.cells]
    # What one cell gives up may spare another its new table, so each round starts over.
    while True:
        with draft.trial() as trial:
            shed = next(filter(None, (_refit_cell(draft, parent) for parent in parents)), {})
            trial.kept = not shed
        if not shed:
            return lost
        draft.drop(shed)
        lost |= shed


def _overfull(draft: Draft, parent: str) -> dict[Link, list[Stream]]:
    cell, found = draft.cell(parent), {}
    for sender in sorted(cell.slices.keys() | cell.downlink_slices.keys()):
        link = Link(parent, sender)
        own = [] if sender in draft.network.by_id else draft.streams_on(link)
        if own or sender in draft.network.by_id:
            up, down = (
                sum(way.get(sender, {}).values()) for way in (cell.slices, cell.downlink_slices)
            )
            if not draft.load(link, own).capacity.holds((up, down)) and (
                own := draft.streams_on(link)
            ):
                found[link] = own
    return found


def _make_fit(draft: Draft, parent: str) -> bool:
    overfull = _overfull(draft, parent)
    if not overfull and lengths_of(draft.network, parent).allows(len(draft.cell(parent).table)):
        return True
    is_stuck = parent in draft.live.held or any(s.fixed for own in overfull.values() for s in own)
    return not is_stuck and serve_cell(draft, parent, dict.fromkeys(overfull, ()))


def _refit_cell(draft: Draft, parent: str) -> dict[str, str]:
    """Make the cell fit, or else name the SLAs to give up first, the least utility a bit first."""
    if _make_fit(draft, parent):
        return {}
    overfull, reasons, flows = _overfull(draft, parent), {}, {}
    for link, streams in list(overfull.items()) or draft.streams_in(parent).items():
        reason = (
            f"the link {link.sender} -> {parent} no longer has the capacity for all its SLAs"
            if overfull
            else f"the table of {parent} may no longer have {len(draft.cell(parent).table)} slots"
        )
        if parent in draft.live.held:
            reason += f", and its cell is held: {draft.live.held[parent]}"
        for stream in streams:
            reasons[stream.flow.id], flows[stream.flow.id] = reason, stream
    if parent in draft.live.held:  # The slices that overfill the link cannot be taken off the air.
        return reasons

    def worth(name: str) -> tuple[bool, bool, float, str]:
        flow, own = flows[name].flow, draft.streams_of(name)
        bits = sum(s.traffic.rate_bits if s.fixed else draft.reservation(s).rate_bits for s in own)
        return is_management(flow), not flows[name].fixed, flow.utility / bits, name

    order = sorted(reasons, key=worth)

    def is_enough(count: int) -> bool:
        with draft.trial():
            draft.drop(order[:count])
            return _make_fit(draft, parent)

    count = bisect_left(range(len(order)), True, lo=1, key=is_enough)
    return {name: reasons[name] for name in order[:count]}
