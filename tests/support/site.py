"""A controller and four agents, each a process as an operator starts it, of either release."""

import io
import json
import os
import subprocess
import sys
import tarfile
from contextlib import suppress

import pytest

from slotwheel.service.api.client import Client, Unreachable
from tests.support.service import ROOT, all_in_sync, wait_for

FIRST_RELEASE = "45a62b1"
NODES = ("core", "relay", "ap-1", "ap-2")
NETWORK = """\
slot: 1ms
max_table_slots: 24
nodes:
  - {id: core}
  - {id: relay, parent: core, capacity: 30Mbps}
  - {id: ap-1, parent: relay, capacity: 20Mbps, access_capacity: 20Mbps}
  - {id: ap-2, parent: relay, capacity: 20Mbps, access_capacity: 20Mbps}
"""
# It logs each config that it is to run, on a line of its own.
_RADIO = '#!/bin/sh\nconfig=$(cat)\n[ "$2" != commit ] || printf "%s\\n" "$config" >> "$1"\n'
_WITH_SKEW = """\
import pathlib, sys, time
real, skew = time.time_ns, pathlib.Path("skew")
time.time_ns = lambda: real() + int(skew.read_text()) * 10**9
from slotwheel.cli.main import main
sys.exit(main())
"""


def unpack_first_release(directory):
    """Returns the PYTHONPATH that runs it."""
    parts = ("controller", "agents", "proto")
    try:
        command = ["git", "archive", FIRST_RELEASE, *parts]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"this is not a git clone that has release 0.1.0, commit {FIRST_RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in filter(tarfile.TarInfo.isfile, tar):
            (directory / member.name).parent.mkdir(parents=True, exist_ok=True)
            (directory / member.name).write_bytes(tar.extractfile(member).read())
    return os.pathsep.join(str(directory / part) for part in parts)


class Site:
    """Starting a process under a name that is in use stops the old one first."""

    def __init__(self, directory):
        self.directory = directory
        self.network = directory / "network.yaml"
        self.network.write_text(NETWORK)
        (directory / "radio").write_text(_RADIO)
        (directory / "radio").chmod(0o700)
        self.address = "127.0.0.1:0"
        self.running = {}

    def close(self):
        for name in list(self.running):
            self.kill(name)

    def kill(self, name):
        if process := self.running.pop(name, None):
            process.kill()
            process.communicate()

    def _start(self, name, arguments, release):
        self.kill(name)
        with (self.directory / f"{name}.log").open("a") as log:
            self.running[name] = subprocess.Popen(
                [sys.executable, *map(str, arguments)],
                cwd=self.directory,
                env={**os.environ, **({"PYTHONPATH": release} if release else {})},
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        return self.running[name]

    def serve(self, *flags, state="store", release=None, skewed=False):
        program = ("-c", _WITH_SKEW) if skewed else ("-m", "slotwheel")
        arguments = ("serve", self.network, "--state", state, "--listen", self.address, *flags)
        line = self._start("controller", (*program, *arguments), release).stdout.readline()
        assert line.startswith("listening on "), self.log("controller")
        self.address = line.split()[-1]

    def skew(self, seconds):
        (self.directory / "skew.new").write_text(str(seconds))
        (self.directory / "skew.new").replace(self.directory / "skew")

    def agent(self, node, *options, name=None, release=None):
        name = name or node
        options = (f"program={self.directory}/radio", f"args={self.directory}/{name}.air", *options)
        arguments = ["--node", node, "--controller", self.address, "--state", name]
        arguments += ["--driver", "command", *(f"--option={option}" for option in options)]
        self._start(name, ("-m", "slotwheel_agent", *arguments), release)

    def start(self, *options, release=None, **how):
        self.serve(release=release, **how)
        for node in NODES:
            self.agent(node, *options, release=release)
        self.wait_until(all_in_sync)

    def log(self, name):
        return (self.directory / f"{name}.log").read_text()

    def air(self, name):
        """Every config that the radio was given."""
        path = self.directory / f"{name}.air"
        lines = path.read_text().split("\n")[:-1] if path.exists() else ()
        return [json.loads(line)["config"] for line in lines]

    def ask(self, method, *arguments, **how):
        with Client(self.address) as client:
            return getattr(client, method)(*arguments, **how)

    def states(self):
        return {sla.id: sla.state for sla in self.ask("status").slas}

    def wait_until(self, condition):
        """Returns the status that met it."""

        def met():
            with suppress(Unreachable):
                return condition(status := self.ask("status")) and status

        return wait_for(met)

    def wait_for_alarm(self, kind):
        return self.wait_until(lambda status: kind in [alarm.kind for alarm in status.alarms])


def slas_in(config):
    """Those that the node's cell serves once its switches are over."""
    return {name for cell in config["cell"][-1:] for own in cell["slices"].values() for name in own}
