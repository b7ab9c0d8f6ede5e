"""A parent's side of its links, spare ones too."""

import logging
import time
from collections.abc import Callable, Collection, Mapping, Sequence

from slotwheel_agent.drivers.emulator.hearing import Hearing
from slotwheel_agent.drivers.emulator.peer import Peer
from slotwheel_agent.emulator import wire
from slotwheel_agent.emulator.frames import Window, WindowAnswer
from slotwheel_agent.emulator.session import LinkError

_log = logging.getLogger(__name__)

# A child of release 0.1.0 with nothing to send never comes back, and must not stay a fault.
_FAULT_SECONDS = 30


class Children:
    """A child is sent windows only while it, or its parent, has something to send."""

    def __init__(
        self,
        patience_s: float,
        hearing: Hearing,
        wake: Callable[[], None],
        reroute: Callable[[], None],
    ) -> None:
        self.in_use: Collection[str] = ()
        self._patience_s, self._hearing = patience_s, hearing
        self._wake, self._reroute = wake, reroute
        self._keys: Mapping[str, str] = {}
        self._peers: dict[str, Peer] = {}
        self._wanting: set[str] = set()
        self._reaches: dict[str, Sequence[str]] = {}
        self._given_up: dict[str, tuple[float, str]] = {}

    @property
    def want_windows(self) -> bool:
        return any(child in self.in_use for child in self._wanting)

    def below(self) -> dict[str, str]:
        """For each node further down that takes downlink data, the child that leads to it."""
        # The latest word comes last, and wins while a subtree that has moved is listed twice.
        listed = self._reaches.items()
        return {node: child for child, nodes in listed if child in self.in_use for node in nodes}

    def allow(self, keys: Mapping[str, str], spare_keys: Mapping[str, str]) -> None:
        """Take frames from the first, heartbeats from both, and nothing from anyone else."""
        self.stop_windows([child for child in self.in_use if child not in keys])
        self.in_use, self._keys = keys.keys(), {**spare_keys, **keys}
        for child in self._peers.keys() - self._keys.keys():
            self._peers[child].close()

    def new_peer(self) -> Peer:
        return Peer(None, lambda child: self._keys.get(child), self._patience_s, self)

    async def poll(
        self, windows: Mapping[str, Window]
    ) -> tuple[dict[str, WindowAnswer], list[Window]]:
        """Hand out the windows, and wait until each is answered or its child is given up.

        Also returns those whose downlink data did not arrive.
        """
        asked, lost = {}, []
        for child, window in windows.items():
            peer = self._peers.get(child)
            if peer is None or not peer.is_two_way:
                lost.append(window)
            if peer and (child in self._wanting or window.hauls or window.packets):
                self._wanting.discard(child)
                peer.send(wire.encode_window(window, is_two_way=peer.is_two_way))
                asked[peer] = window
        answers = {}
        for peer, window in asked.items():
            if (answer := await self._answer(peer, window)) is not None:
                answers[peer.child] = answer
            elif peer.is_two_way:
                lost.append(window)
        return answers, lost

    def stop_windows(self, children: Collection[str]) -> None:
        """Tell them that no window will come for now."""
        for child in self._peers.keys() & children:
            if self._peers[child].is_two_way:
                self._peers[child].tell(wire.LinkNote(is_cut_off=True))
            else:
                self._hang_up(self._peers[child])

    def close(self) -> None:
        for peer in list(self._peers.values()):
            self._hang_up(peer)

    def faults(self) -> list[str]:
        now = time.monotonic()
        return [
            fault
            for child, (when, fault) in self._given_up.items()
            if now - when < _FAULT_SECONDS and child in self.in_use
        ]

    def proven(self, peer: Peer) -> None:
        if peer.child not in self._keys:  # It was removed during its handshake.
            peer.close()
            return
        if old := self._peers.get(peer.child):
            self._hang_up(old)
        self._peers[peer.child] = peer
        self._given_up.pop(peer.child, None)
        self._hearing.heard(peer.child)
        if not peer.is_two_way:
            self.noted(peer, wire.LinkNote(wants_windows=True))

    def noted(self, peer: Peer, note: wire.LinkNote) -> None:
        if self._peers.get(peer.child) is not peer:
            return
        if note.reaches is not None:
            self._reaches.pop(peer.child, None)
            self._reaches[peer.child] = note.reaches
            self._reroute()
        if note.wants_windows:
            self._wanting.add(peer.child)
            self._wake()

    def closed(self, peer: Peer) -> None:
        child = peer.child
        if self._peers.get(child) is not peer:
            return
        self._forget(child)
        if child in self.in_use:
            fault = f"gave up child {child!r}: {peer.failure}"
            _log.warning("%s", fault)
            self._given_up[child] = (time.monotonic(), fault)
        if peer.is_two_way:
            self._hearing.missed(child, 0 if peer.timed_out else 1)

    async def _answer(self, peer: Peer, window: Window) -> WindowAnswer | None:
        try:
            answer, last = wire.decode_answer(await peer.receive(), window.grants)
        except LinkError as error:
            peer.close(str(error))
            return None
        if not last:
            self.noted(peer, wire.LinkNote(wants_windows=True))
        elif not peer.is_two_way:
            self._hang_up(peer)
        return answer

    def _hang_up(self, peer: Peer) -> None:
        """Close a link, and blame no one."""
        if self._peers.get(peer.child) is peer:
            self._forget(peer.child)
        peer.close()

    def _forget(self, child: str) -> None:
        del self._peers[child]
        self._wanting.discard(child)
        if self._reaches.pop(child, None):
            self._reroute()
