"""A session over TCP, with heartbeats, so that a silent end is told from a busy one."""

import asyncio
import secrets
from collections.abc import Callable
from typing import cast

from slotwheel_agent.emulator.session import LinkError, Session

# Silence is counted in this end's own heartbeats, so a pause of this host blames no one.
_BEATS_OF_PATIENCE = 6


class Peer(asyncio.Protocol):
    """The other end of a link. `on_proven` is called once it has shown the link's key."""

    def __init__(
        self,
        node: str | None,
        key_of: Callable[[str], str | None],
        patience_s: float,
        on_proven: Callable[["Peer"], None],
    ) -> None:
        self._session = Session(node, key_of, secrets.token_hex(16))
        self._patience_s = patience_s
        self._on_proven = on_proven
        self._message: bytes | None = None
        self._changed = asyncio.Event()
        self._silent_beats = 0
        # Why the link is closed, or nothing while it is open.
        self._failure = ""

    @property
    def child(self) -> str:
        return self._session.child

    def send(self, body: bytes) -> None:
        if not self._failure:
            self._session.send(body)
            self._transport.write(self._session.to_write())

    async def receive(self) -> bytes:
        """The next message. Raises `LinkError` once the link is closed."""
        while self._message is None:
            if self._failure:
                raise LinkError(self._failure)
            self._changed.clear()
            await self._changed.wait()
        message, self._message = self._message, None
        return message

    def close(self, why: str = "the link was closed") -> None:
        if not self._failure:
            self._failure = why
            self._timer.cancel()
            self._transport.abort()
            self._changed.set()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.write(self._session.to_write())
        self._schedule_beat()

    def connection_lost(self, exc: Exception | None) -> None:
        self.close("it hung up" if self._session.proven else "it did not take this node's key")

    def data_received(self, data: bytes) -> None:
        was_proven = self._session.proven
        try:
            for message in self._session.receive(data):
                # Windows and frames take turns, so there is never a queue of them.
                if self._message is not None:
                    raise LinkError("it sent out of turn")
                self._message = message
                self._changed.set()
        except LinkError as error:
            self.close(str(error))
            return
        self._transport.write(self._session.to_write())
        if self._session.proven:
            self._silent_beats = 0
            if not was_proven:
                self._on_proven(self)

    def _schedule_beat(self) -> None:
        interval = self._patience_s / _BEATS_OF_PATIENCE
        self._timer = asyncio.get_running_loop().call_later(interval, self._beat)

    def _beat(self) -> None:
        self._silent_beats += 1
        if self._silent_beats > _BEATS_OF_PATIENCE:
            self.close(f"it was silent for {self._patience_s:g} s")
            return
        if self._session.proven:
            self.send(b"")
        self._schedule_beat()
