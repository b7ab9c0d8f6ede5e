"""Free the grants and slices of SLAs that have ended."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

from slotwheel.model import Cell, Network
from slotwheel.model.live import Change, Live, Promise, Switch


def retire(
    network: Network,
    live: Live,
    ids: Iterable[str],
    *,
    replaced: Iterable[str] = (),
    held: Mapping[str, str] | None = None,
) -> Change:
    """Drop the SLAs `ids`, and the earlier terms of the SLAs `replaced`.

    Call it only once their last data is delivered. It also sweeps up whatever else no promise
    needs, such as what an aborted batch left. A `held` cell is swept by a later call.
    No other SLA loses a grant or a bit, so every switch is safe in any slot.
    """
    ended, renewed = set(ids), set(replaced)
    promises = {
        name: replace(promise, replaced=()) if name in renewed else promise
        for name, promise in live.promises.items()
        if name not in ended
    }
    needed = _needed_slices(promises.values())
    switches = []
    for parent, cell in live.cells.items():
        if parent in network.by_id and parent not in (held or ()):
            swept = _sweep(cell, needed.get(parent, {}))
            if swept != cell:
                switches.append(Switch(cell, swept))
    return Change(promises=promises, steps=(tuple(switches),) if switches else ())


def _needed_slices(promises: Iterable[Promise]) -> dict[str, dict[str, set[str]]]:
    needed: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for promise in promises:
        for terms in (promise, *promise.replaced):
            for parent, sender in zip(terms.route, terms.senders, strict=True):
                needed[parent][sender].add(terms.flow.id)
    return needed


def _sweep(cell: Cell, needed: Mapping[str, set[str]]) -> Cell:
    if not needed:
        return Cell(cell.parent)
    table = tuple(sender if sender in needed else None for sender in cell.table)
    slices = {
        sender: {name: bits for name, bits in shares.items() if name in needed[sender]}
        for sender, shares in cell.slices.items()
        if sender in needed
    }
    return Cell(cell.parent, table, slices)
