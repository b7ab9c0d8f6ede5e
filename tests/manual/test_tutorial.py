import os
import re
import shutil
import signal
import socket
import subprocess
import sysconfig
from contextlib import contextmanager
from pathlib import Path

import pytest

from slotwheel.service.api.client import Client
from tests.support.emulator import wait_for

ROOT = Path(__file__).parents[2]


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


class Reader:
    """Types the page's commands. `parts` are those before, between and after its two labs."""

    def __init__(self, directory):
        page = (ROOT / "docs" / "tutorial.md").read_text()
        self.address = free_address()
        page = page.replace("127.0.0.1:7700", self.address)
        page = page.replace("127.0.0.1:7780", free_address())
        script = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
        pieces = re.split(r"^(slotwheel lab .*)\n", script, flags=re.MULTILINE)
        self.parts, self._labs = pieces[::2], pieces[1::2]
        path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
        self._terminal = {"cwd": directory, "env": {**os.environ, "PATH": path}, "text": True}

    def type(self, lines):
        done = subprocess.run(["sh", "-ec", lines], capture_output=True, **self._terminal)
        assert done.returncode == 0, done.stderr + done.stdout
        return done.stdout

    @contextmanager
    def lab(self, number):
        command = self._labs[number].split()
        with subprocess.Popen(command, stdout=subprocess.PIPE, **self._terminal) as lab:
            try:
                assert any("slotwheel submit" in line for line in lab.stdout)
                yield
            finally:
                lab.send_signal(signal.SIGINT)
                lab.communicate()


def test_the_tutorial_runs_as_written(tmp_path):
    reader = Reader(tmp_path)
    planned = reader.type(reader.parts[0])
    assert "can never fit" in planned
    assert "lost to others" in planned
    assert "backups" in (tmp_path / "network.yaml").read_text()
    assert "<html" in (tmp_path / "report.html").read_text()

    with reader.lab(0):
        live = reader.type(reader.parts[1])
    assert live.count("Admitted 1 of 1") == 1


@pytest.mark.system
@pytest.mark.skipif(
    os.geteuid() != 0 or not all(map(shutil.which, ("ip", "ping"))),
    reason="needs root, iproute2 and iputils-ping",
)
def test_the_tutorial_ends_with_a_ping(tmp_path):
    """The address that it pings exists only in the lab's namespaces."""
    reader = Reader(tmp_path)
    reader.type(reader.parts[0])
    with reader.lab(0):
        reader.type(reader.parts[1])
    with reader.lab(1), Client(reader.address) as client:
        pinged = reader.type(f"export SLOTWHEEL_CONTROLLER={reader.address}\n{reader.parts[2]}")
        assert "3 packets transmitted, 3 received" in pinged
        # Each ping is 84 bytes.
        wait_for(lambda: client.status().slas[0].downlink_delivered_bits >= 3 * 84 * 8)
        (robot,) = client.status().slas
    assert 0 < robot.worst_delay_slots <= robot.deadline_slots


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}
            assert anchor in slugs, f"{target}#{anchor}"
