"""Give a node another parent while its SLAs run, with no bit late and none refused.

A node has one parent at a time, so the move takes place in one slot, when none of its SLAs' data is
on the old route. Say that an SLA has a deadline of 50 slots, and that the move is in slot 1,000:

1. Its bound on the old route is brought down to half of its deadline, here to 20 slots.
2. It gets slices on the new route too, with a bound of at most the other 30.
3. What it brings from slot 980 on waits at its source. All before that is delivered by slot 1,000.
4. In slot 1,000 the node changes parent, and what has waited goes on: 20 + 30 slots at worst.

The first two are ordinary steps. An SLA that needs more than half of its deadline cannot be moved.
"""

from collections.abc import Sequence
from dataclasses import replace

from slotwheel.admission.draft import Draft
from slotwheel.admission.fit import fit
from slotwheel.admission.migration import Migration
from slotwheel.admission.promises import change_of, steady_budgets
from slotwheel.admission.streams import Stream
from slotwheel.calculus.delay import least_rate, promised_delay
from slotwheel.collector import collector_paused
from slotwheel.model import Flow, Network, Timer
from slotwheel.model.live import Change, Live, Promise, Step


@collector_paused()
def plan_move(
    old: Network, new: Network, live: Live, node: str, flows: Sequence[Flow], timer: Timer
) -> Change:
    """`flows` are all the SLAs that cross the node, as converted for the `new` network.

    The steps are taken on the `old` one. Each admitted promise's lag is how long its source must
    hold its data. If any SLA cannot be moved, the change is empty.
    """
    steps: list[Step] = []
    for prepare in (_grant_sooner, _lower_bounds):
        promises = (live.promises[flow.id] for flow in flows)
        if slow := [p.flow for p in promises if promised_delay(p) > _half(p.flow)]:
            prepare(draft := Draft(old, live, timer), slow)
            steps += (taken := change_of(draft, {}).steps)
            live = _after(live, taken)

    # Each route is planned as if its share of the deadline were the whole.
    before = {flow.id: live.promises[flow.id] for flow in flows}
    shares = {name: max(promised_delay(p), _half(p.flow)) for name, p in before.items()}
    hurried = {name: _within(p, shares[name]) for name, p in before.items()}
    leaving = old.routes[node][1], node
    draft = Draft(
        new, replace(live, promises={**live.promises, **hurried}, kept=live.kept | {leaving}), timer
    )
    rest = [replace(f, deadline_slots=f.deadline_slots - shares[f.id]) for f in flows]
    if min(flow.deadline_slots for flow in rest) < 1 or fit(draft, rest):
        return Change()
    change = change_of(draft, {})
    for step in change.steps:
        own = {n: replace(p, flow=before[n].flow) for n, p in step.promises.items() if n in before}
        steps.append(replace(step, promises={**step.promises, **own}))
        before |= own
    admitted = {f.id: _held(replace(change.admitted[f.id], flow=f), before[f.id]) for f in flows}
    return Change(steps=tuple(steps), admitted=admitted)


def _half(flow: Flow) -> int:
    return flow.deadline_slots // 2


def _within(promise: Promise, slots: int) -> Promise:
    return replace(promise, flow=replace(promise.flow, deadline_slots=slots))


def _grant_sooner(draft: Draft, flows: Sequence[Flow]) -> None:
    """Take the tables that these SLAs would need with half of their deadlines."""
    fit(draft, [replace(flow, deadline_slots=max(1, _half(flow))) for flow in flows])


def _lower_bounds(draft: Draft, flows: Sequence[Flow]) -> None:
    """Let their budgets fall to those tables, and reserve enough to pass their bursts in time."""

    def rate_for(stream: Stream) -> int:
        flow, rate = stream.flow, draft.reservation(stream).rate_bits
        steady = steady_budgets(draft.network, draft.cell, flow, rate, down=stream.down)
        # The node's uplink will have other slots, so no wait counts on being aligned with it.
        gaps = (draft.grants(link).gap for link in stream.links)
        waits = [max(pair) for pair in zip(steady, gaps, strict=True)]
        return least_rate(stream.traffic, waits, flow.deadline_slots - _half(flow)) or rate

    streams = [stream for flow in flows for stream in draft.streams_of(flow.id)]
    migration = Migration(draft, streams, {stream: rate_for(stream) for stream in streams})
    migration.reach({})
    migration.finish({})


def _after(live: Live, steps: Sequence[Step]) -> Live:
    cells = {switch.new.parent: switch.new for step in steps for switch in step.switches}
    promises = {name: promise for step in steps for name, promise in step.promises.items()}
    return replace(live, cells={**live.cells, **cells}, promises={**live.promises, **promises})


def _held(promise: Promise, before: Promise) -> Promise:
    slots = promised_delay(before)
    up, down = (own and replace(own, lag_slots=slots) for own in (promise.uplink, promise.downlink))
    return replace(promise, uplink=up, downlink=down, replaced=(before,))
