"""Where subtrees are solved: in this process, on local processes, or on a Dask cluster."""

import os
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib.util import find_spec
from operator import attrgetter

from slotwheel.model import Flow, InputError, SlotwheelError

# With fewer distinct SLAs, workers save a second or two at best. Equal SLAs are searched as one,
# so they count once.
LEAST_SLAS_FOR_PROCESSES = 20_000
_MOST_PROCESSES = 8

_terms = attrgetter("rate_bits", "burst_bits", "deadline_slots", "utility")


def executor_for(
    flows: Sequence[Flow], cluster: str | None
) -> AbstractContextManager[Executor | None]:
    if cluster is not None:
        if find_spec("distributed") is None:
            raise InputError("a cluster needs Dask: pip install 'slotwheel[cluster]'")
        from slotwheel.planning.cluster import dask_cluster

        return dask_cluster(cluster)
    if _cores() > 1 and len(set(map(_terms, flows))) >= LEAST_SLAS_FOR_PROCESSES:
        return local_processes(min(_cores(), _MOST_PROCESSES))
    return nullcontext()


@contextmanager
def local_processes(count: int) -> Iterator[Executor]:
    # loky starts fresh interpreters, which is safe beside gRPC's threads. Unlike multiprocessing,
    # it does not run the caller's script again in each of them.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(count, initializer=_leave_ctrl_c_to_the_parent)
    try:
        yield pool
    except BrokenExecutor as error:
        raise SlotwheelError("a solver process died, perhaps for lack of memory") from error
    finally:
        pool.shutdown(kill_workers=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _leave_ctrl_c_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
