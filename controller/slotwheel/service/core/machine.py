"""The controller as one state machine: tell it what happened, then ask it what to do."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from slotwheel.model import SlotwheelError
from slotwheel.service.core.agents.attaching import Attacher
from slotwheel.service.core.agents.fleet import RETRY_NS, Fleet
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import Clock, Effects, Job, Solve, Timing, Wait
from slotwheel.service.core.jobs.housekeeping import keep_house, next_housekeeping_slot
from slotwheel.service.core.jobs.refitting import note_link_changes
from slotwheel.service.core.ledger import Ledger
from slotwheel.service.core.link_states import LinkStates
from slotwheel.service.core.timekeeping import ClockDisputed, Timekeeper
from slotwheel_api.v1.agent_pb2 import AttachRequest


@dataclass
class _Task:
    # None for the controller's own housekeeping.
    ticket: int | None
    job: Job[object]
    # Whether it may be dropped at a solve. Between solves it is never half done.
    cancellable: bool = False
    cancelled: bool = False
    waits_for: Wait | Solve | None = None
    solved: tuple[object] | None = None


class Controller:
    def __init__(
        self,
        ledger: Ledger,
        now_ns: int,
        timing: Timing,
        *,
        rest_ns: int = 0,
        take_over: bool = False,
        timekeeper: Timekeeper | None = None,
    ) -> None:
        """No housekeeping begins for `rest_ns`. Without a `timekeeper`, the time is believed."""
        clock = Clock(ledger.network.slot_ns, now_ns)
        self.context = Context(
            ledger,
            Fleet(ledger, clock, timing, take_over),
            clock,
            timing,
            LinkStates(ledger, clock),
        )
        self._attacher = Attacher(self.context)
        self._timekeeper = timekeeper
        if timekeeper is not None:
            timekeeper.review(self.context)
        self._queue: deque[_Task] = deque()
        self._task: _Task | None = None
        self.context.cells_to_free.update(ledger.cells, ledger.proposals)
        self._progress: list[tuple[int, tuple[int, int]]] = []
        self._replies: list[tuple[int, object]] = []
        self._housekeeping_ns: int | None = now_ns
        self._failed_rounds = 0
        self._rest_until_ns = now_ns + max(rest_ns, timing.housekeeping_ns)

    def set_time(self, now_ns: int) -> None:
        self.context.clock.now_ns = now_ns

    def agent_said(self, stream: int, message: AttachRequest, now_ns: int) -> None:
        self.set_time(now_ns)
        self._attacher.receive(stream, message)
        if message.HasField("report") and (node := self.context.fleet.node_of(stream)):
            self.context.links.hear(node, message.report.links)

    def stream_ended(self, stream: int, now_ns: int) -> None:
        self.set_time(now_ns)
        self._attacher.stream_ended(stream)

    def request(
        self, ticket: int, job: Callable[[Context], Job[object]], *, cancellable: bool = False
    ) -> None:
        """Queue a job. What it returns or raises comes back under `ticket`."""
        self._queue.append(_Task(ticket, job(self.context), cancellable))

    def cancel(self, ticket: int) -> None:
        """Nobody waits for this reply any more. A rollout that has begun is still finished."""
        if self._task is not None and self._task.ticket == ticket:
            self._task.cancelled = self._task.cancellable
        self._queue = deque(t for t in self._queue if not (t.cancellable and t.ticket == ticket))

    def solved(self, solve: Solve, result: object) -> None:
        if self._task is not None and self._task.waits_for is solve:
            self._task.solved = (result,)

    def is_idle(self) -> bool:
        return self._task is None and not self._queue

    def advance(self, now_ns: int) -> Effects:
        """Act on all that has happened. Call it after any number of events, and at `wake_ns`."""
        self.set_time(now_ns)
        fleet = self.context.fleet
        self._attacher.flush()
        if self._timekeeper is not None:
            self._timekeeper.review(self.context)
        fleet.flush()
        self._weigh_links()
        while self._step():
            fleet.flush()
        waits_for = self._task.waits_for if self._task else None
        effects = Effects(
            self.context.ledger.take_writes(),
            fleet.messages,
            fleet.events,
            self._replies,
            self._progress,
            waits_for if isinstance(waits_for, Solve) else None,
        )
        fleet.messages, fleet.events, self._replies, self._progress = [], [], [], []
        return effects

    def _weigh_links(self) -> None:
        context = self.context
        while context.fleet.departed:
            if (
                node := context.fleet.departed.pop()
            ) not in context.fleet.sessions or context.fleet.sessions[node].stream is None:
                context.links.forget(node)
        context.links.advance()
        note_link_changes(context, "")

    def carried_out(self, now_ns: int) -> None:
        """The last effects are stored and sent."""
        self.set_time(now_ns)
        self.context.fleet.start_timers()

    def wake_ns(self) -> int | None:
        times = [self.context.fleet.next_alarm_ns(), self._attacher.next_alarm_ns()]
        times.append(self.context.links.next_alarm_ns())
        if self._timekeeper is not None:
            times.append(self._timekeeper.next_alarm_ns(self.context))
        if self._task is None:
            times.append(self._housekeeping_due_ns())
        elif isinstance(self._task.waits_for, Wait):
            times.append(self._task.waits_for.until_ns)
        return min((time for time in times if time is not None), default=None)

    def _housekeeping_due_ns(self) -> int | None:
        if self.context.clock.is_disputed or self.context.clock.is_awaited:
            return None
        if self.context.links.has_news:
            return self.context.clock.now_ns
        if self.context.fleet.improved:
            return self._rest_until_ns
        return (
            None
            if self._housekeeping_ns is None
            else max(self._housekeeping_ns, self._rest_until_ns)
        )

    def _step(self) -> bool:
        """Take the current job to its next wait. False if it cannot move."""
        now_ns = self.context.clock.now_ns
        if self._task is None:
            due_ns = self._housekeeping_due_ns()
            if self._queue and self.context.clock.is_disputed:
                self._finish(self._queue.popleft(), ClockDisputed())
                return True
            move = self.context.ledger.head.move
            if move and not move.is_over and due_ns is not None:  # A restart came in its way.
                self._task = _Task(None, keep_house(self.context))
            elif self._queue:
                self._task = self._queue.popleft()
            elif due_ns is not None and due_ns <= now_ns:
                self._task = _Task(None, keep_house(self.context))
            else:
                return False
        task, result = self._task, None
        match task.waits_for:
            case Wait(until_ns, ready) if now_ns < until_ns and not ready():
                return False
            case Solve() if task.cancelled:
                task.job.close()
                self._finish(task, None)
                return True
            case Solve() if task.solved is None:
                return False
        if task.solved is not None:
            (result,), task.solved = task.solved, None
        try:
            if isinstance(result, Exception):
                task.waits_for = task.job.throw(result)
            else:
                task.waits_for = task.job.send(result)
        except StopIteration as end:
            self._finish(task, end.value)
        except SlotwheelError as error:
            self._finish(task, error)
        if task.ticket is not None:
            self._progress += [(task.ticket, each) for each in self.context.progress]
        self.context.progress.clear()
        return True

    def _finish(self, task: _Task, result: object) -> None:
        clock, self._task = self.context.clock, None
        self._rest_until_ns = clock.now_ns + self.context.timing.housekeeping_ns
        if task.ticket is None:
            self._housekeeping_ns = self._next_housekeeping_ns()
        else:
            if result is not None:
                self._replies.append((task.ticket, result))
            self._housekeeping_ns = clock.now_ns

    def _next_housekeeping_ns(self) -> int | None:
        """When the next is due, or one that an agent refused is to be tried again."""
        clock, slot = self.context.clock, next_housekeeping_slot(self.context)
        times = [] if slot is None else [slot * clock.slot_ns]
        times += [clock.now_ns] if self.context.is_recovering else []
        self._failed_rounds = self._failed_rounds + 1 if self.context.failed_rollouts else 0
        if 0 < self._failed_rounds <= len(RETRY_NS):
            times.append(clock.now_ns + RETRY_NS[self._failed_rounds - 1])
        return min(times, default=None)
