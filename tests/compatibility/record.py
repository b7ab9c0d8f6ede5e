"""Keep what this version offers and stores, for every later one to be tested against.

Run `python -m tests.compatibility.record` once for each release. It needs buf.
"""

import asyncio
import json
import shutil
import subprocess
import sys
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from slotwheel import LinkState
from slotwheel.files import read_network, read_slas
from slotwheel.service.api.server import running
from slotwheel.service.store.backup import back_up
from tests.compatibility import interface
from tests.compatibility.stored import HOME, TwoWayDriver, agent_holds, controller_shows
from tests.support.ops import succeed, tool
from tests.support.service import ROOT, agents, all_in_sync, eventually

NETWORK = """\
slot: 1ms
max_table_slots: 48
guard: 50us
margin: 1ms
turnaround: 5us
management: {rate: 10kbps, deadline: 200ms}
nodes:
  - {id: core}
  - {id: relay, parent: core, capacity: 90Mbps, duplex: half}
  - {id: ap-1, parent: relay, capacity: 81Mbps, access_capacity: 40Mbps}
  - {id: ap-2, parent: relay, capacity: 40Mbps, access_capacity: 40Mbps, max_table_slots: 12}
  - {id: hill}
  - {id: ap-4, parent: hill, capacity: 40Mbps, access_capacity: 40Mbps}
  - {id: ap-3, parent: hill, capacity: 40Mbps, access_capacity: 40Mbps}
  - {id: mast}
  - id: ap-5
    parent: mast
    capacity: 40Mbps
    downlink_capacity: 60Mbps
    access_capacity: 40Mbps
    access_downlink_capacity: 50Mbps
    access_loss: 0.1%
    backups: [{parent: core, capacity: 30Mbps, loss: 1%}]
"""
NODES = ("core", "relay", "ap-1", "ap-2", "hill", "ap-3", "ap-4", "mast", "ap-5")
# Every optional field is used. `tight` and `taut` need aligned grants, and `huge` is rejected.
SLAS = """\
slas:
  - {id: cam, node: ap-1, rate: 4Mbps, deadline: 30ms, utility: 2.5, duration: 800000h}
  - {id: plc, node: ap-2, count: 3, rate: 333kbps, burst: 255B, deadline: 12ms}
  - {id: "010", node: ap-1, device: kran-ö, capacity: 10Mbps, rate: 1Mbps, deadline: 50ms}
  - {id: ended, node: ap-1, device: kran-ö, capacity: 10Mbps, rate: 1Mbps, deadline: 50ms}
  - {id: tight, node: ap-3, count: 4, rate: 100kbps, deadline: 6ms}
  - {id: taut, node: ap-4, count: 4, rate: 100kbps, deadline: 6ms}
  - {id: squeezed, node: ap-1, rate: 8Mbps, deadline: 40ms, utility: 0.5}
  - id: shop
    node: ap-5
    rate: 100kbps
    downlink_rate: 400kbps
    downlink_burst: 500B
    deadline: 90ms
    error_rate: 0.001
    preemptible: true
    addresses: [192.0.2.0/28]
  - {id: huge, node: ap-3, rate: 1Gbps, deadline: 1s}
"""
# Slots count from the epoch, so stored ones must lie in the past on any machine that tests them.
LONG_AGO_NS = 1_700_000_000 * 10**9


async def live_through(home):
    """Three batches, a release, a failover, and a reload that leaves `squeezed` degraded."""
    slas, current = read_slas(home / "slas.yaml"), home / "reloaded.yaml"
    current.write_text(NETWORK)
    async with (
        running(partial(read_network, current), home / "controller", "127.0.0.1:0") as server,
        agents(server.address, home, NODES, driver=TwoWayDriver),
    ):
        service = server.service
        for batch in (
            ("tight", "taut"),
            ("plc", "010", "ended", "squeezed", "huge"),
            ("cam", "shop"),
        ):
            await service.submit([sla for sla in slas if sla.id.startswith(batch)], caller="noc")
        await service.release(["ended"], caller="noc")
        assert await service.set_links({"ap-5": LinkState(is_down=True)}, caller="noc") == {}
        current.write_text(NETWORK.replace("81Mbps", "36Mbps"))
        degraded = await service.reload(caller="noc")
        assert list(degraded) == ["squeezed"], degraded
        ledger = service.engine.context.ledger
        assert ledger.promises["shop"].route == ("ap-5", "core")
        await eventually(lambda: "ended" not in ledger.contracts and all_in_sync(service.status()))
        back_up(home / "controller", home / "backup.db")
        return await controller_shows(server.address)


def write_lines(path, entries):
    """JSON with one entry a line."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(entries.items()))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(home):
    write_lines(home / "interface.json", interface.describe())
    build = [tool("buf"), "build", "proto", "--exclude-source-info", "-o", home / "api.binpb"]
    subprocess.run(build, cwd=ROOT, check=True)

    (home / "network.yaml").write_text(NETWORK)
    (home / "slas.yaml").write_text(SLAS, encoding="utf-8")
    succeed("plan", home / "network.yaml", home / "slas.yaml", "-o", home / "plan.json")
    real_ns, shift_ns = time.time_ns, time.time_ns() - LONG_AGO_NS
    with patch("time.time_ns", lambda: real_ns() - shift_ns):
        shown = asyncio.run(live_through(home))
    (home / "timeline.json").write_text(json.dumps(shown["history"]) + "\n")
    write_lines(home / "controller.json", shown)
    for node in NODES:
        shutil.rmtree(home / "agents" / node / "driver")
    write_lines(home / "agents.json", {node: agent_holds(home / "agents" / node) for node in NODES})


if __name__ == "__main__":
    target = HOME / version("slotwheel")
    if target.exists():
        sys.exit(f"{target} exists. Remove it only if that version was never released.")
    with TemporaryDirectory() as scratch:
        record(Path(scratch))
        shutil.copytree(scratch, target)
