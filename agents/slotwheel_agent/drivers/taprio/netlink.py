"""Just enough of Linux's routing netlink: attributes, requests, dumps and errors."""

import os
import socket
import struct
from collections.abc import Iterator

CREATE_OR_REPLACE = 0x400 | 0x100
DUMP = 0x300
# Added to the type of an attribute that holds others, where the kernel insists.
NESTED = 0x8000

_HEADER = struct.Struct("=IHHII")  # length, type, flags, sequence, port
_ATTRIBUTE = struct.Struct("=HH")  # length, type
_REQUEST_WITH_ACK = 0x1 | 0x4
_ERROR, _DONE = 2, 3
_HAS_REASON, _REASON = 0x200, 1
_SOL_NETLINK, _CAP_ACK, _EXT_ACK = 270, 10, 11
_TYPE_BITS = 0x3FFF
_BUFFER_BYTES = 1 << 16


def attribute(kind: int, *parts: bytes) -> bytes:
    """Raises `struct.error`, rather than truncating, if the value passes 64 KiB."""
    value = b"".join(parts)
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)


def number(kind: int, layout: str, value: int) -> bytes:
    return attribute(kind, struct.pack(f"={layout}", value))


def attributes(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + _ATTRIBUTE.size <= len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, at)
        if length < _ATTRIBUTE.size:
            return
        yield kind & _TYPE_BITS, data[at + _ATTRIBUTE.size : at + length]
        at += length + -length % 4


def integer(value: bytes) -> int:
    number: int = struct.unpack("=q" if len(value) == 8 else "=I", value)[0]
    return number


class Netlink:
    def __init__(self) -> None:
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self.socket.settimeout(5)
        # Errors come with the kernel's words, and without a copy of the request.
        self.socket.setsockopt(_SOL_NETLINK, _EXT_ACK, 1)
        self.socket.setsockopt(_SOL_NETLINK, _CAP_ACK, 1)
        self._sequence = 0

    def request(self, kind: int, flags: int, body: bytes) -> list[bytes]:
        """The bodies of the replies. Raises `OSError` with the kernel's reason."""
        self._sequence = (self._sequence + 1) % 2**32
        length = _HEADER.size + len(body)
        self.socket.send(
            _HEADER.pack(length, kind, flags | _REQUEST_WITH_ACK, self._sequence, 0) + body
        )
        replies = []
        while True:
            for reply_kind, reply_flags, reply in self._receive():
                if reply_kind not in (_ERROR, _DONE):
                    replies.append(reply)
                elif code := -struct.unpack_from("=i", reply)[0]:
                    start = 4 + (_HEADER.size if reply_kind == _ERROR else 0)
                    notes = dict(attributes(reply[start:])) if reply_flags & _HAS_REASON else {}
                    reason = notes.get(_REASON, b"").rstrip(b"\0").decode(errors="replace")
                    raise OSError(code, reason or os.strerror(code))
                else:
                    return replies

    def close(self) -> None:
        self.socket.close()

    def _receive(self) -> Iterator[tuple[int, int, bytes]]:
        # The kernel sizes its dumps by the largest buffer that this socket has offered.
        data, at = self.socket.recv(_BUFFER_BYTES), 0
        while at < len(data):
            length, kind, flags, sequence, _ = _HEADER.unpack_from(data, at)
            if sequence == self._sequence:
                yield kind, flags, data[at + _HEADER.size : at + length]
            at += length + -length % 4
