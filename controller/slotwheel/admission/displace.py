"""Which live SLAs would have to go for a rejected one to fit.

Those that cross the full cell are tried in order of utility for the bits that they would free, in
ever larger numbers. Where that only brings the next full cell to light, the same is done there.
Then each is put back if the new SLA fits without it. The set is cheap, but may not be the cheapest.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence

from slotwheel.admission.draft import Draft
from slotwheel.admission.fit import Obstacle, best_paying_first, fit
from slotwheel.model import Flow, total_utility
from slotwheel.model.sla import is_management
from slotwheel.model.timer import is_over

# In streams looked at, as for `fit`. Advice gets less than a decision does.
_WORK_TO_DISPLACE = 200_000
_WORK_PER_SLA = 2000
_WORK_TO_ADVISE = 30_000
_MOST_SLAS_IN_A_CELL = 20_000
_MOST_PUT_BACK = 24


def displace(draft: Draft, flows: Sequence[Flow], blocked: dict[str, Obstacle]) -> dict[str, str]:
    """Add blocked SLAs in the place of preemptible ones of less utility, each with the reason."""
    displaced: dict[str, str] = {}
    if not any(promise.flow.preemptible for promise in draft.live.promises.values()):
        return displaced
    last_work = draft.work + _WORK_TO_DISPLACE + _WORK_PER_SLA * len(blocked)
    renewed, misfits = {flow.id for flow in flows}, set()
    for flow in best_paying_first([flow for flow in flows if flow.id in blocked]):
        if (flow.terms, flow.utility) in misfits or draft.work > last_work:
            continue

        def may_go(other: Flow, flow: Flow = flow) -> bool:
            return other.preemptible and other.utility < flow.utility and other.id not in renewed

        obstacle: Obstacle | None = blocked[flow.id]
        if displaced:  # Those may have left more room than was needed.
            obstacle = fit(draft, [flow]).get(flow.id)
        if obstacle:
            victims = _Search(draft, flow, may_go, last_work).victims(obstacle.cell)
            if not victims or total_utility(victims) >= flow.utility:
                misfits.add((flow.terms, flow.utility))
                continue
            with draft.trial() as trial:
                draft.drop([victim.id for victim in victims])
                trial.kept = not fit(draft, [flow])
            if not trial.kept:
                continue
            reason = f"it is preemptible, and gave way to SLA {flow.id!r}"
            displaced |= {victim.id: reason for victim in victims}
        del blocked[flow.id]
    return displaced


def advice(
    draft: Draft, flows: Sequence[Flow], blocked: Mapping[str, Obstacle]
) -> dict[str, list[Flow]]:
    """For the most valuable of these SLAs, live ones whose release would make room."""
    last_work, known, found = draft.work + _WORK_TO_ADVISE, {}, {}
    for flow in sorted(flows, key=lambda flow: -flow.utility):
        if flow.terms not in known and draft.work < last_work:
            search = _Search(draft, flow, lambda other: not is_management(other), last_work)
            known[flow.terms] = search.victims(blocked[flow.id].cell)
        if victims := known.get(flow.terms):
            found[flow.id] = victims
    return found


class _Search:
    def __init__(
        self, draft: Draft, flow: Flow, may_go: Callable[[Flow], bool], last_work: int
    ) -> None:
        self._draft = draft
        self._flow = flow
        self._may_go = may_go
        self._last_work = last_work

    def victims(self, cell: str) -> list[Flow] | None:
        chosen: list[Flow] = []
        full: str | None = cell
        while full is not None:
            if (found := self._clear(full, chosen)) is None:
                return None
            chosen, full = found
        for victim in sorted(chosen, key=lambda flow: -flow.utility)[:_MOST_PUT_BACK]:
            rest = [other for other in chosen if other is not victim]
            if rest and not self._is_spent() and self._full_cell(rest) is None:
                chosen = rest
        return chosen

    def _clear(self, cell: str, chosen: list[Flow]) -> tuple[list[Flow], str | None] | None:
        """`chosen` and enough more to pass this cell, and the next one that is full."""
        others, most = self._candidates(cell, {flow.id for flow in chosen}), 1
        results: dict[int, str | None] = {}

        def passes(count: int) -> bool:
            results[count] = self._full_cell([*chosen, *others[:count]])
            return results[count] != cell

        while others and not self._is_spent():
            if passes(most):
                count = bisect_left(range(most), True, lo=most // 2 + 1, key=passes)
                return [*chosen, *others[:count]], results[count]
            if most >= len(others):
                break
            most = min(2 * most, len(others))
        return None

    def _candidates(self, cell: str, chosen: set[str]) -> list[Flow]:
        draft, flow = self._draft, self._flow
        if draft.count_in(cell) > _MOST_SLAS_IN_A_CELL:
            return []
        route, needed = set(draft.network.routes[flow.node]), _bits(flow)
        running = (s for own in draft.streams_in(cell).values() for s in own if s.running)
        names = {stream.flow.id for stream in running} - chosen - draft.added.keys() - {flow.id}
        promises = (draft.live.promises[name] for name in names)

        def cost(other: Flow) -> tuple[float, float, str]:
            shared = len(route.intersection(draft.network.routes[other.node]))
            return other.utility / (min(needed, _bits(other)) * shared), -_bits(other), other.id

        return sorted((p.flow for p in promises if self._may_go(p.flow)), key=cost)

    def _full_cell(self, victims: Sequence[Flow]) -> str | None:
        with self._draft.trial():
            self._draft.drop([victim.id for victim in victims])
            obstacle = fit(self._draft, [self._flow]).get(self._flow.id)
        return obstacle and obstacle.cell

    def _is_spent(self) -> bool:
        return self._draft.work > self._last_work or is_over(self._draft.timer)


def _bits(flow: Flow) -> int:
    return flow.rate_bits + flow.downlink_rate_bits
