"""Add as much of a batch to a draft as fits.

It tries many SLAs at once, and halves the group that a cell cannot take. An SLA on its own gets
every way of sharing out its deadline, and then pinned grants.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

from slotwheel.model import Budget, Flow
from slotwheel.switching.aligning import align
from slotwheel.switching.claims import Claim, Link, burst_slots
from slotwheel.switching.draft import Draft
from slotwheel.switching.fitting import keep_table, rebuild_table
from slotwheel.switching.ranking import Airtime
from slotwheel.switching.splits import reservations, splits

# Work is counted in claims looked at, so that the result does not depend on the machine. Once it
# runs out, an SLA gets in only if no table has to be rebuilt.
_WORK = 600_000
_WORK_PER_SLA = 300
_WORK_PER_REBUILD = 150
_MOST_TRIALS_PER_SLA = 6


class Search:
    def __init__(self, draft: Draft, budget: Budget, frame: int = 0) -> None:
        """With a `frame`, SLAs are pinned to uplinks of that period wherever they can be."""
        self._draft = draft
        self._budget = budget
        self._frame = frame
        self._airtime = Airtime(draft)
        self._work = _WORK
        self._failed_terms: dict[tuple[object, ...], str] = {}
        # The cell that had no room, for each SLA that was left out.
        self.blocked: dict[str, str] = {}

    def add(self, flows: Sequence[Flow]) -> None:
        self._work += _WORK_PER_SLA * len(flows)
        ranked = self._airtime.ranked(flows)
        groups, done = [ranked], 0
        while groups:
            self._budget.report(done, len(flows))
            group = groups.pop()
            likely, unlikely = self._sift(group)
            if not likely:
                self.blocked.update({f.id: self._airtime.full_cell(f) or f.node for f in group})
                done += len(group)
                continue
            if unlikely:
                groups.append(unlikely)
            if len(likely) == 1 or not self._may_rebuild() or any(map(self._is_framed, likely)):
                for flow in likely:
                    self._add_one(flow)
            elif full := self._try([self._first_choice(flow) for flow in likely]):
                groups.extend(reversed(self._divide(likely, full)))
                continue
            done += len(likely)

    def _sift(self, group: Sequence[Flow]) -> tuple[list[Flow], list[Flow]]:
        """Those for which there is airtime, in order, and those that must hope for a failure."""
        likely, unlikely = [], []
        for flow in group:
            if self._airtime.full_cell(flow) is None:
                self._airtime.take([flow])
                likely.append(flow)
            else:
                unlikely.append(flow)
        self._airtime.take(likely, -1)
        return likely, unlikely

    def _divide(self, group: list[Flow], full: Sequence[str]) -> list[list[Flow]]:
        """The group in two parts, with the worse half of each full cell's SLAs in the second."""
        crossing: dict[str, list[Flow]] = {parent: [] for parent in full}
        for flow in group:
            for parent in self._draft.network.routes[flow.node]:
                if parent in crossing:
                    crossing[parent].append(flow)
        later = {flow.id for flows in crossing.values() for flow in flows[len(flows) // 2 :]}
        if len(later) == len(group):
            later = {flow.id for flow in group[len(group) // 2 :]}
        return [[f for f in group if f.id not in later], [f for f in group if f.id in later]]

    def _first_choice(self, flow: Flow) -> Claim:
        return self._claim(flow, next(reservations(self._draft, flow)))

    def _claim(self, flow: Flow, reserved_bits: int) -> Claim:
        budget = flow.deadline_slots - burst_slots(flow, reserved_bits)
        return Claim(flow, reserved_bits, self._draft.route(flow), budget)

    def _add_one(self, flow: Flow) -> None:
        own = flow.id in self._draft.live.promises or self._draft.route(flow)[0].is_used
        terms = flow.rate_bits, flow.burst_bits, flow.deadline_slots, flow.link_bits
        key = flow.id if own else "", flow.node, *terms
        full = self._failed_terms.get(key) or self._airtime.full_cell(flow) or self._fit(flow)
        if full is not None:
            self.blocked[flow.id] = self._failed_terms[key] = full

    def _fit(self, flow: Flow) -> str | None:
        """Admit the SLA, or name the cell that stands in its way."""
        framed = self._is_framed(flow)
        if framed and self._align(flow):
            return None
        full: list[str] = []
        for reserved_bits, way in islice(self._ways(flow), _MOST_TRIALS_PER_SLA):
            failed = self._try([self._claim(flow, reserved_bits)], way)
            if not failed:
                return None
            full = full or failed
        return None if not framed and self._align(flow) else full[0]

    def _ways(self, flow: Flow) -> Iterator[tuple[int, int]]:
        amounts = list(reservations(self._draft, flow))
        yield from ((reserved_bits, 0) for reserved_bits in amounts)
        claim = self._claim(flow, amounts[0])
        yield from ((amounts[0], way) for way in range(1, len(splits(self._draft, claim))))

    def _is_framed(self, flow: Flow) -> bool:
        """Whether pins would cost nothing: the top of the route can no longer move anyway."""
        links = self._draft.route(flow)
        top = self._draft.cell(links[-1].parent).used_links()
        return bool(self._frame or (top and all(link.pinned for link in top)))

    def _align(self, flow: Flow) -> bool:
        if self._draft.network.alignment:
            for reserved_bits in reservations(self._draft, flow):
                if align(self._draft, flow, reserved_bits, self._frame):
                    self._draft.commit()
                    self._airtime.take([flow])
                    return True
                self._draft.roll_back()
        return False

    def _try(self, claims: Sequence[Claim], way: int = 0) -> list[str]:
        """Add all the claims, or none and name the cells that had no room."""
        draft = self._draft
        crossing: dict[str, list[tuple[Claim, int]]] = defaultdict(list)
        for claim in claims:
            draft.add(claim)
            for hop, link in enumerate(claim.links):
                crossing[link.parent].append((claim, hop))
        draft.touch(crossing)
        for claim in claims:
            ways = splits(draft, claim)
            claim.hopes = ways[min(way, len(ways) - 1)]
        self._work -= len(claims)

        full = []
        for parent in sorted(crossing, key=lambda parent: len(draft.network.routes[parent])):
            if any(above in full for above in draft.network.routes[parent]):
                continue
            if not self._serve(parent, {claim.links[hop]: None for claim, hop in crossing[parent]}):
                full.append(parent)
                continue
            for claim, hop in crossing[parent]:
                assert claim.hopes is not None
                claim.hopes[hop] = claim.links[hop].wait
        if full:
            draft.roll_back()
            return full
        for claim in claims:
            claim.hopes = None
        draft.commit()
        self._airtime.take(claim.flow for claim in claims)
        return []

    def _serve(self, parent: str, links: dict[Link, None]) -> bool:
        cell, mark = self._draft.cell(parent), self._draft.mark()
        if keep_table(self._draft, cell, links):
            return True
        self._draft.roll_back(mark)
        if not self._may_rebuild():
            return False
        self._work -= _WORK_PER_REBUILD + sum(len(link.elastic) for link in cell.links.values())
        return rebuild_table(self._draft, cell, links)

    def _may_rebuild(self) -> bool:
        seconds = self._budget.seconds_left()
        return self._work > 0 and (seconds is None or seconds > 0)
