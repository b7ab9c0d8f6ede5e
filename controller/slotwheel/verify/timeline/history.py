"""A timeline's cells, looked up by slot."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping
from operator import itemgetter

from slotwheel.model import Cell, CellEntry
from slotwheel.verify.demand import OneWayDemand, slices_in
from slotwheel.verify.links import NO_GRANTS, GrantCycle, GrantIndex, Hop
from slotwheel.verify.timeline.series import DAWN, NEVER, Series, index_at

# A link's service from each of these slots on.
Changes = Series[Hop]


class CellHistory:
    def __init__(self, entries: Iterable[CellEntry]) -> None:
        by_start: dict[str, dict[int, Cell]] = {}
        for entry in sorted(entries, key=lambda entry: entry.from_slot):
            # An entry that another replaces in its own first slot was never on the air.
            by_start.setdefault(entry.cell.parent, {})[entry.from_slot] = entry.cell
        self.entries = {parent: list(cells.items()) for parent, cells in by_start.items()}
        # Each link's grants, and each SLA's slice on it, from the slots in which they change.
        self._grants: dict[tuple[str, str], Series[GrantCycle]] = defaultdict(list)
        self._slices: dict[tuple[str, str, bool], dict[str, Series[int]]] = {}
        # The senders whose service each entry changes, by parent and slot, and the other way round.
        self.changed: dict[tuple[str, int], set[str]] = defaultdict(set)
        self.changed_in: dict[tuple[str, str], list[int]] = defaultdict(list)
        index = GrantIndex()
        for parent, cells in self.entries.items():
            last, granted = Cell(parent), dict[str, GrantCycle]()
            for slot, cell in cells:
                if cell.table != last.table:
                    granted = self._note_grants(parent, slot, granted, index.read(cell.table))
                for down in (False, True):
                    self._note_slices(slot, last, cell, down)
                for sender in self.changed[parent, slot]:
                    self.changed_in[sender, parent].append(slot)
                last = cell
        self._cells = {p: [(DAWN, Cell(p)), *cells] for p, cells in self.entries.items()}

    def cells(self, parent: str) -> Series[Cell]:
        """A cell is idle until its first entry."""
        return self._cells.get(parent) or [(DAWN, Cell(parent))]

    def next_entry(self, parent: str, slot: int) -> int:
        """The first slot from `slot` on in which the cell begins an entry."""
        cells = self.cells(parent)
        number = bisect_left(cells, slot, key=itemgetter(0))
        return cells[number][0] if number < len(cells) else NEVER

    def is_bridging(self, parent: str, start: int, end: int, cut: int) -> bool:
        """Whether these slots lie in a table that ran once through, or would have but for `cut`."""
        cells = self.cells(parent)
        first, cell = cells[index_at(cells, start)]
        stop, once = self.next_entry(parent, start + 1), first + len(cell.table)
        return end <= stop and (stop == once or cut <= stop < once)

    def hop_changes(self, demand: OneWayDemand, sender: str, parent: str, start: int) -> Changes:
        """An SLA's service on one link at `start`, and at each later slot where it changes."""
        grants = self._grants.get((parent, sender), [])
        slices = self._slices.get((parent, sender, demand.down), {}).get(demand.id, [])
        own, bits = NO_GRANTS, 0
        changes: Changes = [(start, (own, bits))]
        events: Series[GrantCycle | int] = [*grants[index_at(grants, start) :], *slices]
        for slot, what in sorted(events, key=itemgetter(0)):
            if isinstance(what, GrantCycle):
                own = what
            else:
                bits = max(0, what)
            if slot <= changes[-1][0]:
                changes[-1] = changes[-1][0], (own, bits)
            else:
                changes.append((slot, (own, bits)))
        return changes

    def _note_grants(
        self, parent: str, slot: int, old: Mapping[str, GrantCycle], new: dict[str, GrantCycle]
    ) -> dict[str, GrantCycle]:
        for sender in old.keys() | new.keys():
            if old.get(sender) is not new.get(sender):
                self._grants[parent, sender].append((slot, new.get(sender, NO_GRANTS)))
                self.changed[parent, slot].add(sender)
        return new

    def _note_slices(self, slot: int, last: Cell, cell: Cell, down: bool) -> None:
        old, new = slices_in(last, down=down), slices_in(cell, down=down)
        for sender in old.keys() | new.keys():
            was, now = old.get(sender, {}), new.get(sender, {})
            if was is not now and was != now:
                self.changed[cell.parent, slot].add(sender)
                own = self._slices.setdefault((cell.parent, sender, down), {})
                for name in {name for name, _ in was.items() ^ now.items()}:
                    own.setdefault(name, []).append((slot, now.get(name, 0)))
