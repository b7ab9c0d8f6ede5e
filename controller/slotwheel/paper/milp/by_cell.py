"""DSUM as the paper solves it: a program (P2) for each cell and each delay spent above it."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

from ortools.sat.python.cp_model import CpModel, LinearExprT

from slotwheel.calculus.capacity import uplink_bits
from slotwheel.paper.milp import conditions
from slotwheel.paper.milp.answers import EVERY_GAP_UP_TO, table_for, weights
from slotwheel.paper.milp.runner import CpSatRunner
from slotwheel.paper.sizing import (
    Candidates,
    Device,
    SizedFlow,
    Tables,
    best_round_robin,
    choices,
    from_device,
    gaps_in,
    longest_gap,
    within,
)

_WORK_PER_FLOW = 2e-7  # our own loops, in the solver's units
_SHARES_PER_CELL = 8


class _Offer(NamedTuple):
    """What a subtree carries, with its top cell's table and the offers that it builds on."""

    weight: int
    sized: list[SizedFlow]
    table: Sequence[str] | None = None  # None for a round robin
    children: tuple[tuple[str, "_Offer"], ...] = ()


_NOTHING = _Offer(0, [])


class _Menu(NamedTuple):
    """The longest gap for each weight that a sender can carry, and how many such senders."""

    options: tuple[tuple[int, int], ...]
    copies: int = 1


def solve_by_cell(candidates: Candidates, runner: CpSatRunner) -> tuple[list[SizedFlow], Tables]:
    search = _Search(candidates, runner)
    # Cells with a closed form take next to nothing, so only the others get a share of the time.
    programs_left = sum(not search.has_closed_form(node) for node in candidates.top_down)
    for done, node in enumerate(reversed(candidates.top_down)):
        runner.progress = (done, len(candidates.top_down))
        if (left := runner.left()) <= 0:
            runner.complete = False
            return [], {}
        search.solve_cell(node, keep=left - left / max(1, programs_left))
        programs_left -= not search.has_closed_form(node)

    waiting = [
        (node, search.offer(node, 0)) for node in candidates.top_down if not candidates.depth(node)
    ]
    sized = [one for _, offer in waiting for one in offer.sized]
    tables = {}
    while waiting:
        node, offer = waiting.pop()
        if offer.table is not None:
            tables[node] = offer.table
        waiting += offer.children
    return sized, tables


