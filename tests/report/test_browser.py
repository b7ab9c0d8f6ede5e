"""Both pages in Chromium."""

from contextlib import AsyncExitStack

import pytest

from slotwheel import plan
from slotwheel.model import Network, Node, Sla
from slotwheel.report import report_html
from slotwheel.service.monitoring.web import serving
from tests.support.pages import MARKUP, MBPS, MS, browsing, snapshot_of, two_sites

pytestmark = pytest.mark.system


def written(tmp_path, network, slas, upgrade_seconds=0):
    page = report_html(
        network, slas, plan(network, slas), title=MARKUP, upgrade_seconds=upgrade_seconds
    )
    (path := tmp_path / "report.html").write_text(page)
    return path.as_uri()


async def background(page):
    return await page.evaluate("getComputedStyle(document.body).backgroundColor")


async def test_the_report_works_offline_by_keyboard_and_in_both_themes(tmp_path):
    url = written(tmp_path, *two_sites(east=MARKUP), upgrade_seconds=600)
    async with browsing(url, offline=True, color_scheme="dark") as (page, requests):
        summary = await page.inner_text("#summary")
        assert "of 21 SLAs admitted" in summary and f"raise the uplink of {MARKUP} from" in summary
        assert "it would fit with a deadline of 250us" in await page.inner_text("#rejections")
        assert await page.inner_text("h1") == MARKUP
        assert await page.locator("img").count() == 0

        await page.focus("#find-node")
        await page.keyboard.press("Tab")
        for key, node in [("ArrowDown", MARKUP), ("ArrowRight", "west"), ("ArrowUp", "core")]:
            await page.keyboard.press(key)
            assert await page.inner_text("#cell h3") == f"The cell of {node}"
        assert await page.locator("#tree circle.load-4").count() == 1

        await page.focus("#slas .pager button:last-child")
        await page.keyboard.press("Enter")
        assert "11–" in await page.inner_text("#slas .pager")  # noqa: RUF001
        assert await page.evaluate("document.activeElement.textContent") == "Next"
        await page.fill("#slas input", "WEST.")
        assert await page.locator("#slas tbody tr").count() == 4
        assert await page.locator("#slas tbody tr:first-child .bar .hue-1").count() == 1

        dark = await background(page)
        await page.press("#theme", "Enter")
        assert (dark, await background(page)) == ("rgb(17, 21, 28)", "rgb(245, 246, 248)")

        await page.set_viewport_size({"width": 400, "height": 800})
        assert await page.evaluate("document.documentElement.scrollWidth") <= 400
        assert requests == [url]


async def test_a_thousand_nodes_are_drawn_found_and_zoomed_into(tmp_path):
    link = {"capacity_bps": 1000 * MBPS, "access_capacity_bps": 250 * MBPS}
    nodes = (Node("n0"), *(Node(f"n{n}", f"n{(n - 1) // 10}", **link) for n in range(1, 1000)))
    slas = [Sla(f"s{n}", f"n{n}", rate_bps=100_000, deadline_ns=50 * MS) for n in range(1, 1000)]
    async with browsing(written(tmp_path, Network(slot_ns=125_000, nodes=nodes), slas)) as (
        page,
        _,
    ):
        assert await page.locator("#tree circle[class^=load]").count() == 1000
        assert await page.locator("tbody tr").count() < 50
        await page.fill("#find-node", "n42")
        await page.press("#tree", "Enter")
        assert await page.locator("#tree circle[class^=load]").count() == 11
        assert "n421" in await page.text_content("#tree")
        await page.press("#tree", "Escape")
        assert await page.inner_text("#zoom") == "1,000 nodes"


async def test_the_live_page_follows_the_controller_and_says_when_it_is_gone():
    network, slas = two_sites(east=MARKUP)
    now = [snapshot_of(network, [])]
    async with AsyncExitStack() as server:
        port = await server.enter_async_context(serving(lambda: now[0], "127.0.0.1", 0))
        async with browsing(f"http://127.0.0.1:{port}/") as (page, _):
            assert "0 SLAs active" in await page.inner_text("#summary")
            await page.fill("#find-node", "west")

            now[0] = snapshot_of(network, slas, state="degraded", connected=False, note=MARKUP)
            await page.locator("#agents tbody tr:first-child", has_text="not connected").wait_for()
            assert MARKUP in await page.inner_text("#changes")
            assert "degraded" in await page.inner_text("#slas tbody tr:first-child")
            assert await page.inner_text("#cell h3") == "The cell of west"
            assert await page.evaluate("document.activeElement.id") == "find-node"

            await server.aclose()
            await page.locator("#pulse", has_text="No answer since").wait_for()
