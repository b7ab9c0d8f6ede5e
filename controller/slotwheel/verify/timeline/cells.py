"""What must hold of a timeline's cells, whatever SLAs they carry."""

from collections.abc import Iterator
from dataclasses import replace

from slotwheel.model import Table
from slotwheel.verify.proof import Violation
from slotwheel.verify.structure import duplex_violation
from slotwheel.verify.timeline.history import CellHistory
from slotwheel.verify.timeline.networks import NetworkHistory, NetworkState
from slotwheel.verify.timeline.series import NEVER, stretches, value_at


def cell_violations(networks: NetworkHistory, history: CellHistory) -> Iterator[Violation]:
    for parent in history.entries:
        yield from _entry_violations(networks, history, parent)
        yield from _collisions(networks, history, parent)


def since(slot: int, violation: Violation) -> Violation:
    return replace(violation, message=f"from slot {slot}, {violation.message}")


def _entry_violations(
    networks: NetworkHistory, history: CellHistory, parent: str
) -> Iterator[Violation]:
    """What an entry changes must fit the network. It may have been sent before the latest one."""
    for start, cell in history.entries[parent]:
        if start < networks.states[0][0]:
            continue  # Its own network is no longer on record.
        recent = stretches(networks.states, start - networks.grace_slots, start + 1)
        *earlier, latest = (networks.rules[state.tree] for _, _, state in recent)
        changed = history.changed[parent, start]
        found = list(latest.violations(cell, changed))
        if found and all(any(rules.violations(cell, changed)) for rules in earlier):
            yield from (since(start, violation) for violation in found)


def _collisions(networks: NetworkHistory, history: CellHistory, node: str) -> Iterator[Violation]:
    """The slots in which a half-duplex node would use two working links."""
    uplinks = networks.series(("duplex", node), lambda state: _shared_with(state, node))
    for first, last, above in stretches(uplinks, networks.states[0][0], NEVER):
        if above is None:
            continue
        if _has_become_half_duplex(networks, node, first):
            mended = max(history.next_entry(node, first), history.next_entry(above, first))
            first = min(mended, first + networks.grace_slots)
        for start, end, cell in stretches(history.cells(node), first, last):
            for begin, stop, upper in stretches(history.cells(above), start, end):
                if not duplex_violation(node, cell.table, upper.table, begin, stop):
                    continue
                for slot, until, state in stretches(networks.states, begin, stop):
                    own = _working(state, node, cell.table, networks)
                    if clash := duplex_violation(node, own, upper.table, slot, until):
                        yield since(slot, clash)
                        break


def _shared_with(state: NetworkState, node: str) -> str | None:
    return None if node in state.down else state.tree.half_duplex_parent(node)


def _has_become_half_duplex(networks: NetworkHistory, node: str, slot: int) -> bool:
    """The network before the first on record may have been any."""
    tree = value_at(networks.states, slot - 1).tree
    is_first = slot == networks.states[0][0]
    return is_first or (node in tree.nodes and tree.half_duplex_parent(node) is None)


def _working(state: NetworkState, node: str, table: Table, networks: NetworkHistory) -> Table:
    """The table without the nodes that cannot use their slots: they are down, or elsewhere."""
    nodes = {name for name in set(table) if any(name in tree.nodes for tree in networks.rules)}
    gone = {n for n in nodes if n and (n in state.down or not state.tree.is_child(n, node))}
    return tuple(None if name in gone else name for name in table)
