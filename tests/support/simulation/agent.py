"""The real decider, with a disk, a radio and a stream that are simulated."""

from collections import deque

from slotwheel.service.core.effects import MS, SECOND
from slotwheel_agent import wire
from slotwheel_agent.agent import backoff_seconds
from slotwheel_agent.clock import ClockCheck, Now
from slotwheel_agent.decisions import Commit, Decider, Save, Stage, Unsave
from slotwheel_agent.drivers.base import Limits, Refusal
from slotwheel_api.v1 import agent_pb2 as pb

_SINCE_0_1_0 = ("takes_patches", "stores", "installation", "process", "unmarked")


class SimulatedAgent:
    """One that `is_old` knows of no store, as in release 0.1.0."""

    def __init__(self, world, node, limits=None, *, is_old=False):
        self.is_old = is_old
        self.world = world
        self.node = node
        self.limits = limits or Limits(sends_down=not is_old, moves_on_time=not is_old)
        self.clock_error_ns = 0
        # While set, nothing gets through in either direction, and no stream is seen to end.
        self.cut_off = False
        # Given each step; returns why it is refused, or nothing.
        self.refuse = lambda step: None
        self.step_ns = MS
        self.orders = []
        # What the radio ran: each config, with the slot from which it had it.
        self.air = []
        self.saved = self._previous = None
        # The hosts that it heeded, in order, each as often as it spoke.
        self.heeded = []
        self.stores = {}
        # What its driver knows of its links, by the other end.
        self.links = {}
        self.installation = f"installation {world.number()}"
        self.decider = None
        self.start()

    @property
    def config(self):
        return self.air[-1][1] if self.air else None

    def start(self):
        self.decider = Decider(self.node, self.saved, ClockCheck(), self.stores)
        self._process = f"process {self.world.number()}"
        self._stream = self._steps = self._saved_slot = None
        self._inbox = deque()
        self._failures = 0
        self._if_alive(0, self._dial)

    def kill(self):
        if self.decider is None:
            return False
        self.decider = None
        if self._saved_slot is not None:
            # It comes back on what it saved. Nothing that crosses a node that is down is owed.
            self.air.append((self._saved_slot, wire.read_config(self.saved.config)))
        if self._stream is not None and not self.cut_off:
            self.world.later(MS, self._stream.host.close, self._stream)
        return True

    def reconnect(self):
        """The path is back. Its old stream did not outlive the cut."""
        self.cut_off = False
        if self._stream is not None:
            self._stream.host.close(self._stream)

    def _if_alive(self, delay_ns, action, *arguments):
        decider = self.decider
        self.world.later(delay_ns, lambda: self.decider is decider and action(*arguments))

    def _now(self):
        return Now(self.world.now_ns + self.clock_error_ns, self.world.now_ns - 10**18)

    def _dial(self):
        if self._steps is not None:
            self._if_alive(self.step_ns, self._dial)
            return
        self._stream = None if self.cut_off else self.world.accept(self)
        if self._stream is None:
            self._redial()
            return
        self._greeted, self._reported, self._was_overtaken = False, None, False
        hello = self.decider.new_stream(self._now())
        hello.limits.CopyFrom(wire.limits_message(self.limits))
        hello.installation, hello.process = self.installation, self._process
        for name in _SINCE_0_1_0 if self.is_old else ():
            hello.ClearField(name)
        self._say(hello=hello)
        self._if_alive(10 * SECOND, self._check_greeted, self._stream)

    def _check_greeted(self, stream):
        if stream is self._stream and not self._greeted:
            stream.host.close(stream)

    def _redial(self):
        self._failures += 1
        self._if_alive(
            round(backoff_seconds(self._failures, self.world.chance) * SECOND), self._dial
        )

    def stream_ended(self, stream):
        if self.decider is not None and stream is self._stream:
            self._stream = None
            self._inbox.clear()
            self._redial()

    def _say(self, **kind):
        if self._stream is not None and not self.cut_off:
            self.world.carry(self._stream.host.hear, self._stream, pb.AttachRequest(**kind))

    def hear(self, stream, message):
        if self.decider is None or stream is not self._stream or self.cut_off:
            return
        if not self.is_old and self.decider.hear_from(message.lead, self._now()):
            self.stream_ended(stream)
            self.world.later(MS, stream.host.close, stream)
            return
        self.stores = self.decider.stores
        self.heeded.append(stream.host)
        if message.HasField("pong"):
            if self._was_overtaken:
                # On a real stream no order overtakes the first pong. Say why those were refused.
                self.report()
            self._greeted, self._failures = self._greeted or self.world.now_ns, 0
            pong = message.pong
            self.decider.clock.measure(pong.sent_ns, pong.controller_unix_ns, self._now())
            self._was_overtaken = False
            self.report()
        else:
            self._was_overtaken |= not self._greeted
            self.orders.append(message.order)
            self._inbox.append(message.order)
            self._next_order()

    def report(self):
        """A report is never sent again, so it relies on the stream: it is neither lost nor late."""
        report = pb.Report(clock_fault=self.decider.clock.fault(self._now()), links=self.links)
        if report != self._reported and not self.cut_off:
            self._reported, stream = report, self._stream
            self.world.later(MS, stream.host.hear, stream, pb.AttachRequest(report=report))

    def notice(self, peer, state):
        self.links[peer] = state
        if self.has_reported_for(0):
            self.report()

    def has_reported_for(self, ns):
        is_heard = self.decider and self._stream and self._stream.open_at_controller
        is_heard = is_heard and self._stream.host is self.world.host and not self.cut_off
        return bool(is_heard and self._greeted and self._greeted + ns <= self.world.now_ns)

    def _next_order(self):
        if self._steps is None and self._inbox:
            self._steps = self.decider.decide(self._inbox.popleft(), self._now())
            self._go_on(self._steps.send, None)

    def _go_on(self, resume, value):
        try:
            step = resume(value)
        except StopIteration as end:
            self._steps = None
            if end.value is not None:
                self._say(answer=end.value)
            self._next_order()
            return
        reason = self._take(step)
        slow = self.world.happens(self.world.faults.delay / 4)
        self._if_alive(150 * MS if slow else self.step_ns, self._taken, reason)

    def _taken(self, reason):
        if reason:
            self._go_on(self._steps.throw, Refusal(reason))
        else:
            self._go_on(self._steps.send, self._now())

    def _take(self, step):
        if isinstance(step, Stage | Save | Commit):
            if self.world.happens(self.world.faults.refusal):
                return "a passing fault"
            if reason := self.refuse(step):
                return reason
        match step:
            case Stage(config):
                try:
                    self.limits.check(config)
                except Refusal as refusal:
                    return str(refusal)
            case Save(order):
                self._previous, self.saved = self.saved, order
                self._saved_slot = self.world.slot + 1
            case Unsave():
                self.saved, self._saved_slot = self._previous, None
            case Commit(config):
                self.air.append((self.world.slot + 1, config))
                self._saved_slot = None
        return None
