"""The worst delay of one direction of one SLA, over all its lives.

Lives on the same links share their queues, so the backlog of one is carried into the next. After
a handover, old and new data may meet on the links that the two routes share, in any order. Each
life is then charged all the data of the other that it could meet, as if it were its own burst.
Where a node moves, they never meet: the old route stops in the slot when the new one starts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

from slotwheel.verify.demand import OneWayDemand
from slotwheel.verify.links import EVERY_SLOT, NO_GRANTS
from slotwheel.verify.loss import on_tables
from slotwheel.verify.plan import unstable_links
from slotwheel.verify.proof import Delay, Violation, lateness, with_loss
from slotwheel.verify.timeline.history import CellHistory, Changes
from slotwheel.verify.timeline.life import life_bound
from slotwheel.verify.timeline.networks import NetworkHistory, RouteLink
from slotwheel.verify.timeline.series import NEVER, stretches, together, value_at
from slotwheel.verify.timeline.spans import Life

if TYPE_CHECKING:
    from slotwheel.verify.timeline.journey import Journey

# So many changes of service are replayed even where a safe bound already meets the deadline.
_MOST_CHANGES_FOR_SHARPENING = 1200
# Data that is owed nothing any more is let through at once, by a slice of this size.
_BOUNDLESS_BITS = 2**42
_NO_SERVICE = NO_GRANTS, 0

Verdict = tuple[Delay, list[Violation]]


class LifeJudge:
    def __init__(self, networks: NetworkHistory, history: CellHistory) -> None:
        self._networks = networks
        self._history = history
        self._spare_changes = _MOST_CHANGES_FOR_SHARPENING
        self._unusable = networks.series("unusable", lambda state: state.tree.unusable_bits)
        self._has_whole_packets = any(bits for _, bits in self._unusable)
        self._is_lossy = any(state.tree.is_lossy for _, state in networks.states)
        self._known_with_loss: dict[tuple[object, ...], tuple[float, int]] = {}

    def verdicts(self, lives: Sequence[Life]) -> list[Verdict]:
        """One for each life. They are in order of their starts."""
        found = list(self._each(lives))
        if len({life.links for life in lives}) > 1:
            for (number, one), (_, later) in combinations(enumerate(lives), 2):
                if _meet(one, later, found[number][0].slots) and _meet(
                    one, later, self._last_delay(lives[: number + 1])
                ):
                    return list(self._each(_with_each_others_data(lives), is_exact=False))
        return found

    def _last_delay(self, lives: Sequence[Life]) -> int | None:
        """That of the last life's last data, which may be well below its worst."""
        *earlier, life = lives
        if life.end == NEVER:
            return None
        parts = life._replace(end=life.end - 1), life._replace(start=life.end - 1)
        return list(self._each([*earlier, *parts]))[-1][0].slots

    def _each(self, lives: Sequence[Life], *, is_exact: bool = True) -> Iterator[Verdict]:
        journeys: dict[tuple[RouteLink, ...], Journey] = {}
        for number, life in enumerate(lives):
            demand, route = life.demand, self._route(life)
            if life.end == NEVER:
                last, links = [each[-1][1] for each in route], [link[:2] for link in life.links]
                if faults := list(unstable_links(demand, links, last, self._has_whole_packets)):
                    yield Delay(None, exact=True), faults
                    continue
            delay = None if _shares_queues(lives, number) else self._quick_bound(life, route)
            if delay is None:
                from slotwheel.verify.timeline import journey  # numpy is slow to load

                delay = journeys.setdefault(life.links, journey.Journey()).worst_delay(life, route)
            if self._has_whole_packets or not is_exact:
                delay = replace(delay, exact=False)
            if self._is_lossy and not lateness(demand, delay):
                delay = self._with_loss(life, route, delay)
            yield delay, list(filter(None, [lateness(demand, delay)]))

    def _quick_bound(self, life: Life, route: Sequence[Changes]) -> Delay | None:
        self._spare_changes -= sum(map(len, route))
        bound = life_bound(life, route, tries=3) if self._spare_changes < 0 else None
        is_enough = bound is not None and bound <= life.demand.deadline_slots
        return Delay(bound, exact=False) if is_enough else None

    def _route(self, life: Life) -> list[Changes]:
        route = []
        for link in life.links:
            changes = self._history.hop_changes(life.demand, link.peer, link.parent, life.start)
            if self._has_whole_packets:
                unusable = self._networks.as_owed(self._unusable, life.since, [link])
                changes = [
                    (slot, (grants, max(0, bits - lost)))
                    for slot, ((grants, bits), lost) in together(
                        [changes, unusable], life.start, NEVER
                    )
                ]
            if life.opens > life.start:
                later = [change for change in changes if change[0] > life.opens]
                first = life.opens, value_at(changes, life.opens)
                changes = [(life.start, _NO_SERVICE), first, *later]
            if life.closes < NEVER:
                changes = [change for change in changes if change[0] < life.closes]
                changes.append((life.closes, _NO_SERVICE))
            if life.cut < NEVER:
                changes = [change for change in changes if change[0] < life.cut]
                changes.append((life.cut, (EVERY_SLOT, _BOUNDLESS_BITS)))
            route.append(changes)
        return route

    def _with_loss(self, life: Life, route: Sequence[Changes], delay: Delay) -> Delay:
        """Each set of tables that the life ran on, but for bridges, is judged as a plan is."""
        networks, demand, links = self._networks, life.demand, life.links
        losses = [networks.as_owed(networks.losses(link), life.since, [link]) for link in links]
        if not any(loss for series in losses for _, loss in series):
            return delay
        found, states = [], together([*route, *losses], life.start, life.end)
        for start, end, now in stretches(states, max(life.start, life.opens), life.end):
            if any(now[len(links) :]) and not any(
                self._history.is_bridging(link.parent, start, end, life.cut) for link in links
            ):
                found.append(self._on_tables(demand, now))
        for slot, held_slots, left_slots in _hurried(life):
            now = together([*route, *losses], slot, slot + 1)[0][1]
            if any(now[len(links) :]):
                share, slots = self._on_tables(demand._replace(deadline_slots=left_slots), now)
                found.append((share, held_slots + slots))
        if not found:
            return delay
        return with_loss(delay, max(share for share, _ in found), max(slots for _, slots in found))

    def _on_tables(self, demand: OneWayDemand, now: tuple[Any, ...]) -> tuple[float, int]:
        """`now` has each link's service, and then each link's loss."""
        key = demand.rate_bits, demand.burst_bits, demand.deadline_slots, demand.error_rate, now
        if key not in self._known_with_loss:
            count = len(now) // 2
            self._known_with_loss[key] = on_tables(demand, now[:count], now[count:])
        return self._known_with_loss[key]


