"""Add as much of a batch to a draft as fits.

It tries many SLAs at once, and halves the group that a cell cannot take. An SLA on its own gets
every way of sharing out its deadline, and then pinned grants.
"""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from slotwheel.model import Budget, Flow
from slotwheel.switching.aligning import align, is_tight, pins_pay
from slotwheel.switching.claims import Claim, Link, Need, burst_slots
from slotwheel.switching.draft import Draft
from slotwheel.switching.fitting import keep_table, needs_of, rebuild_table
from slotwheel.switching.ranking import Airtime
from slotwheel.switching.splits import reservations, splits

# Work is counted in claims looked at, so that the result does not depend on the machine. Once it
# runs out, an SLA gets in only if no table has to be rebuilt, and failures have as much again.
_WORK = 600_000
_WORK_PER_SLA = 300
_WORK_PER_LINK = 40
_MOST_TRIALS_PER_SLA = 6


class Obstacle(NamedTuple):
    """The cell that had no room for an SLA. If `hurried`, no new table was tried for it."""

    cell: str
    hurried: bool = False


class Search:
    def __init__(self, draft: Draft, budget: Budget, frame: int = 0) -> None:
        """With a `frame`, tight SLAs are pinned to uplinks of that period wherever they can be."""
        self._draft = draft
        self._budget = budget
        self._frame = frame
        self._airtime = Airtime(draft)
        self._work = self._grace = _WORK
        self._failed_kinds: dict[tuple[object, ...], Obstacle] = {}
        self._unmet: dict[str, deque[list[Need]]] = defaultdict(lambda: deque(maxlen=32))
        self._unaligned: set[tuple[object, ...]] = set()
        self._blocked: dict[str, Obstacle] = {}

    def add_all(self, flows: Sequence[Flow]) -> bool:
        """Add the whole batch at the first try, or none of it."""
        self._work += _WORK_PER_SLA * len(flows)
        return not self._sift(flows)[1] and not self._try(list(map(self._first_choice, flows)))

    def add(self, flows: Sequence[Flow]) -> dict[str, Obstacle]:
        """Add what fits, and name the cell that had no room for each of the rest."""
        self._work += _WORK_PER_SLA * len(flows)
        self._grace += _WORK_PER_SLA * len(flows)
        rest = self._airtime.ranked(flows)
        if self._frame or pins_pay(self._draft.network, flows):
            rest = [flow for flow in rest if not self._add_framed(flow)]
        groups, done = [rest], len(flows) - len(rest)
        while groups:
            self._budget.report(done, len(flows))
            group = groups.pop()
            likely, unlikely = self._sift(group)
            self._work -= len(group)
            # Sifting the rest again after every few SLAs would take quadratic time.
            if len(likely) <= 1 + len(unlikely) // 50 or not self._may_rebuild():
                for flow in group:
                    self._budget.report(done, len(flows))
                    self._add_one(flow)
                    done += 1
                continue
            if unlikely:
                groups.append(unlikely)
            if full := self._try([self._first_choice(flow) for flow in likely]):
                groups.extend(reversed(self._divide(likely, full)))
            else:
                done += len(likely)
        return self._blocked

    def _sift(self, group: Sequence[Flow]) -> tuple[list[Flow], list[Flow]]:
        """Those for which there is airtime, in order, and those that must hope for a failure."""
        likely, unlikely = [], []
        for flow in group:
            hopeless = self._failed_kinds and self._kind(flow) in self._failed_kinds
            if not hopeless and self._airtime.full_cell(flow) is None:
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

    def _kind(self, flow: Flow) -> tuple[object, ...]:
        """Where one SLA of a kind does not fit, no later one will."""
        own = flow.id in self._draft.live.promises or self._draft.route(flow)[0].is_used
        terms = flow.rate_bits, flow.burst_bits, flow.deadline_slots, flow.link_bits
        return flow.id if own else "", flow.node, *terms

    def _add_framed(self, flow: Flow) -> bool:
        if not self._is_framed(flow) or (kind := self._kind(flow)) in self._unaligned:
            return False
        if not (aligned := self._align(flow)):
            self._unaligned.add(kind)
        return aligned

    def _add_one(self, flow: Flow) -> None:
        key = self._kind(flow)
        if key not in self._failed_kinds:
            if full := self._airtime.full_cell(flow):
                self._failed_kinds[key] = Obstacle(full)
            elif self._grace <= 0:
                self._failed_kinds[key] = Obstacle(flow.node, hurried=True)
            elif full := self._fit(flow):
                self._failed_kinds[key] = Obstacle(full, hurried=not self._may_rebuild())
        if key in self._failed_kinds:
            self._blocked[flow.id] = self._failed_kinds[key]

    def _fit(self, flow: Flow) -> str | None:
        """Admit the SLA, or name the cell that stands in its way."""
        full: list[str] = []
        for reserved_bits, way in islice(self._ways(flow), _MOST_TRIALS_PER_SLA):
            failed = self._try([self._claim(flow, reserved_bits)], way)
            if not failed:
                return None
            full = full or failed
        return None if self._align(flow) else full[0]

    def _ways(self, flow: Flow) -> Iterator[tuple[int, int]]:
        amounts = list(reservations(self._draft, flow))
        yield from ((reserved_bits, 0) for reserved_bits in amounts)
        claim = self._claim(flow, amounts[0])
        yield from ((amounts[0], way) for way in range(1, len(splits(self._draft, claim))))

    def _is_framed(self, flow: Flow) -> bool:
        """Whether pins would cost nothing: the top of the route can no longer move anyway."""
        if not is_tight(self._draft.network, flow):
            return False
        links = self._draft.route(flow)
        top = self._draft.cell(links[-1].parent).used_links()
        return bool(self._frame or (top and all(link.pinned for link in top)))

    def _align(self, flow: Flow) -> bool:
        if self._draft.network.alignment:
            for reserved_bits in reservations(self._draft, flow):
                if self._draft.keep_if(align(self._draft, flow, reserved_bits, self._frame)):
                    self._airtime.take([flow])
                    return True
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
        if not draft.keep_if(not full):
            return full
        for claim in claims:
            claim.hopes = None
        self._airtime.take(claim.flow for claim in claims)
        return []

    def _serve(self, parent: str, links: dict[Link, None]) -> bool:
        cell, mark = self._draft.cell(parent), self._draft.mark()
        if keep_table(self._draft, cell, links):
            return True
        self._draft.roll_back(mark)
        if not self._may_rebuild():
            self._grace -= _WORK_PER_LINK + sum(len(link.elastic) for link in links)
            return False
        self._work -= sum(len(link.elastic) for link in cell.links.values())
        needs = {need.sender: need for need in needs_of(cell)}
        if any(_asks_no_less(needs, unmet) for unmet in self._unmet[parent]):
            return False
        self._work -= _WORK_PER_LINK * len(needs)
        if rebuild_table(self._draft, cell, list(needs.values()), links):
            return True
        self._unmet[parent].append(list(needs.values()))
        return False

    def _may_rebuild(self) -> bool:
        seconds = self._budget.seconds_left()
        return self._work > 0 and (seconds is None or seconds > 0)


def _asks_no_less(needs: Mapping[str, Need], others: Sequence[Need]) -> bool:
    return all(
        (need := needs.get(other.sender))
        and need.stride <= other.stride
        and need.limit <= other.limit
        for other in others
    )
