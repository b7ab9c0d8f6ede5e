"""Free the slices of SLAs, and of earlier terms, whose last data has been delivered."""

from slotwheel.admission import Request
from slotwheel.model.live import Change, Promise
from slotwheel.service.core.context import Context, Held
from slotwheel.service.core.effects import Job
from slotwheel.service.core.jobs.rollout import roll_out


def _delivered(context: Context, horizon: int) -> tuple[list[str], list[str], int]:
    """The SLAs, and the earlier terms, whose last data is due by then, and the slot of the last."""
    ledger = context.ledger
    ended, replaced, last_slot = list[str](), list[str](), 0
    undecided = ledger.undecided()
    for name, contract in ledger.unsettled_contracts().items():
        if name in undecided or (promise := ledger.promises.get(name)) is None:
            continue
        if ledger.keeps_its_room(contract.sla):
            continue
        stopped = contract.state in ("ended", "degraded")
        spans = contract.spans if stopped else contract.spans[:-1]
        if stopped or (promise.replaced and promise.flow == contract.flow):
            clear = max((span.clear_slot or 0 for span in spans), default=0)
            if not stopped and (moved := contract.spans[-1].held_until_slot):
                clear = moved  # The old route is empty by then.
            if clear <= horizon:
                (ended if stopped else replaced).append(name)
                last_slot = max(last_slot, clear)
    return ended, replaced, last_slot


def retire(context: Context, horizon: int) -> Job[None]:
    """Data that is delivered by the slot `horizon` counts as gone."""
    ledger, failed = context.ledger, Held()
    ended, replaced, last_slot = _delivered(context, horizon)
    for _ in range(2):
        held = context.held() | failed
        context.cells_to_free &= ledger.network.by_id.keys()
        cells_to_free = [
            p for p in sorted(context.cells_to_free - held.keys()) if _has_leftovers(context, p)
        ]
        context.cells_to_free &= held.keys() | cells_to_free
        if not (ended or replaced or cells_to_free):
            return
        request = Request(ended=ended, superseded=replaced, cells_to_free=cells_to_free)
        change: Change = yield context.solve(request, held)
        context.cells_to_free -= set(cells_to_free)
        context.cells_to_free |= {
            p for n in (*ended, *replaced) for p in _cells_of(ledger.promises[n]) if p in held
        }
        # Whatever is planned next may use the freed room, so it too must wait for that data.
        ledger.settle_at(last_slot)
        failed = (yield from roll_out(context, change)).held
        context.may_recover = True
        ended, replaced = [], []
        if not failed:
            return


def _cells_of(promise: Promise) -> set[str]:
    return {parent for terms in (promise, *promise.replaced) for parent in terms.route}


def _has_leftovers(context: Context, parent: str) -> bool:
    promises, cell = context.ledger.promises, context.ledger.cell(parent)
    # A migration that is given up may leave grants to devices that never got a slice.
    served = cell.slices.keys() | cell.downlink_slices.keys()
    if set(cell.table).difference(served, context.ledger.network.children[parent], [None]):
        return True
    for sender, slices in (*cell.slices.items(), *cell.downlink_slices.items()):
        for name in slices:
            if (promise := promises.get(name)) is None:
                return True
            if not any(
                (parent, sender)
                in zip(terms.route, (terms.flow.device, *terms.route), strict=False)
                for terms in (promise, *promise.replaced)
            ):
                return True
    return False
