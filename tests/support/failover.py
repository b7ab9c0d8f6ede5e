"""Two controller processes on one database, emulated radios under full traffic, and a fault.

The tests judge what came of it, and the benchmark times it.
"""

import json
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from slotwheel.model import Timeline
from slotwheel.service import Client, Status, Unreachable
from tests.support.migrating import RUNNING, needs_a_migration
from tests.support.service import NODES, PATIENCE_SECONDS, Processes, all_in_sync, wait_for
from tests.support.simulation.scenarios import sla

FAULTS = ("kill -9", "SIGSTOP", "database restart", "database crash")
# Each SLA of the stream is released when this many later ones have come.
_STREAM_KEPT = 3


@dataclass
class Result:
    # From the fault until the status can be read, and until a submit sent after it is active.
    seconds_to_serve: float
    seconds_to_admit: float
    submitted: list
    # Admitted, and not released.
    owed: set
    rejected: list
    status: Status
    history: Timeline
    log: str


class Failover:
    def __init__(self, directory, postgres, fault):
        self._processes, self._postgres, self._fault = Processes(directory), postgres, fault
        self._processes.state = postgres.new_database()
        self._struck, self._enough = threading.Event(), threading.Event()
        self._submitted, self._owed, self._rejected = [], set(), []
        # When each submit of the stream was sent, and when it was answered.
        self._times = []

    def run(self, *, in_migration):
        with self._processes, ThreadPoolExecutor() as pool:
            addresses = self._start()
            with Client(addresses) as client, Client(addresses) as reader:
                wait_for(lambda: all_in_sync(reader.status()))
                for each in RUNNING:
                    self._submit(client, [each])
                try:
                    times = self._suffer(client, pool, in_migration)
                finally:
                    self._enough.set()
                wait_for(lambda: all_in_sync(reader.status()))
                before = _delivered(reader.status())
                wait_for(lambda: _all_deliver(before, _delivered(reader.status())))
                outcome = (self._submitted, self._owed, self._rejected)
                log = self._processes.log.read_text()
                return Result(*times, *outcome, reader.status(), reader.history(), log)

    def _start(self):
        processes = self._processes
        self._leader = processes.serve()
        self._first, processes.address = processes.address, "127.0.0.1:0"
        processes.serve()
        addresses = f"{self._first},{processes.address}"
        home = processes.directory
        listing = [[node, str(home / node), {"traffic": "full"}] for node in NODES]
        (home / "agents.json").write_text(json.dumps(listing))
        processes.python("slotwheel.cli.processes.agent_host", addresses, home / "agents.json")
        return addresses

    def _suffer(self, client, pool, in_migration):
        def at_second_step(done, steps):
            if 0 < done < steps and not self._struck.is_set():
                self._strike()

        if in_migration:
            batch = [needs_a_migration(client)]
            migrating = pool.submit(self._submit, client, batch, progress=at_second_step)
            wait_for(lambda: self._struck.is_set() or migrating.done())
            assert self._struck.is_set(), f"there was no migration: {migrating.result()}"
        streaming = pool.submit(self._stream, client)

        def answered_since(moment):
            assert not streaming.done(), streaming.result()
            return [end for start, end in self._times if start >= moment]

        if not in_migration:
            wait_for(lambda: len(answered_since(0)) >= 2)
            self._strike()
        with Client(self._processes.address + "," + self._first) as newcomer:
            newcomer.status()
        served = time.monotonic() - self._struck_at
        admitted = wait_for(lambda: answered_since(self._struck_at))[0] - self._struck_at
        if self._fault == "SIGSTOP":
            self._leader.send_signal(signal.SIGCONT)
            wait_for(lambda: "standby" in self._refusal_of_first())
        woken = time.monotonic()
        wait_for(lambda: len(answered_since(woken)) >= 2)
        self._enough.set()
        streaming.result()
        if in_migration:
            migrating.result()
        return served, admitted

    def _strike(self):
        """The database's own time to come back is not counted."""
        if self._fault.startswith("database"):
            self._postgres.stop("fast" if self._fault == "database restart" else "immediate")
            self._postgres.start()
        else:
            self._leader.send_signal(signal.SIGKILL if self._fault == "kill -9" else signal.SIGSTOP)
        self._struck_at = time.monotonic()
        self._struck.set()

    def _again_if_the_database_was_away(self, call):
        """A client waits only so long, and a crashed database may take longer to recover."""
        try:
            return call()
        except Unreachable as error:
            if not self._fault.startswith("database") or "database" not in str(error):
                raise
        self._struck.wait(PATIENCE_SECONDS)
        return call()

    def _refusal_of_first(self):
        with Client(self._first) as client:
            try:
                client.submit([sla("from-the-old-leader")])
            except Unreachable as error:
                return str(error)
        raise AssertionError("the old leader took a request")

    def _stream(self, client):
        while not self._enough.is_set():
            number, began = len(self._times), time.monotonic()
            self._submit(client, [sla(f"s{number}", "ap-3", 0.05, ms=200, device="stream")])
            self._times.append((began, time.monotonic()))
            if (oldest := f"s{number - _STREAM_KEPT}") in self._owed:
                self._again_if_the_database_was_away(partial(client.release, [oldest]))
                self._owed.remove(oldest)

    def _submit(self, client, slas, **how):
        self._submitted += slas
        outcome = self._again_if_the_database_was_away(partial(client.submit, slas, **how))
        self._owed.update(each.id for each in outcome.admitted)
        self._rejected += outcome.rejected
        return outcome


def _delivered(status):
    return {each.id: each.delivered_bits for each in status.slas}


def _all_deliver(before, now):
    return all(bits > before.get(name, 0) for name, bits in now.items())
