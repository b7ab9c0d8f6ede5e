"""Solving in a process of its own, so that it never stalls the streams and can be stopped.

The process is spawned afresh: a fork of a process that runs gRPC can hang. A small request
beside many SLAs is first tried in a thread, since sending the SLAs would take longer than solving.
"""

import asyncio
import os
import pickle
import signal
import struct
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress

from slotwheel.model import SlotwheelError, Timer
from slotwheel.planning import Stopwatch

LENGTH = struct.Struct("!Q")
# Its pipes close a little before it exits, and killing it then would hide why it ended.
_EXIT_SECONDS = 2
_MOST_SECONDS_HERE = 0.25


class _TooSlow(Exception):
    pass


class _ShortTimer(Stopwatch):
    """Ends the search once this thread has had its share of the processor."""

    def __init__(self, seconds: float | None) -> None:
        super().__init__(seconds)
        self._last = time.thread_time() + _MOST_SECONDS_HERE

    def seconds_left(self) -> float | None:
        if time.thread_time() > self._last:
            raise _TooSlow
        return super().seconds_left()

    def report(self, done: int, total: int) -> None:
        self.seconds_left()


def run(work: Callable[[Timer], object], timer: Timer) -> object:
    """What `work` returns, or a `SlotwheelError` as a value."""
    try:
        return work(timer)
    except _TooSlow:
        return None
    except SlotwheelError as error:
        return error
    except Exception as error:
        traceback.print_exc()
        return SlotwheelError(f"the solver failed, and nothing was changed: {error!r}")


async def solve_here(work: Callable[[Timer], object], seconds: float | None) -> object:
    """The same as `Solver.solve` in a thread of this process, or None if that takes too long."""
    return await asyncio.to_thread(lambda: run(work, _ShortTimer(seconds)))


class Solver:
    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None
        self._turn = asyncio.Lock()

    async def start(self) -> asyncio.subprocess.Process:
        if self._process is None or self._process.returncode is not None:
            self._process = None  # If no new one starts, the old one's end is not the reason.
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "slotwheel.service.runtime.worker"),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                # Ctrl-C at a terminal is for the controller, which then stops this.
                start_new_session=True,
            )
        return self._process

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

    async def solve(
        self, work: Callable[[Timer], object], seconds: float | None, limit: float
    ) -> object:
        """What `work` returns, or a `SlotwheelError` as a value. Cancelling kills the process.

        After any `seconds` the search returns the best that it has, and after `limit` it is killed.
        """
        async with self._turn:
            try:
                async with asyncio.timeout(limit):
                    return await self._exchange(work, seconds)
            except TimeoutError:
                await self.stop()
                return SlotwheelError(
                    f"the solve passed the limit on solve time, {limit:g} s, and nothing was "
                    "changed; send smaller batches, or raise `serve --solve-limit`"
                )
            except (OSError, asyncio.IncompleteReadError) as error:
                try:
                    fate = await self._fate(error)
                finally:
                    await self.stop()
                return SlotwheelError(f"the solver process {fate}; nothing was changed")
            except asyncio.CancelledError:
                await self.stop()
                raise

    async def _fate(self, error: Exception) -> str:
        if (process := self._process) is None:
            return f"could not start: {error}"
        try:
            status = await asyncio.wait_for(process.wait(), _EXIT_SECONDS)
        except TimeoutError:
            return "stopped answering"
        if status == -signal.SIGKILL:
            return "was killed, perhaps for want of memory"
        if status < 0:
            return f"ended on signal {-status} ({signal.strsignal(-status)})"
        return f"ended with status {status}, and the controller's log may say why"

    async def _exchange(self, work: Callable[[Timer], object], seconds: float | None) -> object:
        request = await asyncio.to_thread(pickle.dumps, (work, seconds))
        process = await self.start()
        assert process.stdin is not None and process.stdout is not None
        process.stdin.write(LENGTH.pack(len(request)) + request)
        await process.stdin.drain()
        (size,) = LENGTH.unpack(await process.stdout.readexactly(LENGTH.size))
        return await asyncio.to_thread(pickle.loads, await process.stdout.readexactly(size))
