"""Which slots a cell's next table may give to whom: pins, half duplex and the length limit."""

from dataclasses import dataclass, field
from functools import lru_cache
from math import ceil, gcd, lcm

from slotwheel.model import Network
from slotwheel.switching.backlog import Offsets, shortest_cycle
from slotwheel.switching.draft import Draft, DraftCell

# Tables on a pinned route have lengths that divide this, so that the route can be replayed.
PINNED_CYCLE = 5040

# Slots that recur: a period, and the offsets within it.
Pattern = tuple[int, Offsets]


@dataclass(frozen=True)
class Room:
    longest: int
    pins: dict[Pattern, str] = field(default_factory=dict)
    # When the parent sends, so that nobody may send to it.
    closed: tuple[Pattern, ...] = ()
    # When each sender receives, so that it cannot send.
    busy: dict[str, tuple[Pattern, ...]] = field(default_factory=dict)
    # The share of all slots that a sender has yet to find for receiving.
    spared: dict[str, float] = field(default_factory=dict)

    @property
    def is_open(self) -> bool:
        return not (self.pins or self.closed or self.busy)

    @property
    def pin_period(self) -> int:
        return lcm(*(period for period, _ in self.pins))

    @property
    def duplex_periods(self) -> set[int]:
        groups = (self.closed, *self.busy.values())
        return {period for patterns in groups for period, _ in patterns}

    def pinned_slots(self, length: int) -> dict[int, str]:
        """`length` is a multiple of `pin_period`."""
        return {
            slot: sender
            for (period, offsets), sender in self.pins.items()
            for offset in offsets
            for slot in range(offset, length, period)
        }

    def most_grants(self, sender: str, length: int) -> int:
        spared = ceil(self.spared.get(sender, 0) * length)
        return length - len(self.barred(sender, length)) - spared

    def barred(self, sender: str, length: int) -> frozenset[int]:
        return slots_met(self.closed + self.busy.get(sender, ()), length)


@lru_cache(maxsize=1 << 10)
def slots_met(patterns: tuple[Pattern, ...], length: int) -> frozenset[int]:
    """The positions of a table of `length` that sooner or later fall on one of the patterns."""
    met: set[int] = set()
    for period, offsets in patterns:
        common = gcd(period, length)
        for phase in {offset % common for offset in offsets}:
            met.update(range(phase, length, common))
    return frozenset(met)


def room_in(draft: Draft, cell: DraftCell, *, by_parity: bool = False, push: str = "") -> Room:
    """What the cell must respect.

    A half-duplex node's own cell switches before its parent's, so it avoids both the live and the
    drafted slots of its uplink, while the parent's cell avoids only the drafted ones of the node.
    `by_parity` also keeps each such node to receiving in every other slot, which leaves both cells
    free to change later. The sender `push` is to make way, so only its pins count.
    """
    network = draft.network
    links = cell.used_links()
    pins = {(pin.period, pin.offsets): link.sender for link in links for _, pin in link.pinned}
    closed: list[Pattern] = []
    if takes_turns(network, cell.parent):
        above = draft.cell(network.routes[cell.parent][1])
        for table, grants in ((above.old.table, above.old_grants), (above.table, above.grants)):
            if cell.parent in grants:
                closed.append(shortest_cycle(len(table), grants[cell.parent]))
        if by_parity:
            closed.append((2, (1 - _receiving_parity(network, cell.parent),)))
    busy = {}
    for link in links:
        if takes_turns(network, link.sender):
            below = draft.cell(link.sender)
            patterns = [*room_in(draft, below).pins] if link.sender == push else receiving(below)
            if by_parity:
                patterns.append((2, (_receiving_parity(network, link.sender),)))
            busy[link.sender] = tuple(patterns)
    return Room(network.table_limit(cell.parent), pins, tuple(closed), busy)


def receiving(cell: DraftCell) -> list[Pattern]:
    slots = tuple(slot for slot, sender in enumerate(cell.table) if sender is not None)
    return [shortest_cycle(len(cell.table), slots)] if slots else []


def takes_turns(network: Network, name: str) -> bool:
    """Whether `name` is a node that both sends and receives, but never at once."""
    node = network.by_id.get(name)
    return node is not None and node.parent is not None and network.is_half_duplex(name)


def _receiving_parity(network: Network, node: str) -> int:
    parent = network.routes[node][1]
    if takes_turns(network, parent):
        return 1 - _receiving_parity(network, parent)
    # A parent that can always listen hears half its children in each half of the slots.
    return network.children[parent].index(node) % 2
