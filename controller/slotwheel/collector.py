"""Holding back Python's garbage collector, where there are many objects and no cycles."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def collector_relaxed() -> Iterator[None]:
    """For a process with many streams, whose objects would be searched again at every burst."""
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000, 3, 3)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