class _Search:
    def __init__(self, candidates: Candidates, runner: CpSatRunner) -> None:
        self._candidates, self._network, self._runner = candidates, candidates.network, runner
        self._weights = weights(candidates.flows)
        self._least_rate = min((flow.rate_bits for flow in candidates.flows), default=1)
        self._latest = max((flow.deadline_slots for flow in candidates.flows), default=0)
        self._steps: dict[str, tuple[list[int], list[_Offer]]] = {}
        self._solved: dict[tuple[tuple[_Menu, ...], int], list[tuple[int, int]]] = {}

    def has_closed_form(self, node: str) -> bool:
        return not self._candidates.children[node] and len(self._candidates.groups[node]) == 1

    def offer(self, node: str, spent: int) -> _Offer:
        """The paper's sigma-hat. An offer made for a longer delay above holds for a shorter one."""
        spents, offers = self._steps[node]
        index = bisect_left(spents, spent)
        return offers[index] if index < len(offers) else _NOTHING

    def solve_cell(self, node: str, keep: float) -> None:
        """Find the steps of sigma-hat by halving, leaving `keep` of the time to other cells.

        It only falls as more is spent above, so equal ends settle all that lies between them.
        """
        route = self._network.routes[node]
        least = len(route) - 1
        most = sum(self._longest_gap(c, uplink_bits(self._network, s)) for s, c in pairwise(route))
        most = max(least, min(most, self._latest - 1))
        found = {spent: self._best(node, spent, keep) for spent in {least: 0, most: 0}}
        ranges = deque([(least, most)])
        while ranges:
            low, high = ranges.popleft()
            if high - low < 2 or found[low].weight <= found[high].weight:
                continue
            if self._runner.left() <= keep:
                self._runner.complete = False
                break
            middle = (low + high) // 2
            found[middle] = self._best(node, middle, keep)
            ranges += [(low, middle), (middle, high)]
        spents = sorted(found)
        offers = accumulate((found[spent] for spent in reversed(spents)), _heavier)
        self._steps[node] = spents, list(offers)[::-1]

    def _longest_gap(self, cell: str, link_bits: int) -> int:
        return min(self._network.table_limit(cell), link_bits // self._least_rate)

    def _weigh(self, sized: list[SizedFlow]) -> int:
        self._runner.charge(_WORK_PER_FLOW * (10 + len(sized)))
        return sum([self._weights[one.flow.utility] for one in sized])

    def _best(self, node: str, spent: int, keep: float) -> _Offer:
        groups, limit = self._candidates.groups[node], self._network.table_limit(node)
        sized = best_round_robin(groups, spent, limit) if groups else []
        devices_alone = _Offer(self._weigh(sized), sized)
        if self.has_closed_form(node):
            return devices_alone
        return _heavier(self._by_program(node, spent, keep), devices_alone)

    def _by_program(self, node: str, spent: int, keep: float) -> _Offer:
        groups, limit = self._candidates.groups[node], self._network.table_limit(node)
        children = self._candidates.children[node]
        carriers = {child: partial(self._from_child, child, spent) for child in children}
        carriers |= {d[0].device: partial(from_device, d, spent) for group in groups for d in group}
        names = [[child] for child in children] + [[d[0].device for d in group] for group in groups]
        menus = [
            self._menu(node, spent, uplink_bits(self._network, child), carriers[child])
            for child in children
        ]
        menus += [self._device_menu(node, spent, group) for group in groups]
        picks = self._solve(node, tuple(menus), keep)

        gaps = {
            name: gap
            for equals, (gap, count) in zip(names, picks, strict=True)
            for name in equals[:count]
        }
        ranked = sorted(gaps, key=lambda name: -self._weigh(carriers[name](gaps[name])))
        table = table_for({name: gaps[name] for name in ranked}, limit)
        self._runner.complete &= len(set(table)) == len(gaps)
        # A device's real gap may be shorter, and then its bursts need less reserved.
        gaps = {name: gaps[name] if name in children else k for name, k in gaps_in(table).items()}
        sized = [one for name, gap in gaps.items() for one in carriers[name](gap)]
        below = tuple((c, self.offer(c, spent + gaps[c])) for c in children if c in gaps)
        return _Offer(self._weigh(sized), sized, table, below)

    def _from_child(self, child: str, spent: int, gap: int) -> list[SizedFlow]:
        offered = self.offer(child, spent + gap).sized
        self._runner.charge(_WORK_PER_FLOW * len(offered))
        return within(offered, uplink_bits(self._network, child) // gap)

    def _device_menu(self, node: str, spent: int, group: list[Device]) -> _Menu:
        flow = group[0][0]
        if len(group[0]) > 1:
            return self._menu(node, spent, flow.link_bits, partial(from_device, group[0], spent))
        gap = longest_gap(flow, spent, self._network.table_limit(node))
        return _Menu(((gap, self._weights[flow.utility]),) if gap else (), len(group))

    def _menu(
        self, node: str, spent: int, link_bits: int, carry: Callable[[int], list[SizedFlow]]
    ) -> _Menu:
        longest = min(self._longest_gap(node, link_bits), self._latest - spent)
        gaps = reversed(choices(longest, EVERY_GAP_UP_TO))
        return _Menu(tuple(_rising((gap, self._weigh(carry(gap))) for gap in gaps)))

    def _solve(self, node: str, menus: tuple[_Menu, ...], keep: float) -> list[tuple[int, int]]:
        """P2: for each menu, a gap and how many senders take it."""
        limit = self._network.table_limit(node)
        if (menus, limit) in self._solved:
            return self._solved[menus, limit]
        model, tasks = CpModel(), {}
        objective: list[LinearExprT] = []
        for index, (options, copies) in enumerate(menus):
            if options and copies > 1:
                [(gap, weight)] = options
                tasks[index] = conditions.several(model, gap, gap, copies)
                objective.append(weight * tasks[index].served)
            elif options:
                tasks[index], picks = conditions.one_of(model, [gap for gap, _ in options])
                objective += [weight * picks[gap] for gap, weight in options]
        answer = [(0, 0)] * len(menus)
        if tasks:
            conditions.require_table(model, list(tasks.values()), limit)
            model.maximize(sum(objective))
            # Most of a hard program's time goes on the proof, so it must not starve the next.
            shares = _SHARES_PER_CELL if self._candidates.depth(node) else 1
            if solver := self._runner.solve(model, (self._runner.left() - keep) / shares):
                for index, task in tasks.items():
                    answer[index] = solver.value(task.gap), solver.value(task.served)
        self._solved[menus, limit] = answer
        return answer


def _heavier(offer: _Offer, other: _Offer) -> _Offer:
    return other if other.weight > offer.weight else offer


def _rising(options: Iterator[tuple[int, int]]) -> Iterator[tuple[int, int]]:
    best = 0
    for gap, weight in options:
        if weight > best:
            best = weight
            yield gap, weight
