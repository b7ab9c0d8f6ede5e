"""What must hold of a cell whatever the traffic: its senders, capacities, length and duplex."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import ceil, gcd

from slotwheel.model import Cell, Sla, Table
from slotwheel.verify.proof import Violation
from slotwheel.verify.tree import LinkRates, NetworkTree

# By node and device: each capacity that an SLA stated for its link, or None for the node's.
Devices = Mapping[tuple[str, str], tuple[int | None, ...]]


def devices_of(slas: Iterable[Sla]) -> Devices:
    devices: dict[tuple[str, str], tuple[int | None, ...]] = {}
    for sla in slas:
        known = devices.get(link := (sla.node, sla.device or sla.id), ())
        if sla.capacity_bps not in known:
            devices[link] = *known, sla.capacity_bps
    return devices


class CellRules:
    """Who may send in each cell, and how many bits a grant."""

    def __init__(self, tree: NetworkTree, devices: Devices, *, closed: bool) -> None:
        """Unless `closed`, cells may also serve other devices, whose links are not checked.

        They may then also have slots ready for a node that is about to move to them, as long as no
        SLA is said to use that link.
        """
        self._tree = tree
        self._devices = devices
        self._closed = closed
        self._grant_bits: dict[LinkRates, tuple[int, int]] = {}

    def violations(
        self, cell: Cell, senders: Iterable[str] | None = None, *, is_used: bool = False
    ) -> Iterator[Violation]:
        """Those of the table, and of the links of `senders` or else of all."""
        parent = cell.parent
        if parent not in self._tree.nodes:
            yield Violation("table", f"cell {parent!r} is no node of the network", cell=parent)
            return
        limit = self._tree.longest_table(parent)
        if len(cell.table) > limit:
            message = f"has {len(cell.table)} slots, more than its max_table_slots of {limit}"
            yield Violation("table", f"the table of {parent!r} {message}", cell=parent)
        named = dict.fromkeys((*cell.table, *cell.slices, *cell.downlink_slices))
        for sender in named if senders is None else sorted(named.keys() & senders, key=str):
            if sender is not None and (found := self.link_violation(cell, sender, is_used=is_used)):
                yield found

    def link_violation(
        self, cell: Cell, sender: str, stated: Sequence[int | None] = (), *, is_used: bool
    ) -> Violation | None:
        """`stated` are a device's capacities, if not all that it has had count."""
        parent, node = cell.parent, self._tree.nodes.get(sender)
        may_be_spare = node is not None and not (self._closed or is_used)
        if node is not None and node.parent == parent:
            rates = self._tree.uplink(sender)
        elif may_be_spare and (spare := self._tree.spare_link(sender, parent)):
            rates = spare
        elif node is None and (stated := stated or self._devices.get((parent, sender), ())):
            # A device whose capacity changed with its terms is given the larger.
            rates = max([self._tree.access(parent, bps) for bps in stated])
        elif node is None and not self._closed:
            return None
        else:
            message = f"{sender!r} is neither a child of {parent!r} nor a device there"
            return Violation("table", message, cell=parent)
        up, down = cell.slices.get(sender, {}), cell.downlink_slices.get(sender, {})
        if fault := self._fault(rates, up, down):
            return Violation("capacity", f"link {sender!r} -> {parent!r} {fault}", cell=parent)
        return None

    def _fault(
        self, rates: LinkRates, up: Mapping[str, int], down: Mapping[str, int]
    ) -> str | None:
        if rates not in self._grant_bits:
            self._grant_bits[rates] = self._tree.grant_bits(rates)
        for kind, slices, most in zip(
            ("", "downlink "), (up, down), self._grant_bits[rates], strict=True
        ):
            if slices and min(slices.values()) < 0:
                return f"has a negative {kind}slice"
            if (total := sum(slices.values())) > most:
                return (
                    f"is overfilled: its {kind}slices add up to {total:,} bits, "
                    f"and it moves {most:,} a slot"
                )
        if down and (over_ns := self._tree.overrun_ns(rates, sum(up.values()), sum(down.values()))):
            return (
                "is overfilled: its two directions take "
                f"{ceil(over_ns):,} ns more than a slot's airtime"
            )
        return None


def period_violations(tree: NetworkTree, cell: Cell) -> Iterator[Violation]:
    period, length = tree.network.table_period_slots, len(cell.table)
    if period and length and period % length:
        message = f"has {length} slots, which does not divide the table_period of {period}"
        yield Violation("table", f"the table of {cell.parent!r} {message}", cell=cell.parent)


def duplex_violation(
    node: str, own: Table, above: Table, start: int = 0, end: int | None = None
) -> Violation | None:
    """Whether `node` both receives and sends in some slot from `start` to `end - 1`."""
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
