"""Whether a promise, if every link honours it, keeps its SLA on time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from slotwheel.model import Cell, Flow, Network
from slotwheel.model.live import Promise
from slotwheel.verify.plan import verify_cells


class PromiseJudge:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._proven_pins: set[tuple[object, ...]] = set()

    def faults(self, past: Promise | None, promise: Promise) -> Iterator[str]:
        """`past` is the same promise before the change, or None if its data is yet to start."""
        flow = promise.flow
        hops = len(self._network.routes.get(flow.node, ()))
        if sorted((len(promise.allowances), len(promise.pins))) != [0, hops] or not hops:
            yield f"SLA {flow.id!r} needs either an allowance or a pin on each link"
            return
        if promise.reserved_bits < flow.rate_bits or promise.lag_slots < 0:
            yield f"SLA {flow.id!r} has less reserved than it may use"
            return
        if promise.delay_bound_slots > flow.deadline_slots:
            yield (
                f"SLA {flow.id!r} could take {promise.delay_bound_slots} slots, "
                f"past its deadline of {flow.deadline_slots}"
            )
        if past is not None and not _continues(past, promise):
            yield f"the promise of SLA {flow.id!r} forgets data that is on its way"
        same_traffic = past is not None and _traffic(past.flow) == _traffic(flow)
        if promise.pins and not same_traffic and not self._pins_suffice(promise):
            yield f"the pinned grants of SLA {flow.id!r} do not meet its delay bound"

    def _pins_suffice(self, promise: Promise) -> bool:
        """Replay the SLA on its pins alone. More grants or larger slices never delay it."""
        flow = replace(promise.flow, deadline_slots=promise.pinned_delay_slots)
        key = (_traffic(flow), flow.deadline_slots, promise.pins)
        if key in self._proven_pins:
            return True
        cells = []
        for parent, sender, pin in zip(promise.route, promise.senders, promise.pins, strict=True):
            offsets = set(pin.offsets)
            table = tuple(sender if slot in offsets else None for slot in range(pin.period))
            cells.append(Cell(parent, table, {sender: {flow.id: pin.slice_bits}}))
        if not verify_cells(self._network, [flow], cells, exact=False).ok:
            return False
        self._proven_pins.add(key)
        return True


def handover_faults(promise: Promise, pause_slots: int) -> Iterator[str]:
    """At worst, new data waits at its source until all data of the earlier terms is delivered."""
    for terms in promise.replaced:
        # From another device, new data could get ahead of old data in a queue that they share.
        behind = (terms.route, terms.senders) == (promise.route, promise.senders)
        if pause_slots + (promise.lag_slots if behind else 0) < terms.delay_bound_slots:
            yield f"the new terms of SLA {promise.flow.id!r} start too soon after the old"


def fading_faults(before: Sequence[Promise], after: Sequence[Promise]) -> Iterator[str]:
    """Later terms count on the bound that earlier ones had at the handover."""
    for old, new in zip(before, after, strict=True):
        if new.delay_bound_slots > old.delay_bound_slots:
            yield f"the earlier terms of SLA {new.flow.id!r} would hold up the later ones"


def _traffic(flow: Flow) -> tuple[int, int]:
    return flow.rate_bits, flow.burst_bits


def _continues(past: Promise, promise: Promise) -> bool:
    """Allowances are high-water marks, and nothing else that the argument rests on may move."""

    def basis(terms: Promise) -> tuple[object, ...]:
        path = terms.route, terms.senders, len(terms.allowances)
        return path, terms.reserved_bits, terms.pins, terms.lag_slots

    if basis(past) != basis(promise):
        return False
    if _traffic(past.flow) == _traffic(promise.flow):
        if promise.pinned_delay_slots < past.pinned_delay_slots:
            return False
    elif promise.flow.burst_bits < past.flow.burst_bits or promise.pins:
        return False
    return all(old <= new for old, new in zip(past.allowances, promise.allowances, strict=True))
