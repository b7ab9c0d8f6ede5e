"""Runs the core on asyncio: stores its writes, and only then sends, replies and solves.

Events that arrive during one commit all share the next, so commits batch by themselves.
"""

import asyncio
import itertools
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar, cast

from slotwheel.model import SlotwheelError
from slotwheel.planning.stopwatch import Progress
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import SECOND, Effects, HangUp, Job, Solve
from slotwheel.service.core.ledger import Ledger
from slotwheel.service.core.machine import Controller
from slotwheel.service.core.timekeeping import ClockStepped, Timekeeper
from slotwheel.service.runtime.solver import Solver, solve_here
from slotwheel.service.settings import Observer, Settings
from slotwheel.service.store import Store, StoreError
from slotwheel.service.views import Event
from slotwheel_agent.clock import read_clocks
from slotwheel_api.v1.agent_pb2 import AttachRequest, AttachResponse

T = TypeVar("T")
_log = logging.getLogger(__name__)
# A node has one order at a time, so only pongs can pile up, and those may be dropped.
_MOST_UNSENT = 8
_REST_AFTER_FAILURE_NS = 5 * SECOND


class Stopping(SlotwheelError):
    def __init__(self) -> None:
        super().__init__("the controller is stopping")


@dataclass
class AgentStream:
    number: int
    # Its result is why the controller ended it.
    ended: asyncio.Future[str]
    outbox: asyncio.Queue[AttachResponse] = field(default_factory=asyncio.Queue)


