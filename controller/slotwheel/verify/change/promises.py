"""Whether a promise covers its SLA, keeps it on time, and follows from the promise before."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from operator import lt

from slotwheel.model import Flow, Sla
from slotwheel.model.live import Promise, Reservation
from slotwheel.verify.change.switches import (
    OnAir,
    links_of,
    losses_of,
    reservations_of,
)
from slotwheel.verify.demand import demands_of, device_rates
from slotwheel.verify.links import Hop
from slotwheel.verify.loss import Pipe, tail
from slotwheel.verify.proof import too_often
from slotwheel.verify.tree import NetworkTree


def terms_faults(tree: NetworkTree, promise: Promise, sla: Sla | None) -> Iterator[str]:
    """A promise states its SLA in slots and bits. No figure there may be the easier one."""
    flow = promise.flow
    if sla is None or (sla.id, sla.node, sla.device or sla.id) != (flow.id, flow.node, flow.device):
        yield f"the promise of SLA {flow.id!r} is for no SLA that was asked for"
        return
    for demand in demands_of(tree, sla):
        rate, burst = _traffic(flow, demand.down)
        if (
            rate < demand.rate_bits
            or burst < demand.burst_bits
            or flow.deadline_slots > demand.deadline_slots
            or flow.error_rate > demand.error_rate
        ):
            yield f"{demand.name} is promised less than it asked for"
    up_bits, down_bits = tree.grant_bits(device_rates(tree, sla))
    if flow.link_bits > up_bits or flow.downlink_bits > down_bits:
        yield f"the promise of SLA {flow.id!r} overstates its device's link"


def fits_device(tree: NetworkTree, flow: Flow, up_bits: int, down_bits: int) -> bool:
    """Whether these bits fit a grant of the link that `terms_faults` has checked."""
    network = tree.network
    if up_bits > flow.link_bits or down_bits > flow.downlink_bits:
        return False
    if network.uplink_share is not None or not up_bits or not down_bits:
        return True
    used = Fraction(up_bits, flow.link_bits) + Fraction(down_bits, flow.downlink_bits)
    return (1 - used) * (network.slot_ns - network.guard_ns) >= network.turnaround_ns


def is_eased(before: Promise, after: Promise) -> bool:
    """Whether a step changes a figure that `terms_faults` checked, in the easy direction."""
    old, new = before.flow, after.flow
    return (
        new.deadline_slots > old.deadline_slots
        or new.error_rate > old.error_rate
        or new.link_bits > old.link_bits
        or new.downlink_bits > old.downlink_bits
    )


def is_renewal(before: Promise, promise: Promise) -> bool:
    """Whether nothing differs that the delay depends on."""
    old = before.flow
    flow = replace(promise.flow, utility=old.utility, duration_slots=old.duration_slots)
    return replace(promise, flow=replace(flow, preemptible=old.preemptible)) == before


def start_faults(
    tree: NetworkTree, before: Promise | None, promise: Promise, pause_slots: int
) -> Iterator[str]:
    """At worst, new data waits at its source until all data of the earlier terms is delivered."""
    name = promise.flow.id
    if promise.pinned_delay_slots:
        yield f"SLA {name!r} needs a budget on each link"
    if promise.replaced != (_all_terms(before) if before else ()):
        yield f"the promise of SLA {name!r} forgets data that is on its way"
    lag = min((own.lag_slots for _, own in reservations_of(promise)), default=0)
    for terms in promise.replaced:
        if set(links_of(terms)).isdisjoint(links_of(promise)):
            continue
        # From another device, new data could get ahead of old data in a queue that they share.
        slots = pause_slots + (lag if links_of(terms) == links_of(promise) else 0)
        if not is_delivered_within(tree, terms, slots):
            yield f"the new terms of SLA {name!r} start too soon after the old"


def is_delivered_within(tree: NetworkTree, terms: Promise, slots: int) -> bool:
    return slots >= _bound(terms) and _late_share(tree, terms, slots) <= terms.flow.error_rate


def step_faults(
    tree: NetworkTree, air: OnAir, before: Promise, after: Promise, wait_slots: int
) -> Iterator[str]:
    """Terms are in order of age, and the oldest may have been retired."""
    name, earlier, later = before.flow.id, _all_terms(before), _all_terms(after)
    if len(later) > len(earlier):
        yield f"SLA {name!r} has new terms that were not admitted"
        return
    for past, terms in zip(earlier[len(earlier) - len(later) :], later, strict=True):
        if faults := list(bound_faults(tree, terms)):
            yield from faults
            continue
        if terms is not later[-1] and _bound(terms) > _bound(past):
            yield f"the earlier terms of SLA {name!r} would hold up the later ones"
        if past.pinned_delay_slots and not air.is_untouched(terms):
            yield f"SLA {name!r} loses a grant or a slice that it must keep"
        # Queues that other terms share, or whose service is not known, are not shown to drain.
        may_drain = len(earlier) == 1 and not any(parent in air.undecided for parent in past.route)
        if _follows(tree, air, past, terms, wait_slots if may_drain else 0):
            yield from air.faults(terms, past)
        else:
            yield f"the promise of SLA {name!r} forgets data that is on its way"


def _all_terms(promise: Promise) -> tuple[Promise, ...]:
    return (*promise.replaced, replace(promise, replaced=())) if promise.replaced else (promise,)


def _traffic(flow: Flow, down: bool) -> tuple[int, int]:
    if down:
        return flow.downlink_rate_bits, flow.downlink_burst_bits
    return flow.rate_bits, flow.burst_bits


def _delay(flow: Flow, down: bool, own: Reservation) -> int:
    return own.lag_slots + sum(own.budgets) + -(-_traffic(flow, down)[1] // own.rate_bits) - 1


def _bound(promise: Promise) -> int:
    delays = [_delay(promise.flow, down, own) for down, own in reservations_of(promise)]
    return max([*delays, promise.pinned_delay_slots])


def _late_share(tree: NetworkTree, promise: Promise, within_slots: int) -> float:
    """The worse direction's bound on the share that lost grants make take longer than this."""
    losses, shares = losses_of(tree, promise), [0.0]
    for down, own in reservations_of(promise) if losses else ():
        pipes = tuple(
            Pipe(loss, own.rate_bits, budget, own.rate_bits * budget)
            for loss, budget in zip(losses, own.budgets, strict=True)
        )
        traffic, slots = _traffic(promise.flow, down), within_slots - own.lag_slots
        shares.append(tail(*traffic, slots, pipes[::-1] if down else pipes).share)
    return max(shares)


