"""Where real programs' packets come in and go out: UDP ports, and the queue behind any inlet."""

import asyncio
import socket
import struct
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.drivers.emulator.settings import Address

# What may wait for its slot to be worked through. It fills only while a node is cut off.
_MOST_HELD_BYTES = 16 * 2**20
_OVERHEAD_BYTES = 128
# Asked of the kernel, to ride out the moments in which the agent does not run.
_SOCKET_BUFFER_BYTES = 4 * 2**20
_READS_IN_A_ROW = 256
_LONGEST_DATAGRAM = 65_536
# From Linux's asm-generic/socket.h; Python has no name for it.
_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("ll")


class Inlet:
    """Holds the packets of one file descriptor until their slots are worked through.

    `receive` returns one with the time at which it came, or raises OSError. `came` is called when
    any have, and `refused` with each one that there is no room for.
    """

    def __init__(
        self,
        descriptor: int,
        receive: Callable[[], tuple[int, bytes]],
        came: Callable[[], None],
        refused: Callable[[bytes], None],
    ) -> None:
        self._descriptor, self._receive = descriptor, receive
        self._came, self._refused = came, refused
        self._held: deque[tuple[int, bytes]] = deque()
        self._held_bytes = 0
        self._latest_ns = 0
        asyncio.get_running_loop().add_reader(descriptor, self._read_some)

    def __bool__(self) -> bool:
        return bool(self._held)

    def take(self, before_ns: int) -> Iterator[tuple[int, bytes]]:
        while self._latest_ns < before_ns and self._read_one():
            pass
        yield from self._take_held(before_ns)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._descriptor)

    def _take_held(self, before_ns: int) -> Iterator[tuple[int, bytes]]:
        while self._held and self._held[0][0] < before_ns:
            self._held_bytes -= len(self._held[0][1]) + _OVERHEAD_BYTES
            yield self._held.popleft()

    def _read_some(self) -> None:
        for _ in range(_READS_IN_A_ROW):
            if not self._read_one():
                break
        self._came()

    def _read_one(self) -> bool:
        try:
            came_ns, data = self._receive()
        except BlockingIOError:
            return False
        except OSError:  # Its interface was deleted, and would read as ready for ever.
            self.close()
            return False
        if came_ns < self._latest_ns - 10**9:  # The clock was set back; the held would wait for it.
            for _, held in self._take_held(self._latest_ns + 1):
                self._refused(held)
            self._latest_ns = 0
        # The time is also the packet's serial number, so it never repeats.
        self._latest_ns = max(came_ns, self._latest_ns + 1)
        if self._held_bytes > _MOST_HELD_BYTES:
            self._refused(data)
        else:
            self._held.append((self._latest_ns, data))
            self._held_bytes += len(data) + _OVERHEAD_BYTES
        return True


class UdpInlet(Inlet):
    def __init__(
        self, address: Address, came: Callable[[], None], refused: Callable[[bytes], None]
    ) -> None:
        self._socket = port = _udp_socket(address, socket.SO_RCVBUF)
        if sys.platform == "linux":
            with suppress(OSError):
                port.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        try:
            port.bind(address)
        except OSError as error:
            port.close()
            raise Refusal(f"cannot take datagrams on {address}: {error.strerror}") from None
        super().__init__(port.fileno(), lambda: _receive(port), came, refused)

    def close(self) -> None:
        super().close()
        self._socket.close()


class UdpOutlet:
    def __init__(self, address: Address) -> None:
        self._address = address
        self._socket = _udp_socket(address, socket.SO_SNDBUF)

    def send(self, datagram: bytes) -> None:
        self._socket.sendto(datagram, self._address)

    def close(self) -> None:
        self._socket.close()


def _receive(port: socket.socket) -> tuple[int, bytes]:
    """A datagram and when it came: by the kernel's stamp, so that a stalled agent bunches none."""
    if sys.platform != "linux":
        return time.time_ns(), port.recv(_LONGEST_DATAGRAM)
    data, notes, _, _ = port.recvmsg(_LONGEST_DATAGRAM, socket.CMSG_SPACE(_TIMESPEC.size))
    for _, kind, note in notes:
        if kind == _SO_TIMESTAMPNS and len(note) == _TIMESPEC.size:
            seconds, nanoseconds = _TIMESPEC.unpack(note)
            return seconds * 10**9 + nanoseconds, data
    return time.time_ns(), data


def _udp_socket(address: Address, buffer: int) -> socket.socket:
    try:
        opened = socket.socket(address.family, socket.SOCK_DGRAM)
    except OSError as error:
        raise Refusal(f"cannot open a socket for {address}: {error.strerror}") from None
    opened.setblocking(False)
    with suppress(OSError):
        opened.setsockopt(socket.SOL_SOCKET, buffer, _SOCKET_BUFFER_BYTES)
    return opened
