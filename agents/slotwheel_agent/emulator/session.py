"""A link between two agents: a handshake, then messages that only its two ends can have sent.

Each end opens with a greeting that holds a fresh nonce. Both derive a key for each direction from
the link's key and the two greetings, and every later message carries an HMAC over its number and
its body. So nothing can be forged, replayed or reordered. Nothing is encrypted.

An end that keeps its link open, and carries both directions, also states its patience in its
greeting. Release 0.1.0 does neither, and ignores the field.
"""

import hmac
import json
from collections.abc import Callable

FORMAT = 1
LEAST_PATIENCE_MS = 100
_LONGEST_GREETING = 8 * 2**10
_LONGEST_MESSAGE = 256 * 2**20
_LENGTH_BYTES = 4
_SEAL_BYTES = 32


class LinkError(Exception):
    """The link is of no more use. The message says why, of the other end."""


class LinkSession:
    """One end. A child gives its `node`; a parent gives none, and learns it from the greeting.

    `key_of` gives the key of a child's uplink, or nothing if there is no such child.
    """

    def __init__(
        self,
        node: str | None,
        key_of: Callable[[str], str | None],
        nonce: str,
        patience_ms: int | None = None,
    ) -> None:
        self.child = node or ""
        # Whether the other end has shown that it holds the key.
        self.proven = False
        self.is_greeted = False
        self.their_patience_ms: int | None = None
        self._is_child = node is not None
        self._key_of = key_of
        fields = {"format": FORMAT, "node": node, "nonce": nonce, "patience_ms": patience_ms}
        self._greeting = json.dumps(fields).encode()
        self._sending_key = self._receiving_key = b""
        self._sent = self._received = 0
        self._inbox = bytearray()
        self._outbox = bytearray(_framed(self._greeting))

    def send(self, body: bytes) -> None:
        """An empty body only says that this end is alive."""
        self._sent += 1
        self._outbox += _framed(_seal(self._sending_key, self._sent, body) + body)

    def to_write(self) -> bytes:
        data = bytes(self._outbox)
        self._outbox.clear()
        return data

    def receive(self, data: bytes | bytearray) -> list[bytes]:
        """The messages that `data` completes. Raises `LinkError`."""
        self._inbox += data
        bodies = []
        while len(self._inbox) >= _LENGTH_BYTES:
            length = int.from_bytes(self._inbox[:_LENGTH_BYTES])
            if length > (longest := _LONGEST_MESSAGE if self.proven else _LONGEST_GREETING):
                raise LinkError(f"it sent a message over the limit of {longest:,} bytes")
            if len(self._inbox) < (end := _LENGTH_BYTES + length):
                break
            message = bytes(self._inbox[_LENGTH_BYTES:end])
            del self._inbox[:end]
            if not self._sending_key:
                self._greeted(message)
            elif body := self._unseal(message):
                bodies.append(body)
        return bodies

    def _greeted(self, greeting: bytes) -> None:
        try:
            fields = json.loads(greeting)
            version, node = fields["format"], fields["node"]
        except (ValueError, TypeError, KeyError, RecursionError):
            raise LinkError("it is not an emulator") from None
        if version != FORMAT:
            raise LinkError(f"it speaks format {version!r}, and this agent format {FORMAT}")
        self.is_greeted = True
        if isinstance(patience_ms := fields.get("patience_ms"), int):
            self.their_patience_ms = min(max(patience_ms, LEAST_PATIENCE_MS), 10**9)
        if not self._is_child and isinstance(node, str):
            self.child = node
        if not (key := self._key_of(self.child)):
            raise LinkError(f"there is no key for the uplink of {self.child!r}")
        ours, theirs = _framed(self._greeting), _framed(greeting)
        up, down = (b"up", b"down") if self._is_child else (b"down", b"up")
        self._sending_key = hmac.digest(key.encode(), up + ours + theirs, "sha256")
        self._receiving_key = hmac.digest(key.encode(), down + theirs + ours, "sha256")
        self.send(b"")

    def _unseal(self, message: bytes) -> bytes:
        self._received += 1
        seal, body = message[:_SEAL_BYTES], message[_SEAL_BYTES:]
        if not hmac.compare_digest(seal, _seal(self._receiving_key, self._received, body)):
            raise LinkError("its message does not bear this link's key")
        self.proven = True
        return body


def _seal(key: bytes, number: int, body: bytes) -> bytes:
    return hmac.digest(key, number.to_bytes(8) + body, "sha256")


def _framed(message: bytes) -> bytes:
    return len(message).to_bytes(_LENGTH_BYTES) + message
