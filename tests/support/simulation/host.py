"""One controller's process: the real core, run as `service.engine` runs it."""

import pickle
from dataclasses import dataclass
from functools import lru_cache

from slotwheel.model import UNLIMITED, SlotwheelError
from slotwheel.service.core.effects import MS, HangUp, Timing
from slotwheel.service.core.machine import Controller
from slotwheel.service.core.timekeeping import Timekeeper
from slotwheel_agent.clock import Now

LOST = SlotwheelError("the controller crashed before it replied")


@dataclass(eq=False)
class Stream:
    number: int
    agent: object
    host: "Host"
    open_at_controller: bool = True


@lru_cache(4096)
def _solve(work):
    """Seeds that differ only in their faults often ask the same question."""
    try:
        return pickle.loads(work)(UNLIMITED)
    except SlotwheelError as error:
        return error


class Host:
    """It learns that it has lost the lead only when a write fails, which is the worst case."""

    def __init__(self, world, disk, *, take_over=False, clock_error_ns=0):
        self.world = world
        self.disk = disk
        self.number = world.number()
        self.take_over = take_over
        self.clock_error_ns = clock_error_ns
        self.streams = {}
        self._tickets = set()
        # While it is frozen: what has happened to it meanwhile.
        self._missed = None
        disk.take_lead(self)
        self._begin()

    def _begin(self):
        self._timekeeper = Timekeeper(self._clocks())
        self.controller = Controller(
            self.disk.load(),
            self.now_ns,
            Timing(),
            take_over=self.take_over,
            timekeeper=self._timekeeper,
        )
        self._committing = self._poked = False
        self._solving = self._alarm_ns = None
        self.poke()

    def _clocks(self):
        return Now(self.world.now_ns + self.clock_error_ns, self.world.now_ns - 10**18)

    @property
    def now_ns(self):
        return self._timekeeper.read(self._clocks())

    @property
    def is_running(self):
        return self.controller is not None and self._missed is None

    def kill(self):
        alive, self.controller, self._missed = self.controller is not None, None, None
        for stream in list(self.streams.values()):
            self._end(stream)
        self.world.replies |= dict.fromkeys(self._tickets - self.world.replies.keys(), LOST)
        return alive

    def freeze(self):
        self._missed = []

    def thaw(self):
        missed, self._missed = self._missed or (), None
        for action, arguments in missed:
            self._if_alive(0, action, *arguments)

    def step_clock(self, error_ns):
        self.clock_error_ns = error_ns
        self.poke()

    def request(self, ticket, job, cancellable):
        self._tickets.add(ticket)
        self.controller.request(ticket, job, cancellable=cancellable)
        self.poke()

    def accept(self, agent):
        stream = Stream(self.world.number(), agent, self)
        self.streams[stream.number] = stream
        return stream

    def hear(self, stream, message):
        if self._missed is not None:
            self._missed.append((self.hear, (stream, message)))
        elif stream.open_at_controller:
            self.controller.agent_said(stream.number, message, self.now_ns)
            self.poke()

    def close(self, stream):
        if self._missed is not None:
            self._missed.append((self.close, (stream,)))
            self.world.later(MS, stream.agent.stream_ended, stream)
        elif stream.open_at_controller:
            self._end(stream)
            self.controller.stream_ended(stream.number, self.now_ns)
            self.poke()

    def _end(self, stream):
        stream.open_at_controller = False
        del self.streams[stream.number]
        # The agent may find out late, and obey what was already on its way.
        late = self.world.happens(self.world.faults.delay)
        self.world.later((2000 if late else 1) * MS, stream.agent.stream_ended, stream)

    def poke(self):
        if not self._poked:
            self._poked = True
            self._if_alive(0, self._advance)

    def _if_alive(self, delay_ns, action, *arguments):
        self.world.later(delay_ns, self._act, self.controller, action, arguments)

    def _act(self, controller, action, arguments):
        if controller is None or controller is not self.controller:
            return
        if self._missed is None:
            action(*arguments)
        else:
            self._missed.append((action, arguments))

    def _advance(self):
        if self._committing:
            return
        self._poked = False
        effects = self.controller.advance(self.now_ns)
        if effects.writes:
            self._committing = True
            self._if_alive(self.world.commit_ns, self._commit, effects)
        else:
            self._deliver(effects)

    def _commit(self, effects):
        if self.disk.leader is not self:
            self.kill()
            return
        self.disk.commit(effects.writes, self.world.slot)
        self._if_alive(0, self._deliver, effects)

    def _deliver(self, effects):
        world, self._committing = self.world, False
        for number, message in effects.messages:
            if (stream := self.streams.get(number)) and isinstance(message, HangUp):
                self.close(stream)
            elif stream:
                world.carry(stream.agent.hear, stream, message)
        world.events += effects.events
        world.replies |= dict(effects.replies)
        if effects.solve is not None and effects.solve is not self._solving:
            world.solves += 1
            self._if_alive(20 * MS, self._solved, effects.solve)
        self._solving = effects.solve
        self.controller.carried_out(self.now_ns)
        if self._timekeeper.must_follow_step:
            self.kill()
            self._begin()
        elif self._poked:
            self._if_alive(0, self._advance)
        elif (wake_ns := self.controller.wake_ns()) not in (None, self._alarm_ns):
            self._alarm_ns = wake_ns
            self._if_alive(max(0, wake_ns - self.now_ns), self._ring, wake_ns)

    def _ring(self, alarm_ns):
        if alarm_ns == self._alarm_ns:
            self._alarm_ns = None
            self.poke()

    def _solved(self, solve):
        self.controller.solved(solve, _solve(pickle.dumps(solve.work)))
        self.poke()
