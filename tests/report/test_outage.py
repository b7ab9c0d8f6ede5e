"""The run of docs/outages.md on real processes, watched on the live page and in the metrics."""

import asyncio
import os
import subprocess
import sys
from pathlib import Path

import pytest
from aiohttp import ClientSession

from slotwheel.service import Client
from tests.support.ops import examples
from tests.support.pages import MBPS, browsing, scraped
from tests.support.service import Processes, all_in_sync, eventually

pytestmark = pytest.mark.system

NETWORK, SLAS = examples("outages.md", "yaml")
DEGRADED, FADE, CLEAR, PROVE = examples("outages.md", "sh")


async def test_a_dead_relay_and_a_fade_show_and_heal(tmp_path):
    with Processes(tmp_path, NETWORK) as processes:
        url = processes.serve("--http", "127.0.0.1:0").stdout.readline().split()[-1]

        def agent(node):
            place = ("--controller", processes.address, "--state", tmp_path / node)
            return processes.python(
                "slotwheel_agent", "--node", node, *place, "--option=traffic=full"
            )

        async def shell(command):
            path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
            place = {"PATH": path, "SLOTWHEEL_CONTROLLER": processes.address}
            done = await asyncio.to_thread(
                subprocess.run, command, shell=True, cwd=tmp_path, env=os.environ | place,
                capture_output=True, text=True,
            )  # fmt: skip
            assert done.returncode == 0, done.stdout + done.stderr
            return done.stdout

        agents = {node: agent(node) for node in ("core", "east", "west", "ap-1", "ap-2")}
        with Client(processes.address) as client:
            await eventually(lambda: all_in_sync(client.status()))
        (tmp_path / "slas.yaml").write_text(SLAS)
        await shell("slotwheel submit slas.yaml")

        async with browsing(url) as (page, _), ClientSession() as session:
            await page.locator("#verdict", has_text="3 SLAs active").wait_for()
            await page.locator("#trend .key", has_text="Mbps").wait_for()
            before = await scraped(session, url)

            agents["east"].kill()
            # Its three neighbours report in any order.
            await page.locator("#problems tr", has_text="Node down").wait_for()
            await page.locator("#problems tr", has_text="uses west in place of east").wait_for()
            await page.locator("#verdict", has_text="2 SLAs active, 1 degraded.").wait_for()
            row = await page.inner_text("#problems tbody tr:first-child")
            for words in ("Node down", "east", "Cut off: ap-2", "1 degraded, utility 2", "cam"):
                assert words in row
            assert await page.locator("#tree circle.failed").count() == 2
            after = await scraped(session, url)

            assert "cam" in await shell(DEGRADED)

            agent("east")
            await page.locator("#verdict", has_text="Nothing is wrong").wait_for()
            assert await page.locator("#tree circle.failed").count() == 0
            assert "moved with no pause" in await shell("slotwheel history --all")

            await shell(FADE)
            await page.locator("#problems tr", has_text="1 degraded, utility 1").wait_for()
            assert "Link weak" in await page.inner_text("#problems tbody tr:first-child")
            assert await page.locator("#tree path.weak").count() == 1
            await shell(CLEAR)
            await page.locator("#verdict", has_text="Nothing is wrong").wait_for()
            assert "Proven" in await shell(PROVE)

    expected = {
        ("node_down", "east"): 1,
        ("node_down", "ap-2"): 0,
        ("node_cut_off", "ap-2"): 1,
        ("node_on_backup", "ap-1"): 1,
        ("link_down", "east", "core"): 1,
        ("link_down", "ap-1", "west"): 0,
        ("link_capacity_bytes_per_second", "up", "east", "core"): 0,
        ("node_promised_bytes_per_second", "down", "west"): (12 + 2 * 0.1) * MBPS / 8,
        ("utility", "active"): 6,
        ("utility", "degraded"): 2,
    }
    assert {key: after[key] for key in expected} == expected
    assert after["least_availability_ratio",] < 1 and before["downlink_delivered_bytes_total",] > 0
    assert after.keys() == before.keys()
    for line in ("warning link ", 'warning failover caller="" node="ap-1" parent="west"'):
        assert line in processes.log.read_text()
