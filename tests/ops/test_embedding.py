"""The examples of docs/embedding.md, each run as the program that it is."""

import asyncio
import os
import re
import subprocess
import sys
from asyncio.subprocess import PIPE
from contextlib import asynccontextmanager

import pytest

from slotwheel.service import Tls
from tests.support.ops import NODE_MODULES, examples, tool
from tests.support.service import PATIENCE_SECONDS, ROOT, agents

HOST, CLIENT = examples("embedding.md", "python")


@asynccontextmanager
async def hosted(ca):
    """Yields the address of the example's host, with its two agents."""
    home = ca.parent
    host = await asyncio.create_subprocess_exec(
        sys.executable, "-c", HOST, "127.0.0.1:0", cwd=home, stdout=PIPE
    )
    try:
        address = f"127.0.0.1:{int((await host.stdout.readline()).split()[-1])}"
        async with (
            agents(address, home, ["core"], security=Tls(ca / "agent-core.pem")),
            agents(address, home, ["ap-1"], security=Tls(ca / "agent-ap-1.pem")),
        ):
            yield address
    finally:
        host.kill()
        await host.communicate()


async def output(*command, **options):
    text = await asyncio.to_thread(
        subprocess.check_output, command, text=True, timeout=PATIENCE_SECONDS, **options
    )
    return text.splitlines()


async def test_the_client_calls_the_host_whose_policy_holds(ca):
    async with hosted(ca) as address:
        lines = await output(sys.executable, "-c", CLIENT, address, cwd=ca.parent)
    assert lines == ["backup is rejected: noc may sell at most 50 Mbit/s", "camera is active"]


def test_a_client_loads_nothing_of_the_server():
    script = "from slotwheel.service import Client, Tls; import sys; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"aiohttp", "cryptography", "ortools", "slotwheel.service.runtime.engine"}


@pytest.mark.system
async def test_node_js_needs_only_the_proto_files(ca):
    node, home = tool("node"), ca.parent
    if not (NODE_MODULES / "@grpc").is_dir():
        pytest.skip("@grpc/grpc-js is not installed; .ci/run installs it")
    for source in (ROOT / "proto").rglob("*.proto"):
        copy = home / source.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(source.read_bytes())
    (home / "client.js").write_text(*examples("embedding.md", "js"))
    environment = {"NODE_PATH": str(NODE_MODULES), "PATH": os.environ["PATH"]}
    async with hosted(ca) as address:
        lines = await output(node, "client.js", address, cwd=home, env=environment)
    assert lines == ["plc.1 STATE_ACTIVE", "plc.2 STATE_ACTIVE", "released 2", "INVALID_ARGUMENT"]


@pytest.mark.system
def test_the_examples_pass_a_strict_type_check(tmp_path):
    (tmp_path / "host.py").write_text(HOST)
    (tmp_path / "client.py").write_text(CLIENT)
    (tmp_path / "wrong.py").write_text("from slotwheel.service import Client\nClient(7700)\n")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", *tmp_path.glob("*.py")]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"(\w+\.py:\d+): error:", report) == ["wrong.py:2"], report
