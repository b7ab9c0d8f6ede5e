import os
import signal
import subprocess
import sys
from contextlib import ExitStack, nullcontext
from random import Random

import pytest
from distributed import Client

import slotwheel
from benchmarks.workloads import different_slas, equal_slas, layered
from slotwheel.calculus import to_flows
from slotwheel.planning import cluster, executors

NETWORK = layered([(3, 3), (3, 3)], Random(0), roots=4)
SLAS = different_slas(NETWORK, 100, Random(0))


@pytest.fixture(scope="module")
def in_process():
    return slotwheel.plan(NETWORK, SLAS)


class Dask:
    """A scheduler and workers on loopback, started as the manual says."""

    def __init__(self, directory, exits):
        self._directory, self._exits = directory, exits
        card = directory / "scheduler.json"
        self._start(
            *("scheduler", "--port", "0", "--scheduler-file", card),
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        )
        self.client = exits.enter_context(Client(scheduler_file=card, timeout=120))
        self.address = self.client.scheduler.address

    def workers(self, count):
        options = ("--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        started = [
            self._start("worker", self.address, "--nthreads", "1", *options) for _ in range(count)
        ]
        self.client.wait_for_workers(count, timeout=120)
        self._pids = self.client.run(os.getpid)
        return started

    def is_busy(self, worker):
        return any(
            tasks and self._pids[at] == worker.pid for at, tasks in self.client.processing().items()
        )

    def _start(self, *arguments):
        command = [sys.executable, "-m", "dask", *map(str, arguments), "--host", "127.0.0.1"]
        process = subprocess.Popen(command, cwd=self._directory, stderr=subprocess.DEVNULL)
        self._exits.callback(process.wait)
        self._exits.callback(process.kill)
        return process


@pytest.fixture
def dask(tmp_path):
    with ExitStack() as exits:
        yield Dask(tmp_path, exits)


def test_local_processes_give_the_same_plan(in_process, monkeypatch):
    pools = []
    local_processes = executors.local_processes
    monkeypatch.setattr(executors, "LEAST_SLAS_FOR_PROCESSES", 1)
    monkeypatch.setattr(executors, "_cores", lambda: 2)
    monkeypatch.setattr(
        executors, "local_processes", lambda n: pools.append(n) or local_processes(n)
    )
    assert slotwheel.plan(NETWORK, SLAS) == in_process
    assert pools == [2]


def test_only_distinct_slas_count_toward_local_processes(monkeypatch):
    monkeypatch.setattr(executors, "LEAST_SLAS_FOR_PROCESSES", 50)
    monkeypatch.setattr(executors, "_cores", lambda: 2)
    monkeypatch.setattr(executors, "local_processes", nullcontext)
    equal = equal_slas(NETWORK, len(SLAS), Random(0), deadline_slots=30)
    for slas, workers in ((SLAS, 2), (equal, None)):
        with executors.executor_for(to_flows(NETWORK, slas), None) as chosen:
            assert chosen == workers


def plan_and_kill(dask, victim):
    """Plan on the cluster, and kill `victim` while it holds a subtree."""

    def once_it_is_busy(done, total):
        if victim.poll() is None and dask.is_busy(victim):
            victim.send_signal(signal.SIGKILL)
            victim.wait()

    victim.send_signal(signal.SIGSTOP)  # Else it may finish between two looks.
    return slotwheel.plan(NETWORK, SLAS, cluster=dask.address, progress=once_it_is_busy)


def test_dask_gives_the_same_plan_though_a_worker_is_killed(dask, in_process):
    victim, _ = dask.workers(2)
    assert plan_and_kill(dask, victim) == in_process
    assert victim.returncode == -signal.SIGKILL


def test_a_cluster_that_loses_every_worker_fails_and_does_not_hang(dask, monkeypatch):
    (only,) = dask.workers(1)
    monkeypatch.setattr(cluster, "DESERTED_SECONDS", 1)
    with pytest.raises(slotwheel.SlotwheelError, match="has no workers"):
        plan_and_kill(dask, only)


def test_an_address_that_is_not_one_is_bad_input():
    with pytest.raises(slotwheel.InputError, match="no address"):
        slotwheel.plan(NETWORK, SLAS, cluster="tcp://127.0.0.1:port")
