"""The network as a change would leave it, with a way back from each trial."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

from slotwheel.model import Cell, Flow, Network, Table
from slotwheel.model.live import Live, Promise
from slotwheel.switching.backlog import Offsets, grants_of, shortest_cycle
from slotwheel.switching.claims import Claim, Link, burst_slots


@dataclass(frozen=True, slots=True)
class Seam:
    """Where a drafted table may follow the live one, and how each disturbed link drains."""

    period: int = 1
    starts: tuple[int, ...] = (0,)
    drain_slots: int = 0
    strides: Mapping[str, int] = field(default_factory=dict)
    waits: Mapping[str, int] = field(default_factory=dict)


class DraftCell:
    def __init__(self, old: Cell) -> None:
        self.parent = old.parent
        self.old = old
        self.old_grants = grants_of(old.table)
        self.table = old.table
        self.grants: Mapping[str, Offsets] = self.old_grants
        self.links: dict[str, Link] = {}
        self.seam = Seam()
        self.touched = False

    def used_links(self) -> list[Link]:
        return [link for link in self.links.values() if link.is_used]

    def is_disturbed(self, link: Link, period: int, offsets: Offsets) -> bool:
        """Whether these grants would upset a queue that is running on the link."""
        if not link.elastic or link.elastic[0].running is None:  # running claims come first
            return False
        before = shortest_cycle(len(self.old.table), self.old_grants[link.sender])
        return bool(link.handovers) or before != shortest_cycle(period, offsets)


class Draft:
    def __init__(self, network: Network, live: Live, held: Mapping[str, str]) -> None:
        self.network = network
        self.live = live
        self.held = held
        self.cells: dict[str, DraftCell] = {}
        # Each SLA's terms, oldest first.
        self.claims: dict[str, list[Claim]] = {}
        self._undo: list[Callable[[], object]] = []
        for promise in live.promises.values():
            for terms in promise.replaced:
                # Later terms count on these being gone in time, so they have nothing to spend.
                self._enter(self._running(terms, sum(terms.allowances)))
            spare = promise.flow.deadline_slots - promise.lag_slots
            self._enter(
                self._running(promise, spare - burst_slots(promise.flow, promise.reserved_bits))
            )

    def cell(self, parent: str) -> DraftCell:
        if parent not in self.cells:
            self.cells[parent] = DraftCell(self.live.cell(parent))
        return self.cells[parent]

    def route(self, flow: Flow) -> tuple[Link, ...]:
        parents = self.network.routes[flow.node]
        links: list[Link] = []
        for parent, sender in zip(parents, (flow.device, *parents), strict=False):
            known = self.cell(parent).links
            if sender not in known:
                bits = self.network.uplink_bits(sender) if links else flow.link_bits
                known[sender] = Link(parent, sender, bits)
            links.append(known[sender])
        return tuple(links)

    def add(self, claim: Claim) -> None:
        name = claim.flow.id
        for link in claim.links:
            for total in ("capacity_bits", "load_bits", "free_bits", "handovers"):
                self.set(link, total, getattr(link, total))
            self._undo.append(link.pinned.pop if claim.pins else link.elastic.pop)
            shares = link.pin_bits if claim.pins else link.reserved
            if name in shares:
                self._undo.append(partial(shares.__setitem__, name, shares[name]))
            else:
                self._undo.append(partial(shares.pop, name))
        self._enter(claim)
        self._undo.append(self.claims[name].pop)

    def set(self, target: Link | DraftCell, name: str, value: object) -> None:
        self._undo.append(partial(setattr, target, name, getattr(target, name)))
        setattr(target, name, value)

    def set_table(self, cell: DraftCell, table: Table) -> None:
        self.set(cell, "table", table)
        self.set(cell, "grants", grants_of(table))

    def touch(self, parents: Iterable[str]) -> None:
        """Mark cells as changing, and free their grants that nothing needs."""
        for cell in map(self.cell, parents):
            if cell.touched:
                continue
            self.set(cell, "touched", True)
            used = {link.sender for link in cell.links.values() if link.running_ids()}
            if cell.grants.keys() - used:
                table = tuple(sender if sender in used else None for sender in cell.table)
                self.set_table(cell, table if used else (None,))

    def mark(self) -> int:
        return len(self._undo)

    def roll_back(self, mark: int = 0) -> None:
        while len(self._undo) > mark:
            self._undo.pop()()

    def keep_if(self, succeeded: bool) -> bool:
        """End a trial: keep all that it did, or none."""
        if not succeeded:
            self.roll_back()
        self._undo.clear()
        return succeeded

    def newcomers(self) -> list[Flow]:
        latest = (claims[-1] for claims in self.claims.values() if claims)
        return [claim.flow for claim in latest if claim.running is None]

    def _running(self, promise: Promise, budget_slots: int) -> Claim:
        flow = promise.flow
        links = self.route(flow)
        return Claim(
            flow, promise.reserved_bits, links, budget_slots, promise.pins, running=promise
        )

    def _enter(self, claim: Claim) -> None:
        self.claims.setdefault(claim.flow.id, []).append(claim)
        for hop, link in enumerate(claim.links):
            link.add(claim, hop)
