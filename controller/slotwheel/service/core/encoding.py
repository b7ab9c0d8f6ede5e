"""Cells as messages. Each goes into many configs, so it is encoded once."""

from collections import defaultdict, deque
from functools import cached_property

from slotwheel.model import Cell
from slotwheel_agent.wire import entry_message
from slotwheel_api.v1.schedule_pb2 import Entry

IDLE = entry_message(0, (None,), {})
# For each parent: enough for what is on the air, a switch, and what is just past.
_KEPT = 8


def share(cell: Cell, sender: str) -> Cell:
    """The cell as one sender sees it: other senders' slots are idle."""
    if sender not in cell.table:
        return Cell(cell.parent)
    table = tuple([name if name == sender else None for name in cell.table])
    slices = cell.slices.get(sender)
    return Cell(cell.parent, table, {sender: slices} if slices else {})


class Encoded:
    """The messages have no `from_slot`, and must not be changed."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self._shares: dict[str, Entry] = {}

    @cached_property
    def whole(self) -> Entry:
        return entry_message(0, self.cell.table, self.cell.slices)

    def share(self, sender: str) -> Entry:
        if sender not in self._shares:
            mine = share(self.cell, sender)
            self._shares[sender] = entry_message(0, mine.table, mine.slices)
        return self._shares[sender]


class Encodings:
    def __init__(self) -> None:
        self._recent: dict[str, deque[Encoded]] = defaultdict(lambda: deque(maxlen=_KEPT))

    def of(self, cell: Cell) -> Encoded:
        recent = self._recent[cell.parent]
        for known in recent:
            if known.cell is cell:
                return known
        recent.appendleft(Encoded(cell))
        return recent[0]
