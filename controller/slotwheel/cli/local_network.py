"""A controller and its agents as processes on this host, for `demo` and `lab`."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory

from slotwheel.cli.open_files import allow_many_files
from slotwheel.cli.stop_signals import StopSignals
from slotwheel.model import InputError, SlotwheelError
from slotwheel.service.client import Client

# A process takes some 50 MB, so past this many nodes the agents share processes.
_MOST_OWN_PROCESSES = 40
_SHARED_PROCESSES = 8
_START_SECONDS = 120
_STOP_SECONDS = 10


@dataclass(frozen=True)
class _Process:
    name: str
    popen: subprocess.Popen[bytes]
    log: Path

    def failure(self) -> SlotwheelError:
        lines = self.log.read_text(errors="replace").splitlines()
        said = f": {lines[-1].removeprefix('error: ')}" if lines else ""
        status = self.popen.returncode
        message = f"{self.name} stopped with status {status}{said if status > 0 else ''}"
        return InputError(message) if status == 2 else SlotwheelError(message)


class LocalNetwork:
    """Made by `local_network`, which stops all that this starts."""

    def __init__(self, directory: Path, signals: StopSignals) -> None:
        self.directory = directory
        self.address = ""
        self.web_page = ""
        self.nodes: set[str] = set()
        self._signals = signals
        self._processes: list[_Process] = []

    def start_controller(self, network: Path, listen: str, http: str | None = None) -> None:
        state = self.directory / "controller"
        arguments = ["serve", str(network.absolute()), f"--state={state}", f"--listen={listen}"]
        arguments += [f"--http={http}"] if http else []
        log = self._spawn("the controller", state, "slotwheel", *arguments)

        def announced(prefix: str) -> str:
            def find() -> re.Match[str] | None:
                return re.search(f"^{prefix} (.+)\n", log.read_text(errors="replace"), re.M)

            self.wait_until(lambda: find() is not None, "the controller did not start")
            return match[1] if (match := find()) else ""

        self.address = announced("listening on")
        self.web_page = announced("web page on") if http else ""

    def start_agents(self, options: Mapping[str, Mapping[str, str]]) -> None:
        """`options` holds each node's options for its driver."""
        self.nodes.update(options)
        agents = [(node, str(self._state_of(node)), own) for node, own in options.items()]
        if len(agents) <= _MOST_OWN_PROCESSES:
            for node, state, own in agents:
                arguments = [f"--node={node}", f"--controller={self.address}", f"--state={state}"]
                arguments += [f"--option={key}={value}" for key, value in own.items()]
                self._spawn(f"the agent of {node!r}", Path(state), "slotwheel_agent", *arguments)
            return
        for number in range(_SHARED_PROCESSES):
            listing = self.directory / f"agents-{len(self._processes)}.json"
            listing.write_text(json.dumps(agents[number::_SHARED_PROCESSES]))
            module = "slotwheel.cli.agent_host"
            self._spawn("a process of agents", listing, module, self.address, str(listing))

    def wait_for_agents(self, client: Client) -> None:
        def in_sync() -> bool:
            return all(agent.connected and agent.in_sync for agent in client.status().agents)

        self.wait_until(in_sync, "not every agent connected")

    def wait_until(self, condition: Callable[[], bool], otherwise: str) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not condition():
            self.check()
            if time.monotonic() > deadline:
                raise SlotwheelError(f"{otherwise} within {_START_SECONDS} s")
            time.sleep(0.05)

    def check(self) -> None:
        """Raise if any process has stopped."""
        for failure in self.stopped_agents():
            raise failure

    def stopped_agents(self) -> list[SlotwheelError]:
        """Those that stopped since the last call. Raises if the controller has."""
        controller, *agents = self._processes
        if controller.popen.poll() is not None:
            raise controller.failure()
        stopped = [agent for agent in agents if agent.popen.poll() is not None]
        self._processes = [each for each in self._processes if each not in stopped]
        return [agent.failure() for agent in stopped]

    def stop(self) -> None:
        for process in self._processes:
            process.popen.terminate()
        deadline = time.monotonic() + _STOP_SECONDS
        for process in self._processes:
            try:
                process.popen.wait(max(0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                process.popen.kill()
                process.popen.wait()

    def _state_of(self, node: str) -> Path:
        # An id may hold anything, and two may differ only in case.
        readable = re.sub(r"[^A-Za-z0-9_-]", "_", node)[:40]
        return self.directory / f"agent-{readable}-{sha256(node.encode()).hexdigest()[:8]}"

    def _spawn(self, name: str, beside: Path, module: str, *arguments: str) -> Path:
        log = beside.with_suffix(".log")
        # -P keeps the working directory off the import path.
        command = [sys.executable, "-P", "-m", module, *arguments]
        # Certificates meant for a real controller must not reach this one.
        env = {key: value for key, value in os.environ.items() if not key.startswith("SLOTWHEEL_")}
        with log.open("wb") as output, self._signals.held():
            popen = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=env
            )
            self._processes.append(_Process(name, popen, log))
        return log


@contextmanager
def local_network(state: Path | None = None) -> Iterator[LocalNetwork]:
    """Without `state`, files go in a temporary directory. A signal raises `Stopped`."""
    allow_many_files()
    signals = StopSignals()
    with signals.caught(), ExitStack() as cleanup:
        try:
            with signals.held():
                directory = state or Path(
                    cleanup.enter_context(TemporaryDirectory(prefix="slotwheel-"))
                )
            try:
                directory.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"cannot keep state in {directory}: {error.strerror}") from None
            local = LocalNetwork(directory.absolute(), signals)
            cleanup.callback(local.stop)
            yield local
        finally:
            signals.ignore()
