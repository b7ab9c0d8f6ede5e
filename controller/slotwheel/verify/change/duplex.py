"""Within a step, any table of a cell may be on the air with any table of its neighbour."""

from collections.abc import Iterable, Iterator, Sequence

from slotwheel.model import Table
from slotwheel.model.live import Switch
from slotwheel.verify.change.switches import OnAir
from slotwheel.verify.structure import duplex_violation
from slotwheel.verify.tree import NetworkTree


def duplex_faults(
    tree: NetworkTree, air: OnAir, switches: Sequence[Switch], others: Iterable[str] = ()
) -> Iterator[str]:
    """For the nodes at either end of the switching cells' links, and for `others`."""
    nodes = set(others)
    for switch in switches:
        nodes.add(switch.new.parent)
        nodes.update(filter(None, switch.new.table))
        nodes.update(name for start in switch.starts for name in start.bridge if name)
    for node in sorted(nodes):
        if (above := tree.half_duplex_parent(node)) is None:
            continue
        own, upper = _tables(air.switch(node)), _tables(air.switch(above))
        # A node that has only just become half duplex clashes until its cells are mended.
        if duplex_violation(node, own[0], upper[0]):
            own, upper = own[1:], upper[1:]
        clashes = (duplex_violation(node, mine, theirs) for mine in own for theirs in upper)
        yield from {clash.message for clash in clashes if clash}


def _tables(switch: Switch) -> list[Table]:
    """The old table first. A bridge may run in any repetition of the switch's period."""
    tables = [switch.old.table, switch.new.table]
    for start in switch.starts:
        for first in range(0, len(start.bridge), switch.period):
            table: list[str | None] = [None] * switch.period
            for slot, name in enumerate(start.bridge[first : first + switch.period], start.slot):
                table[slot % switch.period] = name
            tables.append(tuple(table))
    return tables
