"""Runs another's program once, for a limited time, and leaves none of its processes behind."""

import asyncio
import os
import signal
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

_STDIN, _STDOUT, _STDERR = range(3)
_KEPT_BYTES = 2000
MOST_OUTPUT_BYTES = 2**20
# How long a killed program gets to go, and its last words to arrive.
_PARTING_SECONDS = 1


@dataclass(frozen=True, slots=True)
class ProgramResult:
    # None after a time-out, and minus the signal's number if one ended the program.
    status: int | None
    # The end of its standard error, or else of its standard output, as one printable line.
    message: str
    # Its standard output. Of one that is over the limit, just one byte more than that is kept.
    output: bytes


class _Listener(asyncio.SubprocessProtocol):
    """Sees the exit itself: `Process.wait` also waits for all who inherited the pipes."""

    def __init__(self) -> None:
        self.exited = asyncio.Event()
        self.silent = asyncio.Event()
        self.output = bytearray()
        self._tails = {_STDOUT: b"", _STDERR: b""}

    def pipe_data_received(self, fd: int, data: bytes) -> None:
        self._tails[fd] = (self._tails[fd] + data)[-_KEPT_BYTES:]
        if fd == _STDOUT:
            self.output += data[: MOST_OUTPUT_BYTES + 1 - len(self.output)]

    def process_exited(self) -> None:
        self.exited.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.silent.set()

    def message(self) -> str:
        text = (self._tails[_STDERR].strip() or self._tails[_STDOUT]).decode(errors="replace")
        return " ".join("".join(c if c.isprintable() else " " for c in text).split())


async def run(argv: Sequence[str], stdin: bytes, timeout_seconds: float) -> ProgramResult:
    """Raises `OSError` if the program cannot be started."""
    transport, listener = await asyncio.get_running_loop().subprocess_exec(
        _Listener, *argv, start_new_session=True
    )
    try:
        pipe = cast(asyncio.WriteTransport, transport.get_pipe_transport(_STDIN))
        pipe.write(stdin)
        pipe.close()
        await _wait(listener.exited, timeout_seconds)
        status = transport.get_returncode()
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(transport.get_pid(), signal.SIGKILL)
        await _wait(listener.silent, _PARTING_SECONDS)
        transport.close()
    return ProgramResult(status, listener.message(), bytes(listener.output))


async def _wait(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
