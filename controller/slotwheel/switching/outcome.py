"""What is live after a change, of which any part may have failed."""

from collections.abc import Collection
from dataclasses import replace

from slotwheel.model.live import Change, Live, Promise


def outcome(
    live: Live,
    change: Change,
    switched: Collection[str] | None = None,
    unknown: Collection[str] = (),
) -> Live:
    """The state once the cells `switched` have switched, or all of them if that is None.

    A new SLA is left out, and a changed one keeps its old terms, unless its whole route is ready.
    An `unknown` cell keeps its old table here, but the promises hold under either. Hold that cell
    and its half-duplex neighbours until the truth is known, then put it in `cells`.
    """
    planned = {switch.parent: switch.new for switch in change.switches}
    done = set(planned if switched is None else switched)
    cells = {**live.cells, **{parent: new for parent, new in planned.items() if parent in done}}
    cells = {parent: cell for parent, cell in cells.items() if any(cell.table) or cell.slices}
    for parent in change.gone:
        cells.pop(parent, None)
    missed = planned.keys() - done
    if not missed:
        return Live(cells, change.promises)

    untouched = missed - set(unknown)
    admitted = set(change.admitted)
    promises = {}
    for name, after in change.promises.items():
        before = live.promises.get(name)
        if name not in admitted:
            promises[name] = _spend_less(after, live.promises[name], untouched)
        elif missed.isdisjoint(after.route):
            promises[name] = after
        elif before is not None and len(after.replaced) > len(before.replaced):
            kept = replace(after.replaced[-1], replaced=after.replaced[:-1])
            promises[name] = _spend_less(kept, before, untouched)
        elif before is not None:
            promises[name] = _spend_less(after, before, untouched)  # a renewal needs no switch
    return Live(cells, promises)


def _spend_less(after: Promise, before: Promise, untouched: set[str]) -> Promise:
    """Take back what the change added to allowances in cells that it never reached."""
    if after.allowances == before.allowances:
        return after
    hops = zip(after.route, before.allowances, after.allowances, strict=True)
    return replace(
        after, allowances=tuple(old if cell in untouched else new for cell, old, new in hops)
    )
