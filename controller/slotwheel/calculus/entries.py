"""A switch, once its slot is named, as the entries that the cell runs."""

from typing import NamedTuple

from slotwheel.model import Cell, CellEntry
from slotwheel.model.live import Switch


class Timed(NamedTuple):
    entries: tuple[CellEntry, ...]
    # The switch is over as this slot begins.
    end_slot: int


def timed(switch: Switch, earliest_slot: int) -> Timed:
    """From the first safe slot at or after `earliest_slot`. The last entry is the new cell."""
    start = min(switch.starts, key=lambda start: (start.slot - earliest_slot) % switch.period)
    slot = earliest_slot + (start.slot - earliest_slot) % switch.period
    drain, entries = switch.drain or switch.new, []
    if bridge := start.bridge:
        shift = -slot % len(bridge)  # Tables are indexed by the global slot.
        table = bridge[shift:] + bridge[:shift]
        ways = (
            {s: own for s, own in way.items() if s in table}
            for way in (drain.slices, drain.downlink_slices)
        )
        entries.append(CellEntry(slot, Cell(drain.parent, table, *ways)))
        slot += len(bridge)
    end_slot = slot + switch.drain_slots
    if switch.drain is not None and end_slot > slot:
        entries.append(CellEntry(slot, drain))
        slot = end_slot
    return Timed((*entries, CellEntry(slot, switch.new)), end_slot)
