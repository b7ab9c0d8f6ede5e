"""The controller's time, which is not simply its wall clock.

Slots count from the Unix epoch, so a wall clock that jumps an hour ahead would end every SLA that
has less than an hour left. The time therefore runs on the monotonic clock. It follows the wall
clock's small corrections, and a step only if the agents say that the step was right.

Each agent reports whether its own clock agrees with the time that it is told. If most agree, a step
is ignored, with an alarm. If most disagree after a step, the step was a correction, and the
controller starts over on the new time. If most disagree and there was no step, as when the host
booted with a wrong clock, it has no better time to go to: it ends no SLA and takes no request.
Housekeeping therefore waits, after a start, until the agents have had their say.
"""

from slotwheel.model import SlotwheelError
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import SECOND
from slotwheel.service.views import Alarm
from slotwheel_agent.clock import DEFAULT_MAX_OFFSET_NS, Now, duration_text

_UNCONFIRMED = "no agent has confirmed the controller's clock yet"
_DISPUTED = (
    "most agents' clocks disagree with the controller's, so it ends no SLA and takes no request; "
    "set its clock, or theirs"
)


class ClockDisputed(SlotwheelError):
    def __init__(self) -> None:
        super().__init__(_DISPUTED)


class ClockStepped(SlotwheelError):
    def __init__(self) -> None:
        super().__init__("the controller's clock was set, and it starts over on the new time")


class Timekeeper:
    def __init__(self, now: Now) -> None:
        self._offset_ns = now.unix_ns - now.steady_ns
        # How far the wall clock is ahead of the time that is kept.
        self._step_ns = 0
        self._began_ns = now.unix_ns
        self._is_confirmed = False
        # Once set, the caller starts over from the store with a new timekeeper.
        self.must_follow_step = False

    def read(self, now: Now) -> int:
        step_ns = now.unix_ns - now.steady_ns - self._offset_ns
        if abs(step_ns) <= DEFAULT_MAX_OFFSET_NS:
            self._offset_ns, step_ns = self._offset_ns + step_ns, 0
        self._step_ns = step_ns
        return now.steady_ns + self._offset_ns

    def review(self, context: Context) -> None:
        """Count the agents' votes, and set the doubt and the alarm that follow."""
        clock, fleet = context.clock, context.fleet
        agreeing, nodes = sum(fleet.clock_agrees.values()), len(fleet.sessions)
        disagreeing = len(fleet.clock_agrees) - agreeing
        # The first agent to dial may share the controller's host, and its clock.
        has_waited = clock.now_ns >= self._began_ns + context.timing.start_grace_ns
        if 2 * agreeing > nodes or (has_waited and agreeing > disagreeing):
            self._is_confirmed = True
        # One agent with a wrong clock must not stop a controller that has heard no other yet.
        clock.is_disputed = disagreeing > max(agreeing, min(1, nodes - 1))
        self.must_follow_step = clock.is_disputed and bool(self._step_ns)
        if clock.is_disputed:
            self._is_confirmed = False
        doubt = _DISPUTED if clock.is_disputed else "" if self._is_confirmed else _UNCONFIRMED
        fleet.improved |= bool(clock.doubt) and not doubt
        clock.doubt, clock.is_awaited = doubt, bool(doubt) and not has_waited
        alarm = self._alarm(clock.is_disputed)
        if alarm and not context.clock_alarm and not self.must_follow_step:
            context.tell("clock_doubted", reason=alarm.text)
        elif context.clock_alarm and not alarm:
            context.tell("clock_trusted")
        context.clock_alarm = alarm

    def next_alarm_ns(self, context: Context) -> int | None:
        waited_ns = self._began_ns + context.timing.start_grace_ns
        if context.clock_alarm:  # No event says that the clock has been set.
            return context.clock.now_ns // SECOND * SECOND + SECOND
        return waited_ns if not self._is_confirmed and context.clock.now_ns < waited_ns else None

    def _alarm(self, is_disputed: bool) -> Alarm | None:
        if is_disputed:
            return Alarm("clock", _DISPUTED)
        if not self._step_ns:
            return None
        way = "ahead" if self._step_ns > 0 else "back"
        return Alarm(
            "clock",
            f"the controller's clock has jumped {duration_text(abs(self._step_ns))} {way}, and the "
            "agents' have not; it keeps to the time from before",
        )
