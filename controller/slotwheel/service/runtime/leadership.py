"""Taking, holding and losing the lead of a store.

A controller on a state directory leads from its start to its end. Those that share a database take
turns. Each time that one gets the lock, it loads the store afresh, raises the term and makes a new
engine, just as a restart does. When it loses the database it drops all of that, and with it every
agent and request, since another controller may lead by then.
"""

import asyncio
from collections.abc import Callable, Coroutine, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from slotwheel.model import SlotwheelError
from slotwheel.service.core.ledger import Ledger
from slotwheel.service.runtime.engine import Engine
from slotwheel.service.settings import Observer, Settings
from slotwheel.service.store import Store, StoreError, UnfitStore
from slotwheel.service.store.database import Database
from slotwheel.service.store.places import Place, open_database
from slotwheel.service.views import Event

_POLL_SECONDS = 0.2
_REDIAL_SECONDS = 0.5
_STANDBY = "this controller is a standby, and another one leads"


class NotLeading(SlotwheelError):
    """Another controller leads, or the database is away. The request is safe to send again."""


@dataclass
class Lead:
    """What a controller has while it leads."""

    store: Store
    engine: Engine
    running: asyncio.Task[None]
    duties: list[asyncio.Task[None]] = field(default_factory=list)

    async def cancel(self) -> None:
        for task in (self.running, *self.duties):
            task.cancel()
        await asyncio.gather(self.running, *self.duties, return_exceptions=True)


# Called in a thread with a store that is held, and whether the controller has just started.
Loader = Callable[[Store, bool], Ledger]
# What is to run beside the engine. It is given the same truth value.
Duties = Callable[[bool], Iterable[Coroutine[Any, Any, None]]]


class Leadership:
    def __init__(
        self, place: Place, settings: Settings, observe: Observer, load: Loader, duties: Duties
    ) -> None:
        self._place, self._settings, self._observe = place, settings, observe
        self._load, self._duties = load, duties
        self._is_shared = not isinstance(place, Path)
        self._store: Store | None = None
        self._lead: Lead | None = None
        self._why_not = _STANDBY
        self._told: Event | None = None
        # Set, and replaced, each time that the lead is taken or lost.
        self.changed = asyncio.Event()

    def lead(self) -> Lead:
        """Raises `NotLeading` from the moment that another controller could lead."""
        if self._lead is None:
            raise NotLeading(self._why_not)
        try:
            self._lead.store.check_held()
        except StoreError as error:
            raise NotLeading(str(error)) from None
        return self._lead

    async def start(self) -> None:
        """Lead, or become a standby. Raises if the store cannot be used now."""
        try:
            await self._try_to_lead(is_start=True)
        except BaseException:
            await self.close()
            raise
        self._running = asyncio.create_task(self._run())

    async def wait(self) -> None:
        await asyncio.wait([self._running])
        if not self._running.cancelled():
            self._running.result()
        elif self._lead is not None:
            await asyncio.wait([self._lead.running])

    async def stop(self) -> None:
        """The lock is kept until `close`."""
        self._running.cancel()
        if (lead := self._lead) is not None:
            lead.engine.stop()
            await asyncio.wait([lead.running], timeout=self._settings.stop_grace_seconds)
            await lead.cancel()
        await asyncio.wait([self._running])

    async def close(self) -> None:
        store, self._store = self._store, None
        if store is not None:
            await asyncio.to_thread(store.close)

    async def _run(self) -> None:
        """Ends only if the store is unusable."""
        while True:
            try:
                if self._lead is None:
                    await asyncio.sleep(_POLL_SECONDS)
                    await self._try_to_lead(is_start=False)
                elif await self._has_ended(self._lead):
                    return
            except StoreError as error:
                if isinstance(error, UnfitStore) or not self._is_shared:
                    raise
                lead, self._lead = self._lead, None
                self._stand_by("database_away", str(error))
                if lead is not None:
                    await lead.cancel()
                await self.close()
                await asyncio.sleep(_REDIAL_SECONDS)

    async def _has_ended(self, lead: Lead) -> bool:
        await asyncio.wait([lead.running], timeout=_POLL_SECONDS if self._is_shared else None)
        if lead.running.done():
            lead.running.result()
        lead.store.check_held()
        return lead.running.done()

    async def _try_to_lead(self, *, is_start: bool) -> None:
        if self._store is None:
            opening = asyncio.ensure_future(asyncio.to_thread(open_database, self._place))
            try:
                self._store = Store(await asyncio.shield(opening))
            except asyncio.CancelledError:  # The thread goes on, and nobody else would close it.
                opening.add_done_callback(_close_unused)
                raise
        store = self._store
        if not await asyncio.to_thread(store.database.try_to_hold):
            self._stand_by("standby", _STANDBY)
            return
        self._why_not = "this controller is taking the lead"
        ledger = await asyncio.to_thread(self._load, store, is_start)
        engine = Engine(store, ledger, self._settings, self._observe)
        self._lead = Lead(store, engine, asyncio.create_task(engine.run()))
        self._lead.duties += map(asyncio.create_task, self._duties(is_start))
        self._tell(Event("lead", {"term": ledger.head.term, "store": str(self._place)}))
        await asyncio.sleep(0)

    def _stand_by(self, kind: str, reason: str) -> None:
        self._why_not = reason
        self._tell(Event(kind, {"reason": reason}))

    def _tell(self, event: Event) -> None:
        if event != self._told and self._is_shared:
            self._told = event
            self._observe(event)
            changed, self.changed = self.changed, asyncio.Event()
            changed.set()


def _close_unused(opened: "asyncio.Future[Database]") -> None:
    if not opened.cancelled() and opened.exception() is None:
        opened.result().close()
