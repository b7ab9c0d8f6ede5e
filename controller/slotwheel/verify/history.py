"""A timeline's cells, looked up by slot."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from operator import itemgetter

from slotwheel.model import Cell, CellEntry
from slotwheel.verify.demand import Demand, slices_in
from slotwheel.verify.links import NO_GRANTS, GrantIndex, Grants, Hop

# A link's service from each of these slots on.
Changes = list[tuple[int, Hop]]


class History:
    def __init__(self, entries: Iterable[CellEntry], unusable_bits: int) -> None:
        by_start: dict[str, dict[int, Cell]] = {}
        for entry in sorted(entries, key=lambda entry: entry.from_slot):
            # An entry that another replaces in its own first slot was never on the air.
            by_start.setdefault(entry.cell.parent, {})[entry.from_slot] = entry.cell
        self.parents = tuple(by_start)
        self._unusable_bits = unusable_bits
        self._starts = {parent: list(cells) for parent, cells in by_start.items()}
        self._cells = {parent: list(cells.values()) for parent, cells in by_start.items()}
        # Each link's grants, and each SLA's slice on it, from the slots in which they change.
        self._grants: dict[tuple[str, str], list[tuple[int, Grants]]] = defaultdict(list)
        self._slices: dict[tuple[str, str, bool], dict[str, list[tuple[int, int]]]] = {}
        # The senders whose slices each entry changes, by parent and slot.
        self.changed: dict[tuple[str, int], set[str]] = defaultdict(set)
        index = GrantIndex()
        for parent, cells in by_start.items():
            last, granted = Cell(parent), dict[str, Grants]()
            for slot, cell in cells.items():
                if cell.table != last.table:
                    granted = self._note_grants(parent, slot, granted, index.read(cell.table))
                for down in (False, True):
                    self._note_slices(slot, last, cell, down)
                last = cell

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

    def hop_changes(self, demand: Demand, sender: str, parent: str, start: int) -> Changes:
        """An SLA's service on one link at `start`, and at each later slot where it changes."""
        grants = self._grants.get((parent, sender), [])
        slices = self._slices.get((parent, sender, demand.down), {}).get(demand.id, [])
        grants = grants[max(0, bisect_right(grants, start, key=itemgetter(0)) - 1) :]
        own, bits = NO_GRANTS, 0
        changes: Changes = [(start, (own, bits))]
        events: list[tuple[int, Grants | int]] = [*grants, *slices]
        for slot, what in sorted(events, key=itemgetter(0)):
            if isinstance(what, Grants):
                own = what
            else:
                bits = max(0, what - self._unusable_bits)
            if slot <= changes[-1][0]:
                changes[-1] = changes[-1][0], (own, bits)
            else:
                changes.append((slot, (own, bits)))
        return changes

    def _note_grants(
        self, parent: str, slot: int, old: Mapping[str, Grants], new: dict[str, Grants]
    ) -> dict[str, Grants]:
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
