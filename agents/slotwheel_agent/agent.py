"""The running agent: it holds one stream to the controller and answers its orders."""

import asyncio
import logging
import random
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import grpc

from slotwheel_agent import wire
from slotwheel_agent.clock import DEFAULT_MAX_OFFSET_NS, ClockCheck, read_clocks
from slotwheel_agent.decisions import Decider
from slotwheel_agent.drivers.base import Driver, Refusal, Report, Setup
from slotwheel_agent.state import SavedState
from slotwheel_agent.steps import StepTaker
from slotwheel_agent.transport import PLAIN_TEXT, CannotDial, Security
from slotwheel_api.v1 import agent_pb2 as pb
from slotwheel_api.v1.agent_pb2_grpc import AgentServiceStub

_REPORT_SECONDS = 1.0
PING_SECONDS = 10.0
_FIRST_BACKOFF_SECONDS = 0.1
LONGEST_BACKOFF_SECONDS = 3.0

_log = logging.getLogger(__name__)
_Outbox = asyncio.Queue[pb.AttachRequest | None]


async def run_agent(
    node: str,
    controller: str,
    state_dir: Path,
    *,
    driver: type[Driver],
    options: Mapping[str, str] | None = None,
    security: Security = PLAIN_TEXT,
    max_clock_offset_ns: int = DEFAULT_MAX_OFFSET_NS,
) -> None:
    """Run one node's agent until cancelled. Many can share an event loop.

    Raises `AddressError`, `StateError` or the driver's `Refusal` if it cannot start.
    """
    security.check_address(controller)
    with closing(SavedState(state_dir, node)) as state:
        saved = state.load()
        driver_dir = state_dir / "driver"
        driver_dir.mkdir(exist_ok=True)
        news = asyncio.Event()
        setup = Setup(
            node=node,
            state_dir=driver_dir,
            options=options or {},
            insecure=security.insecure,
            notify=news.set,
        )
        try:
            radio = await _start(driver(setup), saved)
        except Refusal as refusal:
            if saved is None:
                raise
            # Perhaps the radio or the driver was changed. Connected, it can at least say so.
            radio, saved = await _start(driver(setup), None), None
            _log.warning("%r starts without its saved config: %r", node, str(refusal))
        try:
            decider = Decider(node, saved, ClockCheck(max_clock_offset_ns))
            await _Agent(decider, radio, state, news).stay_attached(controller, security)
        finally:
            await radio.close()


async def _start(driver: Driver, saved: pb.Order | None) -> Driver:
    try:
        await driver.start(wire.read_config(saved.config) if saved else None)
    except BaseException:
        await driver.close()
        raise
    return driver


def backoff_seconds(failures: int, chance: random.Random) -> float:
    """Jittered, so that a restarted controller is not dialled by every agent at once."""
    ceiling = min(LONGEST_BACKOFF_SECONDS, _FIRST_BACKOFF_SECONDS * 2.0 ** min(failures, 20))
    return chance.uniform(ceiling / 3, ceiling)


class _Agent:
    def __init__(
        self, decider: Decider, driver: Driver, state: SavedState, news: asyncio.Event
    ) -> None:
        self._news = news
        self._node = decider.node
        self._decider = decider
        self._driver = driver
        self._steps = StepTaker(decider, driver, state)
        self._reported: tuple[Report, str] | None = None
        self._trouble = ""

    async def stay_attached(self, controller: str, security: Security) -> None:
        chance, failures = random.Random(), 0
        while True:
            began = time.monotonic()
            trouble = await self._dial(controller, security)
            if trouble != self._trouble:
                self._trouble = trouble
                _log.warning("%r keeps its tables, and will dial again: %s", self._node, trouble)
            lasted = time.monotonic() - began > LONGEST_BACKOFF_SECONDS
            failures = 0 if lasted else failures + 1
            await asyncio.sleep(backoff_seconds(failures, chance))

    async def _dial(self, controller: str, security: Security) -> str:
        """Hold one stream, and say how it ended."""
        outbox: _Outbox = asyncio.Queue()
        try:
            peer = await asyncio.to_thread(security.peer, controller)
            # A new channel each time, so that gRPC's backoff of up to two minutes never applies.
            async with peer.channel() as channel:
                call = AgentServiceStub(channel).Attach(_drain(outbox))
                async with peer.watching(call.cancel):
                    await self._converse(call, outbox)
        except (grpc.aio.AioRpcError, CannotDial) as error:
            return f"{controller}: {security.explain(error.details() or '')}"
        finally:
            outbox.put_nowait(None)
        return f"{controller} closed the stream"

    async def _converse(
        self, call: grpc.aio.StreamStreamCall[pb.AttachRequest, pb.AttachResponse], outbox: _Outbox
    ) -> None:
        # The first ping must not count the time that it takes to connect.
        await call.wait_for_connection()
        self._reported = None
        outbox.put_nowait(pb.AttachRequest(hello=self._hello()))
        reporting: asyncio.Task[None] | None = None
        try:
            async for message in call:
                if message.HasField("pong"):
                    pong = message.pong
                    self._decider.clock.measure(
                        pong.sent_ns, pong.controller_unix_ns, read_clocks()
                    )
                    self._report(outbox)
                    if reporting is None:
                        self._trouble = ""
                        _log.info("%r is connected", self._node)
                        reporting = asyncio.create_task(self._keep_reporting(outbox))
                elif message.HasField("order") and (
                    answer := await self._steps.obey(message.order)
                ):
                    outbox.put_nowait(pb.AttachRequest(answer=answer))
        finally:
            if reporting is not None:
                reporting.cancel()

    def _hello(self) -> pb.Hello:
        hello = self._decider.new_stream(read_clocks())
        hello.driver = type(self._driver).__name__.removesuffix("Driver").lower()
        hello.limits.CopyFrom(wire.limits_message(self._driver.limits))
        hello.endpoint = self._driver.endpoint
        return hello

    async def _keep_reporting(self, outbox: _Outbox) -> None:
        pinged = time.monotonic()
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), _REPORT_SECONDS)
            self._news.clear()
            if not outbox.empty():
                continue  # The controller is not reading, and old reports are of no use to it.
            self._report(outbox)
            clock_is_off = self._reported is not None and self._reported[1]
            if clock_is_off or time.monotonic() - pinged >= PING_SECONDS:
                pinged = time.monotonic()
                outbox.put_nowait(pb.AttachRequest(ping=pb.Ping(sent_ns=time.monotonic_ns())))

    def _report(self, outbox: _Outbox) -> None:
        try:
            report = self._driver.report()
        except Exception as error:
            report = Report(faults=(f"its driver cannot report: {error!r}",))
        # The copy keeps a driver that counts in place from changing what was last sent.
        report = replace(report, traffic=dict(report.traffic), links=dict(report.links))
        news = (report, self._decider.clock.fault(read_clocks()))
        if news != self._reported:
            self._reported = news
            outbox.put_nowait(pb.AttachRequest(report=wire.report_message(*news)))


async def _drain(outbox: _Outbox) -> AsyncIterator[pb.AttachRequest]:
    while (message := await outbox.get()) is not None:
        yield message
