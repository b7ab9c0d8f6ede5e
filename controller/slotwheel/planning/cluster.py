"""An executor on a Dask cluster. Dask itself runs a dead worker's subtrees again on the others."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from typing import Any, TypeVar

from distributed import Client, KilledWorker
from distributed.comm.addressing import get_address_host_port

from slotwheel.model import InputError, SlotwheelError

T = TypeVar("T")
_CONNECT_SECONDS = 10
DESERTED_SECONDS = 10


class _Cancellable(Executor):
    """A Dask client that closes may stop its loop before it has cancelled its futures."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._futures: list[Future[Any]] = []

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        self._futures = [future for future in self._futures if not future.done()]
        self._futures.append(future := self._executor.submit(fn, *args, **kwargs))
        return future

    def cancel_all(self) -> None:
        for future in self._futures:
            future.cancel()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    try:
        get_address_host_port(address)  # A half-made client hangs when it is collected.
    except ValueError:
        raise InputError(f"{address!r} is no address of a Dask scheduler: use HOST:PORT") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise SlotwheelError(f"cannot reach the Dask scheduler at {address}") from error

    finished, executor = threading.Event(), _Cancellable(client.get_executor(pure=False))
    watchdog = threading.Thread(
        target=_close_when_deserted, args=(client, executor, finished), daemon=True
    )
    watchdog.start()
    try:
        yield executor
    except KilledWorker as error:
        raise SlotwheelError("one subtree killed every Dask worker that tried it") from error
    except (CancelledError, RuntimeError, OSError) as error:
        if client.status == "running":
            raise
        raise SlotwheelError(f"the Dask cluster at {address} has no workers, or is gone") from error
    finally:
        finished.set()
        watchdog.join()
        client.close()


def _close_when_deserted(client: Client, executor: _Cancellable, finished: threading.Event) -> None:
    """Dask would wait for new workers for ever."""
    deserted_seconds = 0
    while deserted_seconds < DESERTED_SECONDS:
        if finished.wait(1):
            return
        try:
            staffed = client.status == "running" and bool(client.nthreads())
        except (RuntimeError, OSError):
            staffed = False
        deserted_seconds = 0 if staffed else deserted_seconds + 1
    client.close()
    executor.cancel_all()
