"""A controller and its agents as processes on this host, for `demo` and `lab`."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from slotwheel.cli.processes.open_files import allow_many_files
from slotwheel.cli.processes.stop_signals import StopSignals
from slotwheel.files.atomic import write_atomically
from slotwheel.model import InputError, SlotwheelError
from slotwheel.service.api.client import Client

# A process takes some 50 MB, so past this many nodes the agents share processes.
_MOST_OWN_PROCESSES = 40
_SHARED_PROCESSES = 8
# Agents that share a process also share its stalls, and many heartbeats would fill it.
_SHARED_PATIENCE = "2s"
_START_SECONDS = 120
_STOP_SECONDS = 10


@dataclass(frozen=True)
class _Process:
    name: str
    popen: subprocess.Popen[bytes]
    log: Path
    # The agents that it runs, each with its state directory and its options.
    agents: dict[str, tuple[str, Mapping[str, str]]] = field(default_factory=dict)

    def failure(self) -> SlotwheelError:
        lines = self.log.read_text(errors="replace").splitlines()
        said = f": {lines[-1].removeprefix('error: ')}" if lines else ""
        status = self.popen.returncode
        message = f"{self.name} stopped with status {status}{said if status > 0 else ''}"
        return InputError(message) if status == 2 else SlotwheelError(message)


class LocalNetwork:
    """Made by `local_network`, which stops all that this starts."""

    def __init__(self, directory: Path, signals: StopSignals, janitor: IO[bytes]) -> None:
        self.directory = directory
        self.address = ""
        self.web_page = ""
        # Each node's options for its driver.
        self.nodes: dict[str, Mapping[str, str]] = {}
        # Makes the socket on which a node's next agent is handed its interfaces.
        self.interfaces_for: Callable[[str], socket.socket] | None = None
        self._signals = signals
        self._janitor = janitor
        self._processes: list[_Process] = []
        self._spawned = 0

    def start_controller(self, network: Path, listen: str, http: str | None = None) -> None:
        state = self.directory / "controller"
        arguments = ["serve", str(network.absolute()), f"--state={state}", f"--listen={listen}"]
        arguments += [f"--http={http}"] if http else []
        log = self._spawn("the controller", state, ["slotwheel", *arguments]).log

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
        nodes = list(options)
        if len(nodes) <= _MOST_OWN_PROCESSES:
            for node in nodes:
                self.start_agent(node)
        else:
            for number in range(_SHARED_PROCESSES):
                self._start_shared(nodes[number::_SHARED_PROCESSES])

    def start_agent(self, node: str) -> None:
        """In a process of its own, on the state that it had."""
        if self.process_of(node):
            raise SlotwheelError(f"the agent of {node!r} is already running")
        with ExitStack() as sockets:
            state, options, shared = self._state_of(node), *self._options_of(node, sockets)
            arguments = [f"--node={node}", f"--controller={self.address}", f"--state={state}"]
            arguments += [f"--option={key}={value}" for key, value in options.items()]
            name, command = f"the agent of {node!r}", ["slotwheel_agent", *arguments]
            self._spawn(name, state, command, shared).agents[node] = str(state), options

    def kill_agent(self, node: str) -> None:
        """As a power cut would. One that shares its process is stopped, and the others go on."""
        if not self.process_of(node):
            raise SlotwheelError(f"the agent of {node!r} is not running")
        process = next(each for each in self._processes if node in each.agents)
        del process.agents[node]
        with self._signals.held():
            if process.agents:
                _write_listing(process.log.with_suffix(".json"), process.agents)
                process.popen.send_signal(signal.SIGUSR1)
            else:
                process.popen.kill()
                process.popen.wait()
                self._forget(process)

    def process_of(self, node: str) -> int | None:
        running = (each for each in self._processes if node in each.agents)
        return next((each.popen.pid for each in running if not self._has_ended(each)), None)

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
        if self._has_ended(controller):
            raise controller.failure()
        stopped = [agent for agent in agents if self._has_ended(agent)]
        for agent in stopped:
            self._forget(agent)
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
            self._tell_janitor(f"-{process.popen.pid}")

    def _start_shared(self, nodes: Sequence[str]) -> None:
        agents: dict[str, tuple[str, Mapping[str, str]]] = {}
        descriptors: list[int] = []
        with ExitStack() as sockets:
            for node in nodes:
                options, shared = self._options_of(node, sockets)
                agents[node] = str(self._state_of(node)), {"patience": _SHARED_PATIENCE, **options}
                descriptors += shared
            listing = self.directory / f"agents-{self._spawned}.json"
            _write_listing(listing, agents)
            command = ["slotwheel.cli.processes.agent_host", self.address, str(listing)]
            self._spawn("a process of agents", listing, command, descriptors).agents.update(agents)

    def _options_of(self, node: str, sockets: ExitStack) -> tuple[Mapping[str, str], list[int]]:
        """With the file descriptors that they name."""
        if self.interfaces_for is None:
            return self.nodes[node], []
        descriptor = sockets.enter_context(self.interfaces_for(node)).fileno()
        return {**self.nodes[node], "interfaces": str(descriptor)}, [descriptor]

    def _has_ended(self, process: _Process) -> bool:
        # `Stopped`, raised inside `poll`, would leave a lock held for which `wait` waits for ever.
        with self._signals.held():
            return process.popen.poll() is not None

    def _forget(self, process: _Process) -> None:
        self._processes.remove(process)
        self._tell_janitor(f"-{process.popen.pid}")

    def _tell_janitor(self, line: str) -> None:
        with suppress(BrokenPipeError):
            self._janitor.write(f"{line}\n".encode())

    def _state_of(self, node: str) -> Path:
        # An id may hold anything, and two may differ only in case.
        readable = re.sub(r"[^A-Za-z0-9_-]", "_", node)[:40]
        return self.directory / f"agent-{readable}-{sha256(node.encode()).hexdigest()[:8]}"

    def _spawn(
        self, name: str, beside: Path, module: Sequence[str], descriptors: Sequence[int] = ()
    ) -> _Process:
        """`module` is followed by its arguments."""
        log = beside.with_suffix(".log")
        # -P keeps the working directory off the import path.
        command = [sys.executable, "-P", "-m", *module]
        # Certificates meant for a real controller must not reach this one.
        env = {key: value for key, value in os.environ.items() if not key.startswith("SLOTWHEEL_")}
        # The controller's address is read from its log, so only agents' logs are added to.
        with log.open("ab" if self._processes else "wb") as output, self._signals.held():
            popen = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=env,
                pass_fds=descriptors,
            )
            self._processes.append(_Process(name, popen, log))
            self._tell_janitor(f"+{popen.pid}")
            self._spawned += 1
        return self._processes[-1]


def _write_listing(path: Path, agents: Mapping[str, tuple[str, Mapping[str, str]]]) -> None:
    write_atomically(path, json.dumps([(node, *rest) for node, rest in agents.items()]).encode())


def _start_janitor(directories: Sequence[Path]) -> subprocess.Popen[bytes]:
    """In a session of its own, so that it outlives a kill of the whole process group."""
    return subprocess.Popen(
        [sys.executable, "-I", "-S", Path(__file__).with_name("janitor.py"), *directories],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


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
                janitor = cleanup.enter_context(_start_janitor([] if state else [directory]))
            try:
                directory.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"cannot keep state in {directory}: {error.strerror}") from None
            assert janitor.stdin
            local = LocalNetwork(directory.absolute(), signals, janitor.stdin)
            cleanup.callback(local.stop)
            yield local
        finally:
            signals.ignore()
