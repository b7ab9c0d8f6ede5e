"""A timeline's cells, looked up by slot."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator

from slotwheel.model import Cell, CellEntry, Flow, Network
from slotwheel.verify.links import NO_GRANTS, GrantIndex, Grants, Hop, route_links


class History:
    def __init__(self, entries: Iterable[CellEntry]) -> None:
        by_start: dict[str, dict[int, Cell]] = {}
        for entry in sorted(entries, key=lambda entry: entry.from_slot):
            # An entry that another replaces in its own first slot was never on the air.
            by_start.setdefault(entry.cell.parent, {})[entry.from_slot] = entry.cell
        self.parents = tuple(by_start)
        self._starts = {parent: list(cells) for parent, cells in by_start.items()}
        self._cells = {parent: list(cells.values()) for parent, cells in by_start.items()}
        self._index = GrantIndex()
        self._grants: dict[int, dict[str, Grants]] = {}

    def stretches(
        self, parent: str, start: int | None = None, end: int | None = None
    ) -> Iterator[tuple[int, int | None, Cell]]:
        """Each entry of a cell with its first slot and its end, cut to `start` and `end`."""
        starts = self._starts.get(parent, [])
        first = 0 if start is None else max(0, bisect_right(starts, start) - 1)
        for number in range(first, len(starts)):
            since = starts[number] if start is None else max(start, starts[number])
            if end is not None and since >= end:
                return
            ends = [slot for slot in (*starts[number + 1 : number + 2], end) if slot is not None]
            yield since, min(ends, default=None), self._cells[parent][number]

    def hop_changes(self, sla: str, sender: str, parent: str, start: int) -> list[tuple[int, Hop]]:
        """An SLA's service on one link at `start`, and at each later slot where it changes."""
        changes: list[tuple[int, Hop]] = [(start, (NO_GRANTS, 0))]
        for since, _, cell in self.stretches(parent, start):
            hop = self._hop(cell, sender, sla)
            if since == start:
                changes[0] = start, hop
            elif hop != changes[-1][1]:
                changes.append((since, hop))
        return changes

    def last_hops(self, network: Network, flow: Flow) -> list[Hop]:
        return [
            self._hop(self._cells[parent][-1], sender, flow.id)
            if parent in self._cells
            else (NO_GRANTS, 0)
            for sender, parent in route_links(network, flow)
        ]

    def _hop(self, cell: Cell, sender: str, sla: str) -> Hop:
        if id(cell.table) not in self._grants:
            self._grants[id(cell.table)] = self._index.read(cell.table)
        slice_bits = cell.slices.get(sender, {}).get(sla, 0)
        return self._grants[id(cell.table)].get(sender, NO_GRANTS), max(0, slice_bits)
