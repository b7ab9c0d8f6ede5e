"""Takes the steps that the decider names, on the disk and on the driver."""

import asyncio
import logging
from contextlib import suppress

from slotwheel_agent.clock import read_clocks
from slotwheel_agent.decisions import Abort, AgentStep, Commit, Decider, Save, Stage, Unsave
from slotwheel_agent.drivers.base import Driver, Refusal
from slotwheel_agent.state import SavedState
from slotwheel_api.v1 import agent_pb2 as pb

_log = logging.getLogger(__name__)


class StepTaker:
    def __init__(self, decider: Decider, driver: Driver, state: SavedState) -> None:
        self._node = decider.node
        self._decider = decider
        self._driver = driver
        self._state = state
        self._saved_stores = decider.stores

    async def hear_from(self, lead: pb.Lead) -> str:
        """Why the controller must not be heeded, or nothing."""
        objection = self._decider.hear_from(lead, read_clocks())
        if (stores := self._decider.stores) != self._saved_stores:
            # With a full disk it still connects, so that it can say so when it refuses an order.
            with suppress(OSError):
                await asyncio.to_thread(self._state.save_stores, stores)
                self._saved_stores = stores
        return objection

    async def obey(self, order: pb.Order) -> pb.Answer | None:
        steps = self._decider.decide(order, read_clocks())
        try:
            step = next(steps)
            while True:
                try:
                    await self._take(step)
                except Refusal as refusal:
                    step = steps.throw(refusal)
                else:
                    step = steps.send(read_clocks())
        except StopIteration as end:
            answer: pb.Answer | None = end.value
        if answer and answer.reason:
            _log.warning("%r refused version %d: %r", self._node, order.version, answer.reason)
        return answer

    async def _take(self, step: AgentStep) -> None:
        match step:
            case Save(order):
                try:
                    await asyncio.to_thread(self._state.save, order)
                except OSError as error:
                    raise Refusal(f"it cannot save its state: {error.strerror}") from None
            case Unsave():
                # If this fails the agent stops, and after a restart it runs what is saved.
                await asyncio.to_thread(self._state.unsave)
            case Commit():
                await self._drive(step)
                self._state.settle()
            case _:
                await self._drive(step)

    async def _drive(self, step: Stage | Commit | Abort) -> None:
        try:
            match step:
                case Stage(config):
                    await self._driver.stage(config)
                case Commit(config):
                    await self._driver.commit(config)
                case Abort():
                    await self._driver.abort()
        except Exception as error:
            if not isinstance(error, Refusal):
                _log.exception("the driver of %r failed", self._node)
            if not isinstance(step, Abort):
                reason = error if isinstance(error, Refusal) else f"its driver failed: {error!r}"
                raise Refusal(str(reason)) from None
