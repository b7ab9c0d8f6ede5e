"""A session over TCP, with heartbeats, so that a silent end is told from a busy one."""

import asyncio
import secrets
from collections.abc import Callable
from typing import Protocol, cast

from slotwheel_agent.drivers.emulator.heartbeats import heartbeats_every
from slotwheel_agent.emulator import wire
from slotwheel_agent.emulator.session import LinkError, LinkSession

# Silence is counted in this end's own heartbeats, so a pause of this host blames no one.
BEATS_OF_PATIENCE = 4
# What release 0.1.0 uses by default. It does not say.
_OLD_PATIENCE_S = 3.0
# A plain `asyncio.Protocol` allocates 256 KiB for each read, which costs more than a heartbeat.
_FIRST_BUFFER_BYTES, _MOST_BUFFER_BYTES = 2**10, 2**18


class Owner(Protocol):
    def proven(self, peer: "Peer") -> None:
        """It has shown the link's key."""

    def noted(self, peer: "Peer", note: wire.LinkNote) -> None: ...

    def closed(self, peer: "Peer") -> None: ...


class Peer(asyncio.BufferedProtocol):
    """The other end of a link."""

    def __init__(
        self, node: str | None, key_of: Callable[[str], str | None], patience_s: float, owner: Owner
    ) -> None:
        self.session = LinkSession(node, key_of, secrets.token_hex(16), round(patience_s * 1000))
        # Why the link is closed, or nothing while it is open.
        self.failure = ""
        self.timed_out = False
        self._patience_s = patience_s
        self._owner = owner
        self._message: bytes | None = None
        self._changed = asyncio.Event()
        self._silent_s = 0.0
        self._buffer = bytearray(_FIRST_BUFFER_BYTES)

    @property
    def child(self) -> str:
        return self.session.child

    @property
    def is_two_way(self) -> bool:
        """If not, it is of release 0.1.0, whose links are open only while data goes up them."""
        return self.session.their_patience_ms is not None

    def send(self, body: bytes) -> None:
        if not self.failure:
            self.session.send(body)
            self._transport.write(self.session.to_write())

    def tell(self, note: wire.LinkNote) -> None:
        if self.is_two_way and self.session.proven:
            self.send(wire.encode_note(note))

    async def receive(self) -> bytes:
        """The next window or answer. Raises `LinkError` once the link is closed."""
        while self._message is None:
            if self.failure:
                raise LinkError(self.failure)
            self._changed.clear()
            await self._changed.wait()
        message, self._message = self._message, None
        return message

    def close(self, why: str = "the link was closed") -> None:
        if not self.failure:
            self.failure = why
            self._heartbeats.remove(self._beat)
            self._transport.abort()
            self._changed.set()
            self._owner.closed(self)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.write(self.session.to_write())
        self._start_beating()

    def connection_lost(self, exc: Exception | None) -> None:
        self.close("it hung up" if self.session.proven else "it did not take this node's key")

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        data, was_proven = self._buffer[:nbytes], self.session.proven
        if len(self._buffer) == nbytes < _MOST_BUFFER_BYTES:
            self._buffer = bytearray(4 * nbytes)
        try:
            messages = self.session.receive(data)
            if not was_proven:
                self._transport.write(self.session.to_write())
            if self.session.proven:
                self._silent_s = 0
            if self.session.proven and not was_proven:
                self._heartbeats.remove(self._beat)
                self._start_beating()
                self._owner.proven(self)
            for message in messages:
                self._take(message)
        except LinkError as error:
            self.close(str(error))

    def _take(self, message: bytes) -> None:
        if wire.is_note(message):
            self._owner.noted(self, wire.decode_note(message))
        elif self._message is not None:  # Windows and answers take turns.
            raise LinkError("it sent out of turn")
        else:
            self._message = message
            self._changed.set()

    def _start_beating(self) -> None:
        """As often as the less patient end needs."""
        theirs_ms = self.session.their_patience_ms
        theirs_s = _OLD_PATIENCE_S if theirs_ms is None else theirs_ms / 1000
        self._heartbeats = heartbeats_every(min(self._patience_s, theirs_s) / BEATS_OF_PATIENCE)
        self._heartbeats.add(self._beat)

    def _beat(self, interval_s: float) -> None:
        patience_s = self._patience_s if self.is_two_way else max(self._patience_s, _OLD_PATIENCE_S)
        if self._silent_s >= patience_s - 1e-9:
            self.timed_out = True
            self.close(f"it was silent for {patience_s:g} s")
            return
        self._silent_s += interval_s
        if self.session.proven:
            self.send(b"")
