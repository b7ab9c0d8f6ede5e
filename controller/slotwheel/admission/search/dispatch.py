"""Running subtrees' tasks here or through an executor, with the same results either way."""

from collections.abc import Sequence
from concurrent.futures import Executor, Future
from sys import getrecursionlimit, setrecursionlimit

from slotwheel.admission.search.effort import Meter
from slotwheel.admission.search.offers import Pick
from slotwheel.admission.search.passes import Task, search
from slotwheel.collector import collector_paused
from slotwheel.model import UNLIMITED, Timer
from slotwheel.model.timer import is_over

# Tasks travel in parcels, each with about this part of all the work.
_PARCELS = 32
_SECONDS_BETWEEN_LOOKS = 0.1
# The search takes several frames for each level of a tree, and so does pickling its result.
_FRAMES_A_LEVEL = 16


class Dispatcher:
    def __init__(self, timer: Timer, executor: Executor | None, meter: Meter) -> None:
        self._timer = timer
        self._executor = executor
        self._meter = meter

    def run_all(self, tasks: Sequence[Task]) -> list[Pick | None]:
        work = sum([task.work for task in tasks])
        shared = [task for task in tasks if self._executor and _is_worth_sending(task, work)]
        parcels = _parcels(shared, work // _PARCELS)
        futures: list[Future[list[Pick | None]]] = []
        try:
            if self._executor:
                futures += [self._executor.submit(search_parcel, parcel) for parcel in parcels]
            away = {id(task) for task in shared}
            found = {id(task): self._run_here(task) for task in tasks if id(task) not in away}
            for parcel, future in zip(parcels, futures, strict=True):
                found.update(zip(map(id, parcel), self._collect(parcel, future), strict=True))
        finally:
            for future in futures:
                future.cancel()
        return [found[id(task)] for task in tasks]

    def _run_here(self, task: Task) -> Pick | None:
        return search(task, self._meter, self.run_all if self._executor else None)

    def _collect(self, parcel: list[Task], future: Future[list[Pick | None]]) -> list[Pick | None]:
        while future.done() or not is_over(self._timer):
            try:
                picks = future.result(timeout=_SECONDS_BETWEEN_LOOKS)
            except TimeoutError:
                self._meter.report()
                continue
            self._meter.credit(sum([task.work for task in parcel]))
            return picks
        # Out of time, so this makes no more than the first pass that every tree is owed.
        return [search(task, self._meter) for task in parcel]


@collector_paused()
def search_parcel(tasks: Sequence[Task]) -> list[Pick | None]:
    """What a worker runs."""
    make_room_for(max([task.subtree.height for task in tasks]))
    return [search(task, Meter(UNLIMITED, 1)) for task in tasks]


def _is_worth_sending(task: Task, all_work: int) -> bool:
    """A task with most of the work starts here, so that its children can be shared out. One with
    too little for its first pass would take longer to send than to run.
    """
    return task.levels[0].least_work * task.subtree.groups <= task.work <= all_work // 2


def _parcels(tasks: Sequence[Task], work_each: int) -> list[list[Task]]:
    parcels: list[list[Task]] = []
    room = 0
    for task in tasks:
        if room <= 0:
            parcels.append([])
            room = work_each
        parcels[-1].append(task)
        room -= task.work
    return parcels


def make_room_for(levels: int) -> None:
    frames = 500 + _FRAMES_A_LEVEL * levels
    if frames > getrecursionlimit():
        setrecursionlimit(frames)
