"""What must hold of a cell whatever the traffic: its senders, capacities, length and duplex."""

from collections.abc import Iterable, Iterator
from math import gcd

from slotwheel.model import Cell, Flow, Network, Table
from slotwheel.verify.proof import Violation


class Senders:
    """Who may send in each cell, and how many bits a grant."""

    def __init__(self, network: Network, flows: Iterable[Flow], *, closed: bool) -> None:
        """Unless `closed`, cells may also serve devices that `flows` does not name."""
        self._network = network
        self._closed = closed
        self._devices: dict[tuple[str, str], int] = {}
        for flow in flows:
            link = flow.node, flow.device
            self._devices[link] = max(flow.link_bits, self._devices.get(link, 0))

    def violations(self, cell: Cell) -> Iterator[Violation]:
        parent = cell.parent
        if parent not in self._network.by_id:
            yield Violation("table", f"cell {parent!r} is no node of the network", cell=parent)
            return
        limit = self._network.table_limit(parent)
        if len(cell.table) > limit:
            message = f"has {len(cell.table)} slots, more than its max_table_slots of {limit}"
            yield Violation("table", f"the table of {parent!r} {message}", cell=parent)
        for sender in dict.fromkeys((*cell.table, *cell.slices)):
            if sender is not None and (violation := self._link_violation(cell, sender)):
                yield violation

    def _link_violation(self, cell: Cell, sender: str) -> Violation | None:
        parent = cell.parent
        node = self._network.by_id.get(sender)
        capacity = self._devices.get((parent, sender))
        if node is not None and node.parent == parent:
            capacity = self._network.uplink_bits(sender)
        elif capacity is None:
            if node is None and not self._closed:
                return None
            message = f"{sender!r} is neither a child of {parent!r} nor a device there"
            return Violation("table", message, cell=parent)
        slices = cell.slices.get(sender, {}).values()
        if slices and min(slices) < 0:
            message = f"link {sender!r} -> {parent!r} has a negative slice"
        elif sum(slices) > capacity:
            message = (
                f"link {sender!r} -> {parent!r} is overfilled: its slices add up to "
                f"{sum(slices):,} bits, and it moves {capacity:,} a slot"
            )
        else:
            return None
        return Violation("capacity", message, cell=parent)


def duplex_violation(
    node: str, own: Table, above: Table, start: int = 0, end: int | None = None
) -> Violation | None:
    """Whether `node` both receives and sends in some slot from `start` to `end - 1`."""
    if not own or not above:
        return None
    # Two positions meet, sooner or later, just when they agree modulo the common divisor.
    common = gcd(len(own), len(above))
    sending = {slot % common for slot, sender in enumerate(above) if sender == node}
    if not any(sender is not None and at % common in sending for at, sender in enumerate(own)):
        return None
    if end is not None and end - start < len(own) * len(above) // common:
        slots = range(start, end)
        if not any(above[t % len(above)] == node and own[t % len(own)] is not None for t in slots):
            return None
    message = f"{node!r} is half duplex, but would send and receive in the same slot"
    return Violation("duplex", message, cell=node)
