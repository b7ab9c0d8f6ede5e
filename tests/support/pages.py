"""Inputs for the report and the live page, and a browser to look at them with."""

import json
import re
import shutil
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from slotwheel import plan
from slotwheel.calculus import to_flows
from slotwheel.model import Backup, Network, Node, Sla
from slotwheel.service.views import AgentStatus, LinkStatus, Note, SlaStatus, Snapshot, Status

MBPS, MS = 10**6, 10**6
THEN_NS = 1_800_000_000 * 10**9
MARKUP = "</script><img src=x onerror=alert(1)>&amp;<!--"


def two_sites(east="east", **settings):
    """The uplink of `east` is the only thing that is short."""
    nodes = (
        Node("core"),
        Node(east, "core", capacity_bps=50 * MBPS, access_capacity_bps=1000 * MBPS),
        Node("west", "core", capacity_bps=1000 * MBPS, access_capacity_bps=1000 * MBPS),
    )
    network = Network(slot_ns=125_000, nodes=nodes, **settings)
    slas = [
        Sla(f"{node}.{number}", node, rate_bps=5 * MBPS, deadline_ns=20 * MS)
        for node, count in ((east, 16), ("west", 4))
        for number in range(count)
    ]
    return network, [*slas, Sla("hasty", "west", rate_bps=MBPS, deadline_ns=125_000)]


def facts_of(page):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page, re.S)[1])


async def scraped(session, url):
    """By the metric's name, and then its labels' values in the order of their names."""
    async with session.get(f"{url}/metrics") as reply:
        families = text_string_to_metric_families(await reply.text())
    return {
        (sample.name.removeprefix("slotwheel_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


def with_a_relay(spare_bps=1000 * MBPS, west_bps=1000 * MBPS, relay="relay", **settings):
    """Only `ap-1` has a backup. Each access point has 4 SLAs of 10 Mbit/s and a utility of 2."""
    link = {"capacity_bps": 1000 * MBPS, "access_capacity_bps": 1000 * MBPS}
    nodes = (
        Node("core"),
        Node(relay, "core", capacity_bps=1000 * MBPS),
        Node("west", "core", capacity_bps=west_bps, access_capacity_bps=1000 * MBPS),
        Node("ap-1", relay, **link, backups=(Backup("west", capacity_bps=spare_bps),)),
        Node("ap-2", relay, **link),
    )
    slas = [
        Sla(f"{node}.{number}", node, rate_bps=10 * MBPS, deadline_ns=20 * MS, utility=2)
        for node in ("ap-1", "ap-2", "west")
        for number in range(4)
    ]
    return Network(slot_ns=125_000, nodes=nodes, **settings), slas


def snapshot_of(network, slas, *, state="active", connected=True, note="admitted a batch"):
    made = plan(network, slas)
    delays = {entry.id: entry.delay_bound_slots for entry in made.admitted}
    admitted = tuple(sla for sla in slas if sla.id in delays)
    status = Status(
        slot_ns=network.slot_ns,
        version=3,
        slas=tuple(
            SlaStatus(id=s.id, node=s.node, state=state, delay_bound_slots=delays[s.id], terms=s)
            for s in admitted
        ),
        agents=tuple(
            AgentStatus(node=node, connected=connected or node != "west", in_sync=True)
            for node in network.top_down
        ),
        changes=(Note(THEN_NS, "submit", "operator", note),),
    )
    return Snapshot(
        network=network,
        slas=admitted,
        flows=to_flows(network, admitted),
        cells=made.cells,
        rejected=made.rejected,
        status=status,
    )


def changed(snapshot, *, slas={}, agents={}, **status):  # noqa: B006 - neither is altered
    """`slas` and `agents` give new fields by node."""
    old = snapshot.status
    new = replace(
        old,
        slas=tuple(replace(each, **slas.get(each.node, {})) for each in old.slas),
        agents=tuple(replace(each, **agents.get(each.node, {})) for each in old.agents),
        **status,
    )
    return replace(snapshot, status=new)


def link_status(node, parent, **fields):
    usual = {"is_down": True, "in_use": True, "set_by": "driver", "since_unix_ns": THEN_NS}
    figures = {"capacity_bps": 20 * MBPS, "downlink_capacity_bps": 50 * MBPS, "loss": 0}
    return LinkStatus(node=node, parent=parent, **usual | figures | fields)


@asynccontextmanager
async def browsing(url, **settings):
    """Yields the open page and the URLs that it asked for. Any error or dialog fails the test."""
    from playwright.async_api import async_playwright

    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("chromium is not installed")
    faults, requests = [], []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, timeout=120_000)
        page = await browser.new_page(viewport={"width": 1280, "height": 860}, **settings)
        page.set_default_timeout(90_000)
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.on("request", lambda request: requests.append(request.url))
        await page.goto(url)
        yield page, requests
        faults += re.findall(r"undefined|NaN|\bnull\b|\[object", await page.inner_text("body"))
        await browser.close()
    assert faults == []
