"""Prove a change that ends with a node taking another parent, in one slot and under traffic.

Its steps are proven on the old network. Each SLA that it admits is then held at its source for its
lag, and the move comes at the end of that. So the old route must deliver everything within the lag,
and every promise must hold on the new network, on the cells that the steps leave.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from slotwheel.model import Network, Sla
from slotwheel.model.live import Change, Live, Promise
from slotwheel.verify.change import prove, refuse
from slotwheel.verify.change.promises import is_delivered_within
from slotwheel.verify.change.switches import reservations_of
from slotwheel.verify.tree import NetworkTree


def prove_move(old: Network, new: Network, live: Live, change: Change, slas: Sequence[Sla]) -> None:
    """Raise `ProofError` unless every promise is kept. `slas` hold the terms of them all."""
    prove(old, live, replace(change, admitted={}), slas)
    cells = dict(live.cells)
    promises = {name: each for name, each in live.promises.items() if name not in change.dropped}
    for step in change.steps:
        cells |= {switch.new.parent: switch.new for switch in step.switches}
        promises |= step.promises
    tree = NetworkTree(old)
    for name, promise in change.admitted.items():
        refuse(_hold_faults(tree, live, promises.get(name), promise))
        promises[name] = replace(promise, replaced=())
    prove(new, replace(live, cells=cells, promises=promises), Change(), slas, reloaded=True)


def _hold_faults(
    tree: NetworkTree, live: Live, before: Promise | None, promise: Promise
) -> Iterator[str]:
    name = promise.flow.id
    lags = {own.lag_slots for _, own in reservations_of(promise)}
    if before is None or before.replaced or promise.replaced != (before,):
        yield f"the promise of SLA {name!r} forgets data that is on its way"
    elif len(lags) != 1 or not is_delivered_within(tree, before, min(lags)):
        yield f"SLA {name!r} could still have data on its old route when its node moves"
    if promise.pinned_delay_slots:
        yield f"SLA {name!r} needs a budget on each link"
    if not live.undecided.isdisjoint(promise.route):
        yield f"SLA {name!r} crosses a cell whose table is not known"
