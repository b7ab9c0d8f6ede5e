"""P1: one program that picks every gap and every admission."""

from collections.abc import Sequence
from itertools import groupby
from math import gcd
from typing import NamedTuple

from ortools.sat.python.cp_model import CpModel, CpSolver, IntVar, LinearExprT

from slotwheel.calculus.capacity import uplink_bits
from slotwheel.model import Flow, InputError
from slotwheel.paper.milp import conditions
from slotwheel.paper.milp.answers import EVERY_GAP_UP_TO, table_for, weights
from slotwheel.paper.milp.conditions import SenderGroup
from slotwheel.paper.milp.runner import CpSatRunner
from slotwheel.paper.sizing import (
    Candidates,
    Device,
    SizedFlow,
    Tables,
    choices,
    longest_gap,
    terms,
    worth,
)

# Beyond this, the solver has no hope of improving on round robins.
_MOST_PARTS = 2000
_FEW_PARTS = 20
_EVERY_BURST_TERM_UP_TO = 8


class _Admissions(NamedTuple):
    """Equal flows, and how many of them are admitted at each reserved rate."""

    flows: Sequence[Flow]
    counts: dict[int, IntVar]


def solve_whole_tree(candidates: Candidates, runner: CpSatRunner) -> tuple[list[SizedFlow], Tables]:
    groups = [group for node in candidates.top_down for group in candidates.groups[node]]
    parts = len(candidates.top_down) + sum(len(set(map(terms, group[0]))) for group in groups)
    if parts > _MOST_PARTS:
        raise InputError(
            f"the method milp takes at most {_MOST_PARTS:,} nodes and distinct SLAs together,"
            f" but this has {parts:,}; use dsum-milp, dsum or auto"
        )
    if not candidates.flows:
        return [], {}
    program = _Program(candidates)
    for node in reversed(candidates.top_down):
        if runner.left() <= 0:
            runner.complete = False
            return [], {}
        program.add_cell(node)
    program.model.maximize(sum(program.objective))
    solver = runner.solve(program.model, runner.left(), large=parts > _FEW_PARTS)
    return program.answer(solver, runner) if solver else ([], {})


