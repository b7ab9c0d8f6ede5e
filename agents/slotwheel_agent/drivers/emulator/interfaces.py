"""Real IP: the TUN interfaces that `slotwheel lab --ip` hands to an agent, and their routes.

The lab makes the interfaces, so an agent needs no rights and may be restarted. Each message on
its socket is a JSON list of a kind, a name and a value, where a null value removes the name:

    ["interface", DEVICE, true]                  with the descriptor; the core's DEVICE is ""
    ["route", PREFIX, [NODE, DEVICE, SLA]]       SLA is "" unless the lab chose the address for it
"""

import asyncio
import json
import os
import socket
import time
from collections.abc import Callable, Mapping
from functools import partial
from ipaddress import ip_network
from typing import NamedTuple

from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.drivers.emulator.ports import Inlet

CORE = ""
_LONGEST_MESSAGE = _LONGEST_PACKET = 65_536
# By IP version: where a header's source address begins, and its length. The destination follows.
_ADDRESSES = {4: (12, 4), 6: (8, 16)}


class Route(NamedTuple):
    node: str
    device: str
    sla: str = ""


class RouteTable:
    def __init__(self, routes: Mapping[str, Route]) -> None:
        # By an address's bytes, then by the bits that a prefix leaves free, the fewest first.
        self._routes: dict[int, dict[int, dict[int, Route]]] = {4: {}, 16: {}}
        prefixes = {ip_network(prefix): route for prefix, route in routes.items()}
        for prefix in sorted(prefixes, key=lambda each: -each.prefixlen):
            free_bits = prefix.max_prefixlen - prefix.prefixlen
            same_length = self._routes[prefix.max_prefixlen // 8].setdefault(free_bits, {})
            same_length[int(prefix.network_address) >> free_bits] = prefixes[prefix]

    def find(self, packet: bytes, *, down: bool) -> Route | None:
        """The longest prefix that matches its destination, or on the way up, its source."""
        if not packet or packet[0] >> 4 not in _ADDRESSES:
            return None
        start, length = _ADDRESSES[packet[0] >> 4]
        start += length if down else 0
        address = int.from_bytes(packet[start : start + length])
        for free_bits, routes in self._routes[length].items():
            if route := routes.get(address >> free_bits):
                return route
        return None


class Interfaces:
    """`came` and `refused` are an inlet's, the second with the device before the packet."""

    def __init__(
        self,
        came: Callable[[], None],
        refused: Callable[[str, bytes], None],
        changed: Callable[[], None],
    ) -> None:
        self.inlets: dict[str, Inlet] = {}
        self.routes: dict[str, Route] = {}
        self._came, self._refused, self._changed = came, refused, changed
        self._descriptors: dict[str, int] = {}
        self._lab: socket.socket | None = None

    def __bool__(self) -> bool:
        return bool(self._descriptors)

    def open(self, descriptor: int) -> None:
        try:
            # A copy, since an agent whose saved config is refused starts a second driver.
            self._lab = socket.socket(fileno=os.dup(descriptor))
        except OSError as error:
            raise Refusal(f"option interfaces must be an open socket: {error.strerror}") from None
        self._lab.setblocking(False)
        asyncio.get_running_loop().add_reader(self._lab, self._read, self._lab)

    def write(self, device: str, packet: bytes) -> None:
        """Raises OSError if there is no such interface, or it does not take the packet."""
        os.write(self._descriptors.get(device, -1), packet)

    def close(self) -> None:
        for device in list(self._descriptors):
            self._remove(device)
        if self._lab:
            asyncio.get_running_loop().remove_reader(self._lab)
            self._lab.close()
            self._lab = None

    def _read(self, lab: socket.socket) -> None:
        while True:
            try:
                message, descriptors, _, _ = socket.recv_fds(lab, _LONGEST_MESSAGE, 1)
            except BlockingIOError:
                break
            except OSError:
                message, descriptors = b"", []
            if not message:
                self.close()
                break
            kind, name, value = json.loads(message)
            if kind == "interface":
                self._remove(name)
                for descriptor in descriptors:
                    self._add(name, descriptor)
            elif value is None:
                self.routes.pop(name, None)
            else:
                self.routes[name] = Route(*value)
        self._changed()

    def _add(self, device: str, descriptor: int) -> None:
        def receive() -> tuple[int, bytes]:
            packet = os.read(descriptor, _LONGEST_PACKET)
            return time.time_ns(), packet

        os.set_blocking(descriptor, False)
        self._descriptors[device] = descriptor
        self.inlets[device] = Inlet(descriptor, receive, self._came, partial(self._refused, device))

    def _remove(self, device: str) -> None:
        if device in self._descriptors:
            self.inlets.pop(device).close()
            os.close(self._descriptors.pop(device))
