"""Real programs' datagrams: in at an access point, and out at a root."""

import asyncio
import socket
import struct
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

from slotwheel_agent.config import Source
from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.drivers.emulator.settings import Address
from slotwheel_agent.emulator.frames import Piece
from slotwheel_agent.emulator.sink import Joiner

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
    """A port bound to one SLA. `wanted` is asked about each datagram, and `refused` told bits."""

    def __init__(
        self, address: Address, wanted: Callable[[], bool], refused: Callable[[int], None]
    ) -> None:
        self._wanted = wanted
        self._refused = refused
        self._held: deque[tuple[int, bytes]] = deque()
        self._held_bytes = 0
        self._latest_ns = 0
        self._socket = _udp_socket(address, socket.SO_RCVBUF)
        if sys.platform == "linux":
            with suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        try:
            self._socket.bind(address)
        except OSError as error:
            self._socket.close()
            raise Refusal(f"cannot take datagrams on {address}: {error.strerror}") from None
        asyncio.get_running_loop().add_reader(self._socket, self._read_some)

    def __bool__(self) -> bool:
        return bool(self._held)

    def offers(self, source: Source, start: int, stop: int, slot_ns: int) -> Iterator[Piece]:
        """The datagrams that came before slot `stop`, each in its own slot if that is not past."""
        while self._latest_ns < stop * slot_ns and self._read_one():
            pass
        for came_ns, data in self._take(stop * slot_ns):
            slot, bits = max(start, came_ns // slot_ns), _bits(data)
            yield Piece(slot, bits, 0, bits, source.deadline_slots, came_ns, data)

    def refuse_before(self, time_ns: int) -> None:
        for _, data in self._take(time_ns):
            self._refused(_bits(data))

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()

    def _take(self, before_ns: int) -> Iterator[tuple[int, bytes]]:
        while self._held and self._held[0][0] < before_ns:
            self._held_bytes -= len(self._held[0][1]) + _OVERHEAD_BYTES
            yield self._held.popleft()

    def _read_some(self) -> None:
        for _ in range(_READS_IN_A_ROW):
            if not self._read_one():
                return

    def _read_one(self) -> bool:
        try:
            came_ns, data = _receive(self._socket)
        except OSError:
            return False
        if came_ns < self._latest_ns - 10**9:  # The clock was set back; the held would wait for it.
            self.refuse_before(self._latest_ns + 1)
            self._latest_ns = 0
        # The time is also the datagram's serial number, so it never repeats.
        self._latest_ns = max(came_ns, self._latest_ns + 1)
        if self._held_bytes > _MOST_HELD_BYTES or not self._wanted():
            self._refused(_bits(data))
        else:
            self._held.append((self._latest_ns, data))
            self._held_bytes += len(data) + _OVERHEAD_BYTES
        return True


class Outlet:
    """Sends one SLA's datagrams on, whole and in order."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._joiner = Joiner()
        self._socket = _udp_socket(address, socket.SO_SNDBUF)

    def send(self, pieces: list[Piece]) -> int:
        """Returns the bits that the host would not send."""
        unsent = 0
        for datagram in self._joiner.join(pieces):
            try:
                self._socket.sendto(datagram, self._address)
            except OSError:
                unsent += _bits(datagram)
        return unsent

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


def _bits(datagram: bytes) -> int:
    return 8 * max(1, len(datagram))  # Even an empty one takes some airtime.


def _udp_socket(address: Address, buffer: int) -> socket.socket:
    try:
        opened = socket.socket(address.family, socket.SOCK_DGRAM)
    except OSError as error:
        raise Refusal(f"cannot open a socket for {address}: {error.strerror}") from None
    opened.setblocking(False)
    with suppress(OSError):
        opened.setsockopt(socket.SOL_SOCKET, buffer, _SOCKET_BUFFER_BYTES)
    return opened
