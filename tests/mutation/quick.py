"""Ends a mutation run's conftest.py. A mutant that survives costs every test that reaches it."""

import gc
import os
import resource
import time

_SEEDS = 8
_SLOW = (
    "test_the_phase_aware_bound_is_never_below_the_replay",
    "test_whatever_random_switches_it_passes_are_on_time",
    "test_on_one_lossy_link_the_bound_is_close_to_the_simulation",
    "test_skipping_long_stretches_changes_nothing",
    "test_the_bound_is_never_below_the_simulation",
    "test_the_command_",
    "test_admission_",
)
# Processor time for one test. mutmut's own limit is by the clock, so a busy machine would pass a
# survivor off as a mutant that never ends.
_MOST_SECONDS = 2
_PARENT = os.getpid()

# A collection in a forked worker would copy all of its parent's memory.
os.register_at_fork(after_in_child=gc.disable)


def pytest_runtest_setup():
    if os.getpid() != _PARENT:
        limit = round(time.process_time()) + _MOST_SECONDS
        resource.setrlimit(resource.RLIMIT_CPU, (limit, resource.getrlimit(resource.RLIMIT_CPU)[1]))


def pytest_collection_modifyitems(items):
    def is_quick(item):
        seed = item.callspec.params.get("seed", 0) if hasattr(item, "callspec") else 0
        is_slow = item.name.startswith(_SLOW) or hasattr(item.obj, "hypothesis")
        return seed < _SEEDS and not is_slow

    items[:] = filter(is_quick, items)
