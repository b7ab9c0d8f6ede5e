"""The running agent: it holds one stream to the controller and answers its orders."""

import asyncio
import logging
import random
import secrets
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from pathlib import Path

import grpc

from slotwheel_agent import wire
from slotwheel_agent.addresses import split_addresses
from slotwheel_agent.clock import DEFAULT_MAX_OFFSET_NS, ClockCheck, read_clocks
from slotwheel_agent.decisions import Decider
from slotwheel_agent.drivers.base import Driver, Refusal, Report, Setup
from slotwheel_agent.state import SavedState
from slotwheel_agent.steps import StepTaker
from slotwheel_agent.transport import PLAIN_TEXT, CannotDial, DialTarget, Security
from slotwheel_api.v1 import agent_pb2 as pb
from slotwheel_api.v1.agent_pb2_grpc import AgentServiceStub

_REPORT_SECONDS = 1.0
PING_SECONDS = 10.0
_FIRST_BACKOFF_SECONDS = 0.1
LONGEST_BACKOFF_SECONDS = 3.0
_LONGEST_BACKOFF_WITH_STANDBY_SECONDS = 1.0
# How long a connection waits while another address answers a hello. A standby does so at once.
_TURN_SECONDS = 1.0
_NOT_YET_CONNECTED = (grpc.ChannelConnectivity.IDLE, grpc.ChannelConnectivity.CONNECTING)

