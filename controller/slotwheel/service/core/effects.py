"""What the core asks of the world, and what a job may wait for."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from slotwheel.model import Timer
from slotwheel.service.core.records import Writes
from slotwheel.service.views import Event
from slotwheel_api.v1.agent_pb2 import AttachResponse

MS = 1_000_000
SECOND = 1_000 * MS
T = TypeVar("T")


@dataclass(frozen=True)
class Timing:
    # The least time between naming a switch's slot and that slot.
    lead_ns: int = 150 * MS
    # An agent that has not answered an order by then is cut off, and must dial again.
    answer_ns: int = 10 * SECOND
    # A batch waits for an agent that has been away for less than these.
    start_grace_ns: int = 10 * SECOND
    redial_grace_ns: int = 4 * SECOND
    # A request waits for data that will be delivered within this time, to reuse its slices.
    drain_ns: int = 3 * SECOND
    # Housekeeping that comes due within this time is done together.
    housekeeping_ns: int = 250 * MS


@dataclass
class Clock:
    """The time of the event in hand."""

    slot_ns: int
    now_ns: int
    # Why no SLA may be ended by this time, or nothing. See `timekeeping`.
    doubt: str = ""
    is_disputed: bool = False
    # Whether the agents still have time to confirm it, after the controller's start.
    is_awaited: bool = False

    @property
    def slot(self) -> int:
        return self.now_ns // self.slot_ns

    def slot_after(self, delay_ns: int) -> int:
        return -(-(self.now_ns + delay_ns) // self.slot_ns)


@dataclass(frozen=True)
class Wait:
    """The job goes on at `until_ns`, or once `ready`, which is asked after every event."""

    until_ns: int
    ready: Callable[[], bool] = lambda: False


@dataclass(frozen=True, eq=False)
class Solve:
    """The job goes on with what `work` returns or raises. It is pure, and can be pickled."""

    work: Callable[[Timer], Any]
    time_limit: float | None = None  # in seconds
    # Whether it is likely to take less time than sending it to another process would.
    is_small: bool = False


Job = Generator[Wait | Solve, Any, T]


@dataclass(frozen=True, slots=True)
class HangUp:
    reason: str


@dataclass
class Effects:
    """To be carried out in this order, and none before `writes` is durable."""

    writes: Writes = field(default_factory=Writes)
    # By stream.
    messages: list[tuple[int, AttachResponse | HangUp]] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    # By ticket: what its job returned or raised.
    replies: list[tuple[int, object]] = field(default_factory=list)
    # By ticket: the steps of its change that are done, and in all.
    progress: list[tuple[int, tuple[int, int]]] = field(default_factory=list)
    # The solve that should be running. Any other is to be stopped.
    solve: Solve | None = None
