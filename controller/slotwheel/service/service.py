"""The controller as an object that any asyncio application can run."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, Self, TypeVar

from slotwheel.calculus import to_flows
from slotwheel.model import InputError, Network, Problem, Sla, SlotwheelError
from slotwheel.model.checks import check_id, check_time_limit
from slotwheel.planning.stopwatch import Progress
from slotwheel.service.api import link_settings
from slotwheel.service.core import status
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import Job
from slotwheel.service.core.jobs import links, reloading, requests
from slotwheel.service.runtime import network_file
from slotwheel.service.runtime.engine import Engine, Stopping
from slotwheel.service.runtime.leadership import Leadership, NotLeading
from slotwheel.service.settings import Observer, Policy, Settings, Topology
from slotwheel.service.store import Store, StoreError
from slotwheel.service.store.places import may_have_store, place_of
from slotwheel.service.views import Event, Outcome, ReloadPreview, Snapshot, Status

T = TypeVar("T")
_log = logging.getLogger(__name__)
_WATCH_SECONDS = 0.25
_CHECK_SECONDS = 2
_PRUNE_SECONDS = 600


class Busy(SlotwheelError):
    """Too many requests are waiting. This one was not queued."""


class Service:
    """Use it with `async with`, and call it on that event loop.

    `state_dir` is a directory, or the URL of a PostgreSQL database that several controllers share.
    One of those leads, and every call to another raises `NotLeading`.
    """

    def __init__(
        self,
        topology: Network | Topology,
        state_dir: str | PathLike[str],
        *,
        policy: Policy | None = None,
        observers: Iterable[Observer] = (),
        settings: Settings | None = None,
    ) -> None:
        self._file = network_file.NetworkFile(topology)
        self._place = place_of(state_dir)
        self._policy = policy
        self._settings = settings or Settings()
        self._waiting = 0
        self._reading = asyncio.Lock()
        self.leadership = Leadership(
            self._place, self._settings, self._observe, self._file.take_lead, self._duties
        )
        self.observers = list(observers)

    async def __aenter__(self) -> Self:
        await asyncio.to_thread(self._file.read_at_start, may_have_store(self._place))
        await self.leadership.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            await self.stop()
        finally:
            await self.leadership.close()

    async def stop(self) -> None:
        """Refuse new requests, give a rollout that is under way time to finish, and end streams."""
        await self.leadership.stop()

    async def wait(self) -> None:
        """Until it has stopped. Raises if that was because the store became unreadable."""
        await self.leadership.wait()

    @property
    def why_not_leading(self) -> str:
        """Empty while it leads."""
        try:
            self.leadership.lead()
        except NotLeading as error:
            return str(error)
        return ""

    @property
    def is_leading(self) -> bool:
        return not self.why_not_leading

    @property
    def engine(self) -> Engine:
        return self.leadership.lead().engine

    @property
    def store(self) -> Store:
        return self.leadership.lead().store

    @property
    def network(self) -> Network:
        return self.engine.context.ledger.network

    def status(self) -> Status:
        return self._with_alarms(status.status(self.engine.context))

    def snapshot(self) -> Snapshot:
        now = status.snapshot(self.engine.context)
        return replace(now, status=self._with_alarms(now.status))

    def watch(self) -> AsyncIterator[Status]:
        """The status now and after each change. Changes close together come as one."""
        return self.watch_checked(lambda: None)

    async def watch_checked(self, check: Callable[[], object]) -> AsyncIterator[Status]:
        """`check` is called before each status, and every few seconds between. It may raise."""
        last, lead = None, self.leadership.lead()
        while not lead.running.done():
            check()
            changed, began = self.engine.changed, time.thread_time()
            now = self.status()
            # A large network is looked at less often, so that watching takes little of the loop.
            pause = max(_WATCH_SECONDS, 20 * (time.thread_time() - began))
            if now != last:
                yield (last := now)
            await asyncio.sleep(pause)
            while not changed.is_set():
                check()
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), _CHECK_SECONDS)
        self.leadership.lead()
        raise Stopping

    async def submit(
        self,
        slas: Iterable[Sla],
        *,
        dry_run: bool = False,
        replace: bool = False,
        time_limit: float | None = None,
        caller: str = "host",
        progress: Progress | None = None,
    ) -> Outcome:
        """Admit what fits, and return once it is active. `time_limit` is in seconds.

        `progress` is called with (done, steps) as each step begins. Cancelling stops the solve.
        """
        batch = tuple(slas)
        if not batch:
            raise InputError([Problem("the batch is empty", "slas")])
        check_time_limit(time_limit)
        with self._place_in_line():
            # One at a time, so that batches keep their order, and each meets the network that
            # any reload before it has left.
            async with self._reading:
                network = self.network
                flows = await asyncio.to_thread(to_flows, network, batch)
                barred = await asyncio.to_thread(self._barred, caller, batch)
            request = requests.Batch(
                network=network,
                slas=batch,
                flows=flows,
                barred=barred,
                dry_run=dry_run,
                replace=replace,
                time_limit=time_limit,
            )
            job = partial(requests.submit, batch=request, caller=caller)
            return await self._ask(job, cancellable=True, progress=progress)

    async def release(self, ids: Iterable[str], *, caller: str = "host") -> tuple[str, ...]:
        """End SLAs, and return those that had not ended already."""
        ids = [ids] if isinstance(ids, str) else list(ids)
        if not ids:
            raise InputError([Problem("name at least one SLA", "ids")])
        if problems := [problem for name in ids for problem in check_id(name, "id", None)]:
            raise InputError(problems)
        with self._place_in_line():
            ended = await asyncio.to_thread(self.store.in_history, ids)
            return await self._ask(partial(requests.release, names=ids, ended=ended, caller=caller))

    async def reload(
        self, *, dry_run: bool = False, force: bool = False, caller: str = "host"
    ) -> dict[str, str]:
        """Ask the topology again. Returns the degraded SLAs, each with the reason.

        `force` goes ahead past the settings' `max_reload_loss`.
        """
        if dry_run:
            return dict((await self.preview_reload()).degraded)
        most_loss = None if force else self._settings.max_reload_loss
        try:
            with self._place_in_line():
                async with self._reading:
                    network = await asyncio.to_thread(self._file.read)
                    job = partial(
                        reloading.reload, network=network, caller=caller, most_loss=most_loss
                    )
                    degraded = await self._ask(job)
        except NotLeading:  # SIGHUP goes to a standby too, and that is no failure of the file's.
            raise
        except SlotwheelError as error:
            self._reload_failed(caller, error)
            raise
        self._file.alarms = ()
        self._wake_watchers()
        return degraded

    async def preview_reload(self) -> ReloadPreview:
        """All that a dry run of a reload shows."""
        most_loss = self._settings.max_reload_loss
        with self._place_in_line():
            async with self._reading:
                old = self.engine.context.ledger.configured
                new = await asyncio.to_thread(self._file.read)
                job = partial(reloading.preview, network=new, most_loss=most_loss)
                preview = await self._ask(job, cancellable=True)
        return replace(preview, changes=await asyncio.to_thread(network_file.changes, old, new))

    async def set_links(
        self, states: link_settings.States, *, caller: str = "host"
    ) -> dict[str, str]:
        """Say what links carry now. Once the tables fit, returns the degraded SLAs, with reasons.

        A key is a node's id, for its link to its parent in the file, or else a node and a parent.
        None clears a link's state.
        """
        job = partial(links.set_links, states=link_settings.checked(states), caller=caller)
        with self._place_in_line():
            return await self._ask(job)

    async def _ask(self, job: Callable[[Context], Job[T]], **how: Any) -> T:
        result = await self.engine.ask(job, **how)
        self.leadership.lead()  # An answer that needed no write may come from a stale memory.
        return result

    @contextmanager
    def _place_in_line(self) -> Iterator[None]:
        self.leadership.lead()
        if self._waiting > self._settings.most_waiting:
            limit = self._settings.most_waiting
            raise Busy(f"the limit of {limit} waiting batches and requests is reached; try later")
        self._waiting += 1
        try:
            yield
        except (Stopping, StoreError):
            self.leadership.lead()  # The loss of the lead is the cause to report, if it is one.
            raise
        finally:
            self._waiting -= 1

    def _barred(self, caller: str, slas: Sequence[Sla]) -> dict[str, str]:
        policy = self._policy
        return {sla.id: why for sla in slas if (why := policy(caller, sla))} if policy else {}

    def _observe(self, event: Event) -> None:
        for observer in self.observers:
            try:
                observer(event)
            except Exception:
                _log.exception("an observer failed on a %s event", event.kind)

    def _reload_failed(self, caller: str, error: SlotwheelError) -> None:
        if not isinstance(error, Busy | Stopping | StoreError):
            self._file.refused(error)
            self._wake_watchers()
        self._observe(Event("reload_failed", {"caller": caller, "reason": str(error)}))

    def _wake_watchers(self) -> None:
        """For an alarm, which is no change of the engine's."""
        with suppress(NotLeading):
            self.engine.changed.set()

    def _with_alarms(self, now: Status) -> Status:
        return replace(now, alarms=(*self._file.alarms, *now.alarms))

    def _duties(self, is_start: bool) -> list[Coroutine[Any, Any, None]]:
        return [self._prune(), self._catch_up() if is_start else self._compare_file()]

    async def _catch_up(self) -> None:
        """The network may have changed while no controller ran."""
        with suppress(SlotwheelError):  # Observers are told, and the stored network stays.
            if isinstance(self._file.at_start, InputError):
                self._reload_failed("", self._file.at_start)
            elif self._file.at_start != self.engine.context.ledger.configured:
                await self.reload(caller="")

    async def _compare_file(self) -> None:
        async with self._reading:
            stored = self.engine.context.ledger.configured
            await asyncio.to_thread(self._file.compare, stored)
        self._wake_watchers()

    async def _prune(self) -> None:
        keep_seconds, slot_ns = self._settings.keep_history_seconds, self.network.slot_ns
        while True:
            with suppress(StoreError, NotLeading):  # The next request's own write reports it.
                while (clock := self.engine.context.clock).doubt:
                    await asyncio.sleep(1)  # A clock that is a week ahead would empty the history.
                slot = (clock.now_ns - round(keep_seconds * 10**9)) // slot_ns
                await asyncio.to_thread(self.store.prune, slot, slot_ns)
            await asyncio.sleep(min(_PRUNE_SECONDS, max(1, keep_seconds / 10)))
