"""Traffic control requests for one interface. Each raises `OSError` if the kernel says no."""

import zlib
from collections.abc import Callable, Mapping

from slotwheel_agent.drivers.taprio import messages as tc
from slotwheel_agent.drivers.taprio.matches import RANKS, Match
from slotwheel_agent.drivers.taprio.messages import Message
from slotwheel_agent.drivers.taprio.netlink import CREATE_OR_REPLACE, DUMP, Netlink

# The driver's filters come after an operator's own, which may set marks.
_FIRST_PREFERENCE = 65_000


class Control:
    def __init__(self, netlink: Netlink, index: int) -> None:
        self._netlink, self._index = netlink, index

    def put(
        self, request: int, handle: int, parent: int, kind: str, options: bytes, info: int = 0
    ) -> None:
        message = Message(self._index, handle, parent, kind, options, info)
        self._netlink.request(request, CREATE_OR_REPLACE, message.encode())

    def delete(self, request: int, handle: int, parent: int, info: int = 0) -> None:
        self._netlink.request(request, 0, Message(self._index, handle, parent, info=info).encode())

    def dump(self, request: int, parent: int) -> list[Message]:
        query = Message(self._index, 0, parent).encode()
        replies = map(tc.decode, self._netlink.request(request, DUMP, query))
        return [reply for reply in replies if reply.interface == self._index]


class Filters:
    """The driver's filters under one parent. Each leads to a number, which `encode` words."""

    def __init__(
        self, control: Control, parent: int, encode: Callable[[Match, int], bytes]
    ) -> None:
        self._control, self._parent, self._encode = control, parent, encode
        self._sent: dict[tuple[int, int], tuple[Match, int]] = {}

    def read(self) -> list[Message]:
        return [
            found
            for found in self._control.dump(tc.GET_FILTER, self._parent)
            if found.handle and 0 <= (found.info >> 16) - _FIRST_PREFERENCE < RANKS
        ]

    def set(self, wanted: Mapping[Match, int]) -> None:
        """Leave exactly these. One that stays never stops matching."""
        placed: dict[tuple[int, int], tuple[Match, int]] = {}
        for match, target in wanted.items():
            # The same handle after a restart, so that the filter is replaced and not doubled.
            handle = match.mark or zlib.crc32(repr(match).encode()) >> 2 | 1
            info = tc.filter_info(_FIRST_PREFERENCE + match.rank)
            while (info, handle) in placed:
                handle += 1
            placed[info, handle] = match, target
        present = {(found.info, found.handle) for found in self.read()}
        for info, handle in present - placed.keys():
            self._control.delete(tc.DELETE_FILTER, handle, self._parent, info)
        for (info, handle), (match, target) in placed.items():
            if (info, handle) not in present or self._sent.get((info, handle)) != (match, target):
                kind, options = tc.filter_kind(match), self._encode(match, target)
                self._control.put(tc.NEW_FILTER, handle, self._parent, kind, options, info)
                self._sent[info, handle] = match, target
        self._sent = placed