class Engine:
    def __init__(self, store: Store, ledger: Ledger, settings: Settings, observe: Observer) -> None:
        self._store = store
        self._settings = settings
        self._observe = observe
        self._timekeeper = Timekeeper(read_clocks())
        self._controller = self._new_controller(ledger)
        # Its own thread, so that no commit waits behind the parsing of large requests.
        self._writer = ThreadPoolExecutor(1, "store")
        self._solver = Solver()
        self._solving: tuple[Solve, asyncio.Task[None]] | None = None
        self._numbers = itertools.count()
        self._streams: dict[int, AgentStream] = {}
        self._tickets: dict[int, asyncio.Future[object]] = {}
        self._watchers: dict[int, Progress] = {}
        self._news = asyncio.Event()
        self._stopping = False
        # Set, and replaced, each time that the state may have changed.
        self.changed = asyncio.Event()

    def _now_ns(self) -> int:
        return self._timekeeper.read(read_clocks())

    def _new_controller(self, ledger: Ledger, rest_ns: int = 0) -> Controller:
        return Controller(
            ledger,
            self._now_ns(),
            self._settings.timing,
            rest_ns=rest_ns,
            take_over=self._settings.take_over,
            timekeeper=self._timekeeper,
        )

    @property
    def context(self) -> Context:
        """The state now, to read."""
        self._controller.set_time(self._now_ns())
        return self._controller.context

    async def ask(
        self,
        job: Callable[[Context], Job[T]],
        *,
        cancellable: bool = False,
        progress: Progress | None = None,
    ) -> T:
        """Run a job in its turn. Its result comes only once its writes are durable."""
        if self._stopping:
            raise Stopping
        ticket = next(self._numbers)
        reply = self._tickets[ticket] = asyncio.get_running_loop().create_future()
        if progress is not None:
            self._watchers[ticket] = progress
        self._controller.request(ticket, job, cancellable=cancellable)
        self._news.set()
        try:
            return cast(T, await reply)
        except asyncio.CancelledError:
            self._controller.cancel(ticket)
            self._news.set()
            raise
        finally:
            del self._tickets[ticket]
            self._watchers.pop(ticket, None)

    def open_stream(self) -> AgentStream:
        if self._stopping:
            raise Stopping
        stream = AgentStream(next(self._numbers), asyncio.get_running_loop().create_future())
        self._streams[stream.number] = stream
        return stream

    def agent_said(self, stream: AgentStream, message: AttachRequest) -> None:
        if not stream.ended.done():
            self._controller.agent_said(stream.number, message, self._now_ns())
            self._news.set()

    def close_stream(self, stream: AgentStream) -> None:
        del self._streams[stream.number]
        self._controller.stream_ended(stream.number, self._now_ns())
        self._news.set()

    async def run(self) -> None:
        """Until `stop` has taken effect, or it is cancelled. Raises if the store is unreadable."""
        try:
            await self._solver.start()
            while not (await self._turn()):
                await self._rest()
        finally:
            self._stopping = True
            self._drop_everyone(Stopping())
            self._keep_solving(None)
            self._writer.shutdown(wait=False)
            await self._solver.stop()

    def stop(self) -> None:
        """Take no more requests, drop those that can be dropped, and end once idle."""
        self._stopping = True
        for ticket in self._tickets:
            self._controller.cancel(ticket)
        self._news.set()

    async def _turn(self) -> bool:
        """True once there is nothing left to do before stopping."""
        self._news.clear()
        try:
            effects = self._controller.advance(self._now_ns())
            done = self._stopping and self._controller.is_idle()
            if effects.writes:
                await asyncio.wrap_future(self._writer.submit(self._store.commit, effects.writes))
        except StoreError as error:
            await self._start_over(error)
        except Exception as error:
            _log.exception("the controller failed, and starts over from its store")
            await self._start_over(SlotwheelError(f"the controller failed: {error!r}"))
        else:
            self._deliver(effects)
            if self._timekeeper.must_follow_step:
                await self._start_over(ClockStepped())
            return done
        return self._stopping

    async def _rest(self) -> None:
        changed, self.changed = self.changed, asyncio.Event()
        changed.set()
        # The wall clock can be set meanwhile, so look at it again before long.
        wake_ns = self._controller.wake_ns()
        seconds = 5 if wake_ns is None else min((wake_ns - self._now_ns()) / SECOND, 5)
        timer = asyncio.get_running_loop().call_later(seconds, self._news.set)
        await asyncio.sleep(0)
        await self._news.wait()
        timer.cancel()

    def _deliver(self, effects: Effects) -> None:
        for number, message in effects.messages:
            if (stream := self._streams.get(number)) is None or stream.ended.done():
                continue
            if isinstance(message, HangUp):
                stream.ended.set_result(message.reason)
            elif message.HasField("order") or stream.outbox.qsize() < _MOST_UNSENT:
                stream.outbox.put_nowait(message)
        for event in effects.events:
            self._observe(event)
        for ticket, (done, steps) in effects.progress:
            try:
                if ticket in self._watchers:
                    self._watchers[ticket](done, steps)
            except Exception:
                _log.exception("a progress callback failed")
        for ticket, result in effects.replies:
            if (reply := self._tickets.get(ticket)) is None or reply.done():
                continue
            if isinstance(result, Exception):
                reply.set_exception(result)
            else:
                reply.set_result(result)
        self._keep_solving(effects.solve)
        self._controller.carried_out(self._now_ns())

    def _keep_solving(self, solve: Solve | None) -> None:
        if self._solving is not None and self._solving[0] is not solve:
            self._solving[1].cancel()
            self._solving = None
        if solve is not None and self._solving is None:
            self._solving = (solve, asyncio.create_task(self._solve(solve)))

    async def _solve(self, solve: Solve) -> None:
        limit, began = self._settings.solve_limit_seconds, time.monotonic()
        seconds = solve.time_limit and min(solve.time_limit, limit / 2)
        result = await solve_here(solve.work, seconds) if solve.is_small else None
        if result is None:
            result = await self._solver.solve(solve.work, seconds, limit)
        failed = isinstance(result, Exception)
        facts = {"seconds": time.monotonic() - began, "failed": failed}
        self._observe(Event("solve", {**facts, "reason": str(result)} if failed else facts))
        self._controller.solved(solve, result)
        self._news.set()

    async def _start_over(self, error: SlotwheelError) -> None:
        """Memory is ahead of the store, so do as after a crash. Agents keep their tables."""
        kind = "store_failed" if isinstance(error, StoreError) else "failed"
        kind = "clock_stepped" if isinstance(error, ClockStepped) else kind
        self._observe(Event(kind, {"reason": str(error)}))
        self._keep_solving(None)
        ledger = await asyncio.to_thread(self._store.load)
        if self._timekeeper.must_follow_step:
            self._timekeeper = Timekeeper(read_clocks())
        self._controller = self._new_controller(ledger, _REST_AFTER_FAILURE_NS)
        self._drop_everyone(error)

    def _drop_everyone(self, error: SlotwheelError) -> None:
        for stream in self._streams.values():
            with suppress(asyncio.InvalidStateError):
                stream.ended.set_result(str(error))
        for reply in self._tickets.values():
            with suppress(asyncio.InvalidStateError):
                reply.set_exception(error)
        self.changed.set()
