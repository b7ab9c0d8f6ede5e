"""A child's side of its link to a parent. A spare link is kept open in the same way."""

import asyncio
import logging
from contextlib import suppress
from typing import NamedTuple, Protocol

from slotwheel_agent.drivers.emulator.hearing import STARTING_PATIENCES, Hearing
from slotwheel_agent.drivers.emulator.peer import BEATS_OF_PATIENCE, Peer
from slotwheel_agent.drivers.emulator.settings import Address
from slotwheel_agent.emulator import wire
from slotwheel_agent.emulator.frames import Window, WindowAnswer
from slotwheel_agent.emulator.session import LinkError

_log = logging.getLogger(__name__)

_FIRST_RETRY_S = 0.02


class ParentEndpoint(NamedTuple):
    address: Address | None
    key: str


class Child(Protocol):
    """The node at this end."""

    def note_for(self, parent: str) -> wire.LinkNote:
        """What that parent should know now."""

    async def answer(self, parent: str, window: Window) -> WindowAnswer: ...

    def windows_stopped(self, parent: str) -> None: ...


class ParentLink:
    """Dials a parent, again and again if need be, and answers its windows."""

    def __init__(
        self,
        ends: tuple[str, str],
        target: ParentEndpoint,
        patience_s: float,
        hearing: Hearing,
        child: Child,
    ) -> None:
        self.target = target
        self.fault = ""
        self._node, self._parent = ends
        self._patience_s, self._hearing, self._child = patience_s, hearing, child
        self._peer: Peer | None = None
        # What the parent believes. It sends windows until an answer says that it is the last.
        self._told = wire.LinkNote()
        self._is_answering = self._is_retired = self._was_old = False
        self._woken = asyncio.Event()
        self.task = asyncio.create_task(self._run())

    def update(self, target: ParentEndpoint | None = None) -> None:
        """Tell the parent of any news. With a `target`, a link that is closed is tried at once."""
        if target and target != self.target:
            self.target = target
            self._hang_up()
        note = self._child.note_for(self._parent)
        if target or (self._was_old and note.wants_windows):
            self._woken.set()
        if self._peer and self._peer.session.proven:
            asks = note.wants_windows and not (self._told.wants_windows or self._is_answering)
            reaches = None if note.reaches == self._told.reaches else note.reaches
            if asks or reaches is not None:
                self._peer.tell(wire.LinkNote(asks, reaches))
                self._told = wire.LinkNote(asks or self._told.wants_windows, note.reaches)

    def retire(self) -> None:
        """Cancelling its task instead could leave children with a window half worked through."""
        self._is_retired = True
        self._hang_up()
        self._woken.set()

    def proven(self, peer: Peer) -> None:
        self.fault, self._told = "", wire.LinkNote()
        self._hearing.heard(self._parent)
        self.update()

    def noted(self, peer: Peer, note: wire.LinkNote) -> None:
        if note.is_cut_off:
            self._child.windows_stopped(self._parent)

    def closed(self, peer: Peer) -> None:
        if peer is not self._peer or not peer.session.is_greeted:
            return
        if not peer.is_two_way:  # It hangs up on a spare child and on an idle one, but is alive.
            self._hearing.heard(self._parent)
        elif peer.session.proven:
            self._hearing.missed(self._parent, 0 if peer.timed_out else 1)

    async def _run(self) -> None:
        retry_s = _FIRST_RETRY_S
        while not self._is_retired:
            self._woken.clear()
            peer = await self._hold_link()
            self._child.windows_stopped(self._parent)
            self._was_old = peer.session.is_greeted and not peer.is_two_way
            retry_s = _FIRST_RETRY_S if peer.session.proven else 2 * retry_s
            retry_s = pause_s = min(retry_s, 2 * self._patience_s / BEATS_OF_PATIENCE, 1)
            if self._was_old and not self._child.note_for(self._parent).wants_windows:
                pause_s = STARTING_PATIENCES * self._patience_s
            with suppress(TimeoutError):
                async with asyncio.timeout(pause_s):
                    await self._woken.wait()

    async def _hold_link(self) -> Peer:
        peer = Peer(self._node, lambda _: self.target.key, self._patience_s, self)
        try:
            await self._dial(peer)
            while await self._answer_one(peer) or peer.is_two_way:
                pass
            # An old parent hangs up once it has read the last answer. Going first could lose it.
            with suppress(LinkError):
                await peer.receive()
        except LinkError as error:
            self.fault = f"no link to parent {self._parent!r}: {error}"
            if peer.session.proven:
                _log.warning("%s", self.fault)
                peer.close(str(error))
            elif self.target.address and not peer.session.is_greeted:
                self._hearing.missed(self._parent, STARTING_PATIENCES)
        finally:
            self._hang_up()
        return peer

    async def _dial(self, peer: Peer) -> None:
        if (address := self.target.address) is None:
            raise LinkError("its address is not known yet")
        try:
            async with asyncio.timeout(self._patience_s):
                await asyncio.get_running_loop().create_connection(lambda: peer, *address)
        except OSError:
            raise LinkError(f"nothing answers at {address}") from None
        self._peer = peer
        if self._is_retired or address != self.target.address:
            self._hang_up()
        self.update()

    async def _answer_one(self, peer: Peer) -> bool:
        """Returns whether more windows are wanted."""
        window = wire.decode_window(await peer.receive())
        self._is_answering = True
        try:
            answer = await self._child.answer(self._parent, window)
        finally:
            self._is_answering = False
        more = self._child.note_for(self._parent).wants_windows
        self._told = self._told._replace(wants_windows=more)
        peer.send(wire.encode_answer(answer, last=not more, is_two_way=peer.is_two_way))
        if not more:
            self._child.windows_stopped(self._parent)
        return more

    def _hang_up(self) -> None:
        """Close the link, and blame no one."""
        peer, self._peer = self._peer, None
        if peer:
            peer.close()
