"""Choosing what round robins keep, on any tree.

As in the paper, a prune applies to a whole level: each level has one limit, and a cell with more
senders than that keeps those of most utility. Greedy pruning sets the limits. Where that is not
provably best (uneven trees, full links, mixed SLAs), one limit at a time is then moved for as long
as that admits more.
"""

from collections import defaultdict
from statistics import median_low

from slotwheel.calculus.capacity import uplink_bits
from slotwheel.model import Timer
from slotwheel.paper.sizing import (
    Candidates,
    SizedFlow,
    best_round_robin,
    best_senders,
    choices,
    device_loads,
    within,
    worth,
)
from slotwheel.paper.urr.symmetric import greedily_pruned

# A trial of limits takes one step for each hop of each flow. This is some seconds of them.
_STEPS = 4_000_000
_EVERY_LIMIT_UP_TO = 12


def prune(candidates: Candidates, timer: Timer) -> list[SizedFlow]:
    routes = candidates.network.routes
    nodes: dict[str, list[str]] = defaultdict(list)
    for node in candidates.top_down:
        nodes[routes[node][-1]].append(node)
    trials = _STEPS // max(1, sum(len(routes[flow.node]) + 3 for flow in candidates.flows))
    sized: list[SizedFlow] = []
    for done, tree in enumerate(nodes.values()):
        sized += _Tree(candidates, tree).best(trials, timer, (done, len(nodes)))
    return sized


class _Tree:
    def __init__(self, candidates: Candidates, top_down: list[str]) -> None:
        self._candidates = candidates
        self._top_down = top_down
        self._access_cells: dict[tuple[str, int], list[SizedFlow]] = {}
        self._degrees = {
            node: min(candidates.degree(node), candidates.network.table_limit(node))
            for node in top_down
        }

    def best(self, trials: int, timer: Timer, progress: tuple[int, int]) -> list[SizedFlow]:
        candidates = self._candidates
        widest = [1] * (candidates.depth(self._top_down[-1]) + 1)
        for node, degree in self._degrees.items():
            widest[candidates.depth(node)] = max(widest[candidates.depth(node)], degree)
        deadlines = [
            flow.deadline_slots
            for node in self._top_down
            for group in candidates.groups[node]
            for device in group
            for flow in device
        ]
        # The last level needs no limit: a cell of devices alone finds its own best size.
        limits = tuple(greedily_pruned(widest, median_low(deadlines))[:-1])
        best, tried = self._admit(limits), {limits}
        settled = None
        while limits != settled:
            settled = limits
            for level, most in enumerate(widest[:-1]):
                for limit in reversed(choices(most, _EVERY_LIMIT_UP_TO)):
                    timer.report(*progress)
                    left = timer.seconds_left()
                    late = left is not None and left <= 0
                    if late or len(best) == len(deadlines) or len(tried) > trials:
                        return best
                    trial = (*limits[:level], limit, *limits[level + 1 :])
                    if trial not in tried:
                        tried.add(trial)
                        if worth(sized := self._admit(trial)) > worth(best):
                            best, limits = sized, trial
        return best

    def _admit(self, limits: tuple[int, ...]) -> list[SizedFlow]:
        candidates, network = self._candidates, self._candidates.network
        gaps: dict[str, int] = {}
        spent = {self._top_down[0]: 0}
        for node in self._top_down:
            for child in candidates.children[node]:
                gaps[node] = min(self._degrees[node], limits[candidates.depth(node)])
                spent[child] = spent[node] + gaps[node]
        carried: dict[str, list[SizedFlow]] = {}
        for node in reversed(self._top_down):
            if (gap := gaps.get(node)) is None:
                carried[node] = self._access_cell(node, spent[node])
                continue
            loads = [
                within(carried.pop(child), uplink_bits(network, child) // gap)
                for child in candidates.children[node]
            ]
            loads += device_loads(candidates.groups[node], spent[node], gap)
            carried[node] = best_senders(loads, gap)
        return carried[self._top_down[0]]

    def _access_cell(self, node: str, spent: int) -> list[SizedFlow]:
        if (node, spent) not in self._access_cells:
            groups, limit = self._candidates.groups[node], self._degrees[node]
            self._access_cells[node, spent] = best_round_robin(groups, spent, limit)
        return self._access_cells[node, spent]
