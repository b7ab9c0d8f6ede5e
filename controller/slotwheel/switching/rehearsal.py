"""Batches, releases and expiries in virtual time, with every switch a success."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from heapq import heappop, heappush

from slotwheel.model import (
    UNLIMITED,
    Budget,
    Cell,
    CellEntry,
    Flow,
    FlowSpan,
    InputError,
    Network,
    Problem,
    Rejection,
    Timeline,
)
from slotwheel.model.live import Change, Live
from slotwheel.switching.admission import admit
from slotwheel.switching.outcome import outcome
from slotwheel.switching.retirement import retire
from slotwheel.verify.change import prove


@dataclass(frozen=True, slots=True)
class Submit:
    """A batch. An SLA that is running stays as it is, unless `replace` renews or changes it."""

    slot: int
    flows: tuple[Flow, ...]
    replace: bool = False


@dataclass(frozen=True, slots=True)
class Release:
    """Ends those of `ids` that are running."""

    slot: int
    ids: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Answer:
    """What came of one batch: each admitted SLA's delay bound at that time, and the rest."""

    admitted: Mapping[str, int]
    rejected: tuple[Rejection, ...]
    changed_cells: tuple[str, ...]
    active_slot: int


@dataclass(frozen=True)
class Rehearsal:
    """`flows` holds the terms of each of the timeline's spans, in the same order."""

    timeline: Timeline
    flows: tuple[Flow, ...]
    answers: tuple[Answer, ...]
    live: Live


def rehearse(
    network: Network, events: Iterable[Submit | Release], *, budget: Budget = UNLIMITED
) -> Rehearsal:
    """Plan and prove each event in order of slot, and retire every SLA that ends.

    An event that finds the change before it under way waits for that change.
    """
    stage = _Stage(network, budget)
    answers = []
    for event in sorted(events, key=lambda event: event.slot):
        stage.advance(event.slot)
        if isinstance(event, Submit):
            answers.append(stage.submit(event))
        else:
            stage.release(event.ids)
    stage.advance(None)
    entries = (CellEntry(slot, cell) for (slot, _), cell in sorted(stage.on_air.items()))
    timeline = Timeline(slot_ns=network.slot_ns, cells=tuple(entries), flows=tuple(stage.spans))
    return Rehearsal(timeline, tuple(stage.terms), tuple(answers), stage.live)


class _Stage:
    def __init__(self, network: Network, budget: Budget) -> None:
        self._network = network
        self._budget = budget
        self._now = 0
        self._latest_span: dict[str, int] = {}
        # When to look again whether an SLA, or its earlier terms, can be retired.
        self._reminders: list[tuple[int, str]] = []
        self._earlier_terms_clear: dict[str, int] = {}
        self.live = Live()
        self.on_air: dict[tuple[int, str], Cell] = {}
        self.spans: list[FlowSpan] = []
        self.terms: list[Flow] = []

    def advance(self, slot: int | None) -> None:
        while self._reminders and (slot is None or self._reminders[0][0] <= max(slot, self._now)):
            self._now = max(self._now, self._reminders[0][0])
            due = set()
            while self._reminders and self._reminders[0][0] <= self._now:
                due.add(heappop(self._reminders)[1])
            clear = {name for name in due if self._earlier_terms_clear.get(name, 0) <= self._now}
            ended = [name for name in clear if self._is_delivered(name)]
            self._carry_out(retire(self._network, self.live, ended, replaced=clear))
        self._now = max(self._now, slot or 0)

    def submit(self, batch: Submit) -> Answer:
        running = {flow.id for flow in batch.flows if self._is_running(flow.id)}
        if not batch.replace:
            self._refuse_conflicts(flow for flow in batch.flows if flow.id in running)
        flows = [flow for flow in batch.flows if batch.replace or flow.id not in running]
        change = admit(self._network, self.live, flows, budget=self._budget)
        self._carry_out(change)
        for name in change.admitted:
            self._start(change.promises[name].flow, change.pauses.get(name, 0))
        kept = sorted({*change.admitted, *(() if batch.replace else running)})
        bounds = {name: change.promises[name].delay_bound_slots for name in kept}
        cells = tuple(switch.parent for switch in change.switches)
        return Answer(bounds, change.rejected, cells, self._now)

    def release(self, ids: Iterable[str]) -> None:
        for name in ids:
            if self._is_running(name):
                self._end(name, self._now)

    def _refuse_conflicts(self, flows: Iterable[Flow]) -> None:
        problems = [
            Problem(f"SLA {flow.id!r} is already running with other terms", "id", flow.id)
            for flow in flows
            if flow != self.live.promises[flow.id].flow
        ]
        if problems:
            raise InputError(problems)

    def _carry_out(self, change: Change) -> None:
        prove(self._network, self.live, change)
        for step in change.steps:
            entries = [entry for switch in step for entry in switch.entries(self._now)]
            self.on_air.update({(e.from_slot, e.cell.parent): e.cell for e in entries})
            self._now = max(entry.from_slot for entry in entries)
        self.live = outcome(self.live, change)

    def _start(self, flow: Flow, pause_slots: int) -> None:
        start = self._now
        if flow.id in self._latest_span:
            number = self._latest_span[flow.id]
            earlier, until = self.terms[number], self.spans[number].until_slot
            stop = self._now if until is None else min(until, self._now)
            self._end(flow.id, stop)
            start = max(start, self.spans[number].from_slot) + pause_slots
            clear = max(stop, self.spans[number].from_slot) + earlier.deadline_slots
            self._earlier_terms_clear[flow.id] = max(
                clear, self._earlier_terms_clear.get(flow.id, 0)
            )
        self._latest_span[flow.id] = len(self.spans)
        self.spans.append(FlowSpan(flow.id, start))
        self.terms.append(flow)
        if flow.duration_slots is not None:
            self._end(flow.id, start + flow.duration_slots)

    def _end(self, name: str, slot: int) -> None:
        number = self._latest_span[name]
        slot = max(slot, self.spans[number].from_slot)
        self.spans[number] = replace(self.spans[number], until_slot=slot)
        heappush(self._reminders, (slot + self.terms[number].deadline_slots, name))

    def _is_running(self, name: str) -> bool:
        if name not in self.live.promises:
            return False
        until = self.spans[self._latest_span[name]].until_slot
        return until is None or until > self._now

    def _is_delivered(self, name: str) -> bool:
        number = self._latest_span[name]
        until = self.spans[number].until_slot
        return until is not None and until + self.terms[number].deadline_slots <= self._now