_log = logging.getLogger(__name__)
_Outbox = asyncio.Queue[pb.AttachRequest | None]
_Call = grpc.aio.StreamStreamCall[pb.AttachRequest, pb.AttachResponse]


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

    `controller` is an address, or several with commas between, of which the leader is found.
    Raises `AddressError`, `StateError` or the driver's `Refusal` if it cannot start.
    """
    addresses = split_addresses(controller)
    for address in addresses:
        security.check_address(address)
    with closing(SavedState(state_dir, node)) as state:
        saved, stores = state.load(), state.load_stores()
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
            started = await _start(driver(setup), saved)
        except Refusal as refusal:
            if saved is None:
                raise
            # Perhaps the radio or the driver was changed. Connected, it can at least say so.
            started, saved = await _start(driver(setup), None), None
            _log.warning("%r starts without its saved config: %r", node, str(refusal))
        try:
            decider = Decider(node, saved, ClockCheck(max_clock_offset_ns), stores)
            await _Agent(decider, started, state, news).stay_attached(addresses, security)
        finally:
            await started.close()


async def _start(driver: Driver, saved: pb.Order | None) -> Driver:
    try:
        await driver.start(wire.read_config(saved.config) if saved else None)
    except BaseException:
        await driver.close()
        raise
    return driver


def backoff_seconds(
    failures: int, chance: random.Random, longest: float = LONGEST_BACKOFF_SECONDS
) -> float:
    """Jittered, so that a restarted controller is not dialled by every agent at once."""
    ceiling = min(longest, _FIRST_BACKOFF_SECONDS * 2.0 ** min(failures, 20))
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
        self._installation, self._process = state.installation, secrets.token_hex(8)
        # Held for as long as a stream is open: a hello must say what the agent runs, for good.
        self._streaming = asyncio.Lock()
        # What was last logged of each address.
        self._troubles: dict[str, str] = {}
        self._reached: dict[str, DialTarget] = {}

    async def stay_attached(self, addresses: Sequence[str], security: Security) -> None:
        """Each address is dialled by itself, so that one that hangs delays no other."""
        tasks = [
            asyncio.create_task(self._keep_dialling(address, security, len(addresses) > 1))
            for address in addresses
        ]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _keep_dialling(self, address: str, security: Security, has_others: bool) -> None:
        chance, failures = random.Random(), 0
        longest = _LONGEST_BACKOFF_WITH_STANDBY_SECONDS if has_others else LONGEST_BACKOFF_SECONDS
        while True:
            async with self._streaming:  # Nobody else is dialled while a stream is open.
                began = time.monotonic()
            trouble = await self._dial(address, security, has_others)
            if trouble and trouble != self._troubles.get(address):
                self._troubles[address] = trouble
                _log.warning("%r keeps its tables, and will dial again: %s", self._node, trouble)
            lasted = time.monotonic() - began > LONGEST_BACKOFF_SECONDS
            failures = 0 if lasted else failures + 1
            await asyncio.sleep(backoff_seconds(failures, chance, longest))

    async def _dial(self, address: str, security: Security, has_others: bool) -> str:
        """Hold one stream, and say how it ended. Nothing, if another address got there first."""
        outbox: _Outbox = asyncio.Queue()
        try:
            async with self._connect(address, security, has_others) as (target, channel):
                try:
                    async with asyncio.timeout(_TURN_SECONDS):
                        await self._streaming.acquire()
                except TimeoutError:
                    return ""
                try:
                    call = AgentServiceStub(channel).Attach(_drain(outbox))
                    async with target.watching(call.cancel):
                        objection = await self._converse(call, outbox, address)
                finally:
                    self._streaming.release()
        except (grpc.aio.AioRpcError, CannotDial) as error:
            return f"{address}: {security.explain(error.details() or '')}"
        finally:
            outbox.put_nowait(None)
        return f"{address} is refused: {objection}" if objection else f"{address} closed the stream"

    @asynccontextmanager
    async def _connect(
        self, address: str, security: Security, has_others: bool
    ) -> AsyncIterator[tuple[DialTarget, grpc.aio.Channel]]:
        """A channel that is ready, or else one whose first call says why it is not."""
        while True:
            last = self._reached.get(address)
            target = await asyncio.to_thread(security.target_again, address, last)
            # A new channel each time, so that gRPC's backoff of up to two minutes never applies.
            async with target.channel(quick=has_others) as channel:
                while (state := channel.get_state(try_to_connect=True)) in _NOT_YET_CONNECTED:
                    await channel.wait_for_state_change(state)
                if state == grpc.ChannelConnectivity.READY:
                    self._reached[address] = target
                elif target is last:  # The controller may have a new certificate.
                    del self._reached[address]
                    continue
                yield target, channel
                return

    async def _converse(self, call: _Call, outbox: _Outbox, address: str) -> str:
        """Returns why the controller is refused, if that is how it ends."""
        # The first ping must not count the time that it takes to connect.
        await call.wait_for_connection()
        self._reported = None
        outbox.put_nowait(pb.AttachRequest(hello=self._hello()))
        reporting: asyncio.Task[None] | None = None
        try:
            async for message in call:
                arrived = read_clocks()
                if objection := await self._steps.hear_from(message.lead):
                    return objection
                if message.HasField("pong"):
                    pong = message.pong
                    self._decider.clock.measure(pong.sent_ns, pong.controller_unix_ns, arrived)
                    self._report(outbox)
                    if reporting is None:
                        self._troubles.pop(address, None)
                        _log.info("%r is connected to %s", self._node, address)
                        reporting = asyncio.create_task(self._keep_reporting(outbox))
                elif message.HasField("order") and (
                    answer := await self._steps.obey(message.order)
                ):
                    outbox.put_nowait(pb.AttachRequest(answer=answer))
        finally:
            if reporting is not None:
                reporting.cancel()
        return ""

    def _hello(self) -> pb.Hello:
        hello = self._decider.new_stream(read_clocks())
        hello.driver = type(self._driver).__name__.removesuffix("Driver").lower()
        hello.limits.CopyFrom(wire.limits_message(self._driver.limits))
        hello.endpoint = self._driver.endpoint
        hello.installation, hello.process = self._installation, self._process
        return hello

    async def _keep_reporting(self, outbox: _Outbox) -> None:
        loop, pinged = asyncio.get_running_loop(), time.monotonic()
        while True:
            timer = loop.call_later(_REPORT_SECONDS, self._news.set)
            await self._news.wait()
            timer.cancel()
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