def bound_faults(tree: NetworkTree, promise: Promise) -> Iterator[str]:
    flow, ways = promise.flow, dict(reservations_of(promise))
    if flow.node not in tree.nodes or promise.route != tree.route(flow.node):
        yield f"SLA {flow.id!r} is promised a route that the network does not have"
        return
    if promise.pinned_delay_slots and not tree.network.alignment:
        yield f"SLA {flow.id!r} rests on phases, and alignment is off"
    if promise.pinned_delay_slots and tree.unusable_bits:
        yield f"SLA {flow.id!r} has nothing reserved for whole packets"
    if promise.pinned_delay_slots and losses_of(tree, promise):
        yield f"SLA {flow.id!r} has nothing reserved for lost grants"
    for down in (False, True):
        rate, own = _traffic(flow, down)[0], ways.get(down)
        if own is None:
            if rate and not promise.pinned_delay_slots:
                yield f"SLA {flow.id!r} needs a budget on each link"
        elif (
            len(own.budgets) != len(promise.route)
            or own.rate_bits < max(1, rate)
            or own.lag_slots < 0
            or min(own.budgets) < 1
        ):
            yield f"SLA {flow.id!r} has less reserved than it may use"
            return
    if (slots := _bound(promise)) > flow.deadline_slots:
        yield (
            f"SLA {flow.id!r} could take {slots} slots, past its deadline of {flow.deadline_slots}"
        )
    elif (share := _late_share(tree, promise, flow.deadline_slots)) > flow.error_rate:
        yield too_often(f"SLA {flow.id!r}", share, flow.error_rate)


def _follows(tree: NetworkTree, air: OnAir, past: Promise, terms: Promise, wait_slots: int) -> bool:
    """Whether data that was sent under the past promise is covered by the later one too."""
    old, new = dict(reservations_of(past)), dict(reservations_of(terms))
    if (past.flow.id, links_of(past), old.keys()) != (terms.flow.id, links_of(terms), new.keys()):
        return False
    for down in (False, True):
        (old_rate, old_burst), (rate, burst) = _traffic(past.flow, down), _traffic(terms.flow, down)
        if rate != old_rate or burst < old_burst or (burst > old_burst and not new):
            return False
    for down in new:
        cells = [(air.switch(parent).old, sender) for parent, sender in links_of(terms)]
        hops = [air.hop(cell, sender, terms.flow.id, down=down) for cell, sender in cells]
        slots = _drain_slots(past.flow, down, hops, old[down], new[down])
        if slots is None or slots > wait_slots:
            return False
        is_stricter = new[down].rate_bits > old[down].rate_bits or any(
            map(lt, new[down].budgets, old[down].budgets)
        )
        losses = losses_of(tree, terms)
        if is_stricter and losses and not _has_cleared(past.flow, down, hops, losses, wait_slots):
            return False
    return terms.pinned_delay_slots == past.pinned_delay_slots


def _has_cleared(
    flow: Flow, down: bool, hops: Sequence[Hop], losses: Sequence[float], wait_slots: int
) -> bool:
    """Whether the mean surplus has had time for all that lost grants may have left on the route."""
    rate, burst = _traffic(flow, down)
    means = [
        (1 - loss) * grants.sustained_bits(bits)
        for loss, (grants, bits) in zip(losses, hops, strict=True)
    ]
    return (wait_slots + 1) * (min(means) - rate) > burst + rate * flow.deadline_slots


def _drain_slots(
    flow: Flow, down: bool, hops: Sequence[Hop], old: Reservation, new: Reservation
) -> int | None:
    """How long the links must serve the SLA as they do now before `new` holds."""
    sustained = [grants.sustained_bits(bits) for grants, bits in hops]
    if new.rate_bits > old.rate_bits:
        # The route must deliver all that is queued, and all that arrives meanwhile.
        (rate, burst), fastest = _traffic(flow, down), min(sustained)
        if fastest <= rate:
            return None
        owed = burst + rate * _delay(flow, down, old)
        latency = sum(grants.worst_wait(bits, fastest) for grants, bits in hops)
        return -(-(owed + fastest * latency) // (fastest - rate))

    periods = [grants.period for grants, _ in hops]
    slots = max(periods) if new.rate_bits < old.rate_bits else 0
    links = list(zip(old.budgets, new.budgets, sustained, periods, strict=True))
    excess, surplus = max(0, old.lag_slots - new.lag_slots), []
    for was, now, bits, period in links[::-1] if down else links:
        excess += max(0, was - now)
        if excess:  # Backlog from this link or an earlier one has to leave through it.
            surplus.append(bits - new.rate_bits)
            slots += period + 1
    if not excess:
        return slots
    return slots + -(-excess * new.rate_bits // min(surplus)) if min(surplus) > 0 else None