def _hurried(life: Life) -> Iterator[tuple[int, int, int]]:
    """Where a move leaves data less than its deadline: the slot, the hold and the time left."""
    deadline, held_slots = life.demand.deadline_slots, life.opens - life.start
    if life.start < life.end:
        if life.start < life.opens < life.cut:
            yield life.opens, held_slots, deadline - held_slots
        if life.closes < min(life.cut, life.end + deadline - 1):
            yield life.end, 0, life.closes - life.end + 1


def _shares_queues(lives: Sequence[Life], number: int) -> bool:
    """Whether data may be queued from the life before this one, or into the life after."""
    own = lives[number]
    before, after = (
        next((life for life in others if life.links == own.links and life.start < life.end), None)
        for others in (reversed(lives[:number]), lives[number + 1 :])
    )
    return bool(before and before.reaches(own.start)) or bool(after and own.reaches(after.start))


def _meet(one: Life, later: Life, delay_slots: int | None) -> bool:
    """Whether data of the two may be in one queue, if that of the first takes at most this long."""
    if one.links == later.links or set(one.links).isdisjoint(later.links):
        return False
    return max(later.start, later.opens) < min(
        one.cut, one.closes, one.end + (delay_slots or NEVER) - 1
    )


def _with_each_others_data(lives: Sequence[Life]) -> list[Life]:
    extra = [0] * len(lives)
    for (first, one), (second, later) in combinations(enumerate(lives), 2):
        if _meet(one, later, one.demand.deadline_slots):
            extra[first] += _bits_beside(one, later)
            extra[second] += _bits_beside(later, one)
    return [
        life._replace(demand=life.demand._replace(burst_bits=life.demand.burst_bits + bits))
        for life, bits in zip(lives, extra, strict=True)
    ]


def _bits_beside(own: Life, other: Life) -> int:
    """The most that `other` may have on its way while `own` has data that is still on time."""
    start = max(other.start, own.start - other.demand.deadline_slots)
    end = min(other.end, own.end + own.demand.deadline_slots)
    return min(_BOUNDLESS_BITS, other.demand.burst_bits + other.demand.rate_bits * (end - start))
