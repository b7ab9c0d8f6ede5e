"""Runs one interface's keeper on a thread of its own, and calls it whenever it is due."""

import asyncio
import errno
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from slotwheel_agent.config import NodeConfig
from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.drivers.taprio.interface import Interface
from slotwheel_agent.drivers.taprio.keeper import WATCH_EVERY_NS, Keeper

_T = TypeVar("_T")
_HINTS = {
    errno.EPERM: "the agent needs CAP_NET_ADMIN",
    errno.ENOENT: "the kernel needs sch_taprio, sch_htb, sch_ingress, cls_fw, cls_flower and "
    "act_skbedit",
}


class Follower:
    def __init__(self, name: str, keeper: Keeper, notify: Callable[[], None]) -> None:
        self._name, self.keeper, self._notify = name, keeper, notify
        self.fault = ""
        self._config: NodeConfig | None = None
        # The keeper blocks, and takes one call at a time.
        self._thread = ThreadPoolExecutor(1, "taprio")
        self._task: asyncio.Task[None] | None = None
        self._had_carrier = True

    async def interface(self) -> Interface:
        return await self._ask(self.keeper.interface)

    async def check(self, config: NodeConfig) -> None:
        await self._ask(lambda: self.keeper.check(config))

    async def run(self, config: NodeConfig | None) -> None:
        await self._stop()
        try:
            await self._ask(lambda: self.keeper.advance(config))
            self._config, self.fault = config, ""
        finally:
            # After a refusal this goes straight back to the earlier config.
            self._task = asyncio.create_task(self._follow())

    async def close(self) -> None:
        await self._stop()
        await self._ask(self.keeper.close)
        self._thread.shutdown()

    async def _follow(self) -> None:
        while True:
            try:
                seconds = await self._ask(lambda: self.keeper.watch(self._config))
                self.fault = ""
            except Refusal as refusal:
                seconds, self.fault = WATCH_EVERY_NS / 1e9, str(refusal)
            if self.keeper.has_carrier != self._had_carrier:
                self._had_carrier = self.keeper.has_carrier
                self._notify()
            await asyncio.sleep(seconds)

    async def _stop(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _ask(self, call: Callable[[], _T]) -> _T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, call)
        except OSError as error:
            hint = f"; {_HINTS[error.errno]}" if error.errno in _HINTS else ""
            cause = (error.strerror or str(error)).rstrip(".")
            raise Refusal(f"interface {self._name}: {cause}{hint}") from error
