"""A relay is killed under a real controller, and the page and the metrics are watched."""

import asyncio

import pytest
from aiohttp import ClientSession

from slotwheel.model import Sla
from slotwheel.service import Client
from tests.support.pages import MBPS, MS, browsing, scraped
from tests.support.service import Processes, all_in_sync, eventually

pytestmark = pytest.mark.system

NETWORK = """\
slot: 1ms
packet_size: 1500B
nodes:
  - {id: core}
  - {id: east, parent: core, capacity: 100Mbps}
  - {id: west, parent: core, capacity: 100Mbps}
  - {id: ap-2, parent: east, capacity: 50Mbps, access_capacity: 50Mbps}
  - id: ap-1
    parent: east
    capacity: 50Mbps
    access_capacity: 50Mbps
    backups: [{parent: west, capacity: 30Mbps}]
"""
TERMS = {"rate_bps": MBPS, "downlink_rate_bps": 2 * MBPS, "deadline_ns": 50 * MS}
SLAS = [Sla("shop", "ap-1", **TERMS, utility=5), Sla("cam", "ap-2", **TERMS, utility=2)]


async def test_a_dead_relay_shows_and_so_does_its_return(tmp_path):
    with Processes(tmp_path, NETWORK) as processes:
        url = processes.serve("--http", "127.0.0.1:0").stdout.readline().split()[-1]

        def agent(node):
            place = ("--controller", processes.address, "--state", tmp_path / node)
            return processes.python(
                "slotwheel_agent", "--node", node, *place, "--option=traffic=full"
            )

        agents = {node: agent(node) for node in ("core", "east", "west", "ap-1", "ap-2")}
        with Client(processes.address) as client:
            await eventually(lambda: all_in_sync(client.status()))
            assert len((await asyncio.to_thread(client.submit, SLAS)).admitted) == 2

        async with browsing(url) as (page, _), ClientSession() as session:
            await page.locator("#verdict", has_text="2 SLAs active").wait_for()
            await page.locator("#trend .key", has_text="Mbps").wait_for()
            before = await scraped(session, url)

            agents["east"].kill()
            await page.locator("#problems tr", has_text="uses west in place of east").wait_for()
            await page.locator("#verdict", has_text="1 SLA active, 1 degraded.").wait_for()
            row = await page.inner_text("#problems tbody tr:first-child")
            for words in ("Node down", "east", "Cut off: ap-2", "1 degraded, utility 2", "cam"):
                assert words in row
            assert await page.locator("#tree circle.failed").count() == 2
            after = await scraped(session, url)

            agent("east")
            await page.locator("#verdict", has_text="2 SLAs active.").wait_for()
            assert await page.locator("#tree circle.failed").count() == 0

    expected = {
        ("node_down", "east"): 1,
        ("node_down", "ap-2"): 0,
        ("node_cut_off", "ap-2"): 1,
        ("node_on_backup", "ap-1"): 1,
        ("link_down", "east", "core"): 1,
        ("link_down", "ap-1", "west"): 0,
        ("link_capacity_bytes_per_second", "up", "east", "core"): 0,
        ("node_promised_bytes_per_second", "down", "west"): 2 * MBPS / 8,
        ("utility", "active"): 5,
        ("utility", "degraded"): 2,
    }
    assert {key: after[key] for key in expected} == expected
    assert after["least_availability_ratio",] < 1 and before["downlink_delivered_bytes_total",] > 0
    assert after.keys() == before.keys()
    for line in ("warning link ", 'warning failover caller="" node="ap-1" parent="west"'):
        assert line in processes.log.read_text()
