"""A solver process that ends says how, and the next solve gets a new one."""

import os
import signal
import sys
import time
from functools import partial

import pytest

from slotwheel.service.runtime.solver import Solver


def raise_signal(number, budget):
    signal.raise_signal(number)


def leave(status, budget):
    sys.exit(status)


def fall_silent(budget):
    os.closerange(3, 100)
    time.sleep(3600)


def own_pid(budget):
    return os.getpid()


@pytest.fixture
async def solver():
    yield (solver := Solver())
    await solver.stop()


@pytest.mark.parametrize(
    ("work", "fate"),
    [
        (partial(raise_signal, signal.SIGKILL), "was killed, perhaps for want of memory"),
        (partial(raise_signal, signal.SIGTERM), "ended on signal 15 (Terminated"),
        (partial(leave, 3), "ended with status 3"),
        (fall_silent, "stopped answering"),
    ],
)
async def test_a_solver_that_ends_says_how(solver, work, fate):
    first = await solver.solve(own_pid, None, 200)
    assert f"the solver process {fate}" in str(await solver.solve(work, None, 200))
    assert await solver.solve(own_pid, None, 200) > 0
    with pytest.raises(ProcessLookupError):
        os.kill(first, 0)


async def test_a_solver_that_cannot_start_says_why(solver, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    failure = str(await solver.solve(own_pid, None, 200))
    assert "could not start" in failure and str(tmp_path / "python") in failure
