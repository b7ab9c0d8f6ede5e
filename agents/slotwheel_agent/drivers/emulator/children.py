"""A parent's side of its links."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence

from slotwheel_agent.drivers.emulator.peer import Peer
from slotwheel_agent.emulator import wire
from slotwheel_agent.emulator.frames import Grants, Hauls, Window
from slotwheel_agent.emulator.session import LinkError

_log = logging.getLogger(__name__)

# A child with nothing to send never comes back, and must not stay a fault for good.
_FAULT_SECONDS = 30


class Children:
    """A child is connected only while it has something to send. The others cost nothing."""

    def __init__(self, patience_s: float, wake: Callable[[], None]) -> None:
        self._patience_s = patience_s
        self._wake = wake
        self._keys: Mapping[str, str] = {}
        self._peers: dict[str, Peer] = {}
        self._given_up: dict[str, tuple[float, str]] = {}

    def __bool__(self) -> bool:
        return bool(self._peers)

    def allow(self, keys: Mapping[str, str]) -> None:
        """Take frames from these children, and from no one else."""
        self._keys = keys
        for child in self._peers.keys() - keys.keys():
            self._peers.pop(child).close()

    def new_peer(self) -> Peer:
        return Peer(None, lambda child: self._keys.get(child), self._patience_s, self._join)

    async def poll(self, span: Window, grants: Mapping[str, Sequence[Grants]]) -> list[Hauls]:
        """Hand each child its window, and wait until each has answered or is given up."""
        windows = {
            peer: span._replace(grants=grants.get(child, ())) for child, peer in self._peers.items()
        }
        for peer, window in windows.items():
            peer.send(wire.encode_window(window))
        return [await self._answer(peer, window) for peer, window in windows.items()]

    def dismiss(self) -> None:
        for peer in self._peers.values():
            peer.close()
        self._peers.clear()

    def faults(self) -> list[str]:
        now = time.monotonic()
        return [
            fault
            for child, (when, fault) in self._given_up.items()
            if now - when < _FAULT_SECONDS and child in self._keys
        ]

    def _join(self, peer: Peer) -> None:
        if peer.child not in self._keys:  # It was removed during its handshake.
            peer.close()
            return
        if old := self._peers.get(peer.child):
            old.close("it connected anew")
        self._peers[peer.child] = peer
        self._given_up.pop(peer.child, None)
        self._wake()

    async def _answer(self, peer: Peer, window: Window) -> Hauls:
        try:
            hauls, last = wire.decode_hauls(await peer.receive(), window.grants)
        except LinkError as error:
            fault = f"gave up child {peer.child!r} in slot {window.start}: {error}"
            _log.warning("%s", fault)
            if self._peers.get(peer.child) is peer:
                self._given_up[peer.child] = (time.monotonic(), fault)
            hauls, last = {}, True
        if last:
            peer.close()
            if self._peers.get(peer.child) is peer:
                del self._peers[peer.child]
        return hauls