class _Program:
    def __init__(self, candidates: Candidates) -> None:
        self._candidates = candidates
        self._weights = weights(candidates.flows)
        # Counting in the largest common unit turns equal rates into numbers of flows.
        smooth = all(flow.burst_bits <= flow.rate_bits for flow in candidates.flows)
        self._unit = gcd(*(flow.rate_bits for flow in candidates.flows)) if smooth else 1
        self._least_rate = min(flow.rate_bits for flow in candidates.flows)
        self._latest = max(flow.deadline_slots for flow in candidates.flows)
        self.model = CpModel()
        self.objective: list[LinearExprT] = []
        self._admissions: list[_Admissions] = []
        self._tasks: dict[str, SenderGroup] = {}  # by sender
        self._loads: dict[str, LinearExprT] = {}  # by cell
        self._spent: dict[str, IntVar] = {}  # the sum of the gaps above each cell
        for node in candidates.top_down:
            most = sum(map(candidates.network.table_limit, candidates.network.routes[node][1:]))
            self._spent[node] = self.model.new_int_var(candidates.depth(node), most, "")

    def add_cell(self, node: str) -> None:
        """Its children's cells must be in already."""
        network, tasks, loads = self._candidates.network, [], []
        for child in self._candidates.children[node]:
            task = self._add_link(node, uplink_bits(network, child), self._loads[child])
            self.model.add(self._spent[child] == self._spent[node] + task.gap)
            self._tasks[child] = task
            tasks.append(task)
            loads.append(self._loads[child])
        for group in self._candidates.groups[node]:
            shared = len(group[0]) > 1
            task, load = self._add_shared(group[0]) if shared else self._add_equal(group)
            self._tasks.update((device[0].device, task) for device in group)
            tasks.append(task)
            loads.append(load)
        conditions.require_table(self.model, tasks, network.table_limit(node))
        if network.by_id[node].parent is not None:
            load = self.model.new_int_var(0, uplink_bits(network, node) // self._unit, "")
            self.model.add(load == sum(loads))
            self._loads[node] = load

    def _add_link(self, cell: str, link_bits: int, load: LinearExprT) -> SenderGroup:
        """The paper's sigma * lambda * k <= c, made linear by a literal for each gap."""
        longest = min(
            self._candidates.network.table_limit(cell),
            self._latest - self._candidates.depth(cell),
            link_bits // self._least_rate,
        )
        task, picks = conditions.one_of(self.model, choices(max(1, longest), EVERY_GAP_UP_TO))
        self.model.add(
            load <= sum(link_bits // self._unit // k * pick for k, pick in picks.items())
        )
        return task

    def _add_equal(self, devices: list[Device]) -> tuple[SenderGroup, LinearExprT]:
        flow = devices[0][0]
        limit = self._candidates.network.table_limit(flow.node)
        longest = longest_gap(flow, self._candidates.depth(flow.node), limit)
        task = conditions.several(self.model, 1, longest, len(devices))
        counts = self._admit([device[0] for device in devices[: task.most]], task.gap)
        self.model.add(sum(counts.values()) == task.served)
        return task, self._load_of(counts)

    def _add_shared(self, device: Device) -> tuple[SenderGroup, LinearExprT]:
        load = self.model.new_int_var(0, device[0].link_bits // self._unit, "")
        task = self._add_link(device[0].node, device[0].link_bits, load)
        kinds = [self._admit(list(equal), task.gap) for _, equal in groupby(device, terms)]
        self.model.add(load == sum(map(self._load_of, kinds)))
        return task, load

    def _admit(self, flows: list[Flow], gap: IntVar) -> dict[int, IntVar]:
        flow, counts = flows[0], {}
        # The slots that a burst may take to cross one link; at 1 its term is zero.
        room = flow.deadline_slots - self._candidates.depth(flow.node)
        slowest = min(room, -(-flow.burst_bits // flow.rate_bits))
        for slots in choices(slowest, _EVERY_BURST_TERM_UP_TO):
            bits = max(flow.rate_bits, -(-flow.burst_bits // slots))
            if bits in counts or bits > flow.link_bits:
                continue
            counts[bits], any_at_all = conditions.new_count(self.model, len(flows))
            delay = self._spent[flow.node] + gap + slots - 1
            self.model.add(delay <= flow.deadline_slots).only_enforce_if(any_at_all)
            self.model.add(gap <= flow.link_bits // bits).only_enforce_if(any_at_all)
        self.model.add(sum(counts.values()) <= len(flows))
        self.objective.append(self._weights[flow.utility] * sum(counts.values()))
        self._admissions.append(_Admissions(flows, counts))
        return counts

    def _load_of(self, counts: dict[int, IntVar]) -> LinearExprT:
        return sum(bits // self._unit * count for bits, count in counts.items())

    def answer(self, solver: CpSolver, runner: CpSatRunner) -> tuple[list[SizedFlow], Tables]:
        network = self._candidates.network
        sized: list[SizedFlow] = []
        for flows, counts in self._admissions:
            rates = [bits for bits, count in counts.items() for _ in range(solver.value(count))]
            sized += map(SizedFlow, flows, rates)
        below: dict[str, dict[str, list[SizedFlow]]] = {
            node: {} for node in self._candidates.top_down
        }
        for one in sized:
            below[one.flow.node].setdefault(one.flow.device, []).append(one)
        tables, kept = {}, []
        for node in reversed(self._candidates.top_down):
            senders = below[node]
            ranked = sorted(senders, key=lambda name: worth(senders[name]), reverse=True)
            gaps = {name: solver.value(self._tasks[name].gap) for name in ranked}
            tables[node] = table_for(gaps, network.table_limit(node))
            carried = [p for name in dict.fromkeys(tables[node]) for p in senders[name]]
            if (parent := network.by_id[node].parent) is None:
                kept += carried
            elif carried:
                below[parent][node] = carried
        runner.complete &= len(kept) == len(sized)
        return kept, tables
