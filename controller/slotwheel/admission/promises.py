"""From a finished draft to a change: its steps, and the promises that hold after each."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from slotwheel.admission.draft import Draft
from slotwheel.admission.streams import Stream, links_of
from slotwheel.calculus.capacity import padding_bits
from slotwheel.calculus.delay import NO_LIMIT, is_aligned, is_on_time, promised_delay, traffic_of
from slotwheel.calculus.slots import ALL_SLOTS, grants_in
from slotwheel.calculus.waits import wait
from slotwheel.model import Cell, Flow, Network
from slotwheel.model.live import Change, Promise, Reservation


def change_of(draft: Draft, renewals: Mapping[str, Flow], dropped: Collection[str] = ()) -> Change:
    """`renewals` are live SLAs' flows with another duration or utility."""
    draft.close_step()
    reservations: dict[Stream, Reservation] = {}
    latest: dict[str, Promise] = {}
    steps = []
    for step, changed in draft.steps:
        reservations |= changed
        names = sorted({stream.flow.id for stream in changed}.difference(dropped))
        promises = {name: _running_promise(draft, name, reservations) for name in names}
        steps.append(replace(step, promises=promises))
        latest |= promises

    admitted = {
        name: _planned_promise(draft, *entry)
        for name, entry in draft.planned.items()
        if name not in draft.added
    }
    for name, streams in draft.added.items():
        own = {stream.down: draft.reservation(stream) for stream in streams}
        flow = streams[0].flow
        admitted[name] = Promise(
            flow, draft.network.routes[flow.node], own.get(False), own.get(True)
        )
    pauses = {}
    for name in admitted.keys() & draft.live.promises.keys():
        admitted[name], pause = _after(
            latest.get(name) or draft.live.promises[name], admitted[name]
        )
        if pause:
            pauses[name] = pause
    for name, flow in renewals.items():
        admitted[name] = replace(latest.get(name) or draft.live.promises[name], flow=flow)
    return Change(steps=tuple(steps), admitted=admitted, pauses=pauses)


def _running_promise(
    draft: Draft, name: str, reservations: Mapping[Stream, Reservation]
) -> Promise:
    streams = iter(draft.streams_of(name))

    def updated(terms: Promise) -> Promise:
        ways = []
        for down, own in ((False, terms.uplink), (True, terms.downlink)):
            is_used = traffic_of(terms.flow, down=down).rate_bits
            ways.append(reservations.get(next(streams), own) if is_used else None)
        return replace(terms, uplink=ways[0], downlink=ways[1])

    promise = draft.live.promises[name]
    earlier = tuple(map(updated, promise.replaced))
    return replace(updated(promise), replaced=earlier)


def _after(old: Promise, new: Promise) -> tuple[Promise, int]:
    """New terms for a running SLA, and the pause that they need before they start."""
    earlier = (*old.replaced, replace(old, replaced=()))
    slots = max(map(promised_delay, earlier))
    links = set(links_of(new.flow, new.route))
    if all(links.isdisjoint(links_of(terms.flow, terms.route)) for terms in earlier):
        return replace(new, replaced=earlier), 0
    ways = [own and replace(own, lag_slots=slots) for own in (new.uplink, new.downlink)]
    traffics = (traffic_of(new.flow, down=down) for down in (False, True))
    if not all(is_on_time(t, own) for t, own in zip(traffics, ways, strict=True) if own):
        return replace(new, replaced=earlier), slots
    # On another path, new data could get ahead of old data in a queue that they share.
    is_same = all((t.route, t.flow.device) == (new.route, new.flow.device) for t in earlier)
    return replace(new, uplink=ways[0], downlink=ways[1], replaced=earlier), 0 if is_same else slots


def steady_budgets(
    network: Network, cell_of: Callable[[str], Cell], flow: Flow, rate_bits: int, *, down: bool
) -> tuple[int, ...]:
    """The SLA's waits on these cells, the device's first."""
    route, padding = network.routes[flow.node], padding_bits(network)
    budgets, read_at = [], ALL_SLOTS
    for parent, sender in zip(route[::-1], (flow.device, *route)[-2::-1], strict=True):
        cell = cell_of(parent)
        grants = grants_in(cell.table)[sender]
        bits = (cell.downlink_slices if down else cell.slices)[sender][flow.id] - padding
        budgets.append(wait(grants, bits, rate_bits, read_at) or NO_LIMIT)
        read_at = grants if is_aligned(network, flow, down=down) else ALL_SLOTS
    return tuple(budgets[::-1])


def _planned_promise(draft: Draft, flow: Flow, rates: tuple[int, int]) -> Promise:
    up, down = (
        Reservation(rate, steady_budgets(draft.network, draft.cell, flow, rate, down=bool(way)))
        if rate
        else None
        for way, rate in enumerate(rates)
    )
    return Promise(flow, draft.network.routes[flow.node], up, down)
