import os
import re
import signal
import socket
import subprocess
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


def test_the_tutorial_runs_as_written(tmp_path):
    page = (ROOT / "docs" / "tutorial.md").read_text()
    for address in ("127.0.0.1:7700", "127.0.0.1:7780"):
        page = page.replace(address, free_address())
    blocks = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    (lab_at,) = (at for at, block in enumerate(blocks) if block.startswith("slotwheel lab"))
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    terminal = {"cwd": tmp_path, "env": {**os.environ, "PATH": path}, "text": True}

    def typed(lines):
        done = subprocess.run(["sh", "-ec", "".join(lines)], capture_output=True, **terminal)
        assert done.returncode == 0, done.stderr + done.stdout
        return done.stdout

    planned = typed(blocks[:lab_at])
    assert "can never fit" in planned
    assert "lost to others" in planned
    assert "<html" in (tmp_path / "report.html").read_text()

    with subprocess.Popen(blocks[lab_at].split(), stdout=subprocess.PIPE, **terminal) as lab:
        try:
            assert any("slotwheel submit" in line for line in lab.stdout)
            live = typed(blocks[lab_at + 1 :])
        finally:
            lab.send_signal(signal.SIGINT)
            lab.communicate()
    assert live.count("Admitted 1 of 1") == 1
    assert '"patient-robot"' in (tmp_path / "history.json").read_text()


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
