"""Both pages in Chromium."""

from collections import Counter
from contextlib import AsyncExitStack

import pytest

from slotwheel import plan
from slotwheel.model import Network, Node, Sla
from slotwheel.report import report_html
from slotwheel.service.monitoring.traffic import News
from slotwheel.service.monitoring.trend import Trend
from slotwheel.service.monitoring.web import serving
from tests.support.pages import (
    MARKUP,
    MBPS,
    MS,
    browsing,
    changed,
    link_status,
    snapshot_of,
    two_sites,
    with_a_relay,
)

pytestmark = pytest.mark.system
RED = "rgb(210, 31, 50)"
RATES = ["10\xa0Mbps", "20\xa0Mbps", "0\xa0bps"]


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
        assert "Assumes full-duplex radios" in summary
        assert f"the link {MARKUP} -> core is full" in await page.inner_text("#rejections")
        assert await page.locator("#tree path.load-4", has_text=MARKUP).count() == 1
        assert await page.locator("#tree path.load-4").count() == 1
        assert "the root core" in await page.inner_text("#failures tbody tr:first-child")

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


async def test_a_failure_that_was_not_planned_is_shown_as_a_range(tmp_path):
    url = written(tmp_path, *with_a_relay(spare_bps=25 * MBPS, loss=0.001))
    async with browsing(url) as (page, _):
        assert "12 to 16" in await page.inner_text("#failures tbody tr:nth-child(2)")
        await page.fill("#find-node", "ap-1")
        assert "25\xa0Mbps to west, 0.1% loss" in await page.inner_text("#cell")
        assert await page.locator("#tree path.spare").count() == 1
        assert "that its error rate allows" in await page.inner_text("#summary")


async def stroke_or_fill(page, selector, paint):
    return await page.locator(selector).first.evaluate(f"(e) => getComputedStyle(e).{paint}")


async def test_the_live_page_opens_with_what_is_wrong_and_says_when_it_is_stale():
    network, slas = with_a_relay(relay=MARKUP)
    now, trend = [snapshot_of(network, slas, note=MARKUP)], Trend(0)
    async with AsyncExitStack() as server:
        port = await server.enter_async_context(
            serving(lambda: now[0], "127.0.0.1", 0, trend=trend)
        )
        async with browsing(f"http://127.0.0.1:{port}/") as (page, _):
            assert await page.inner_text("#verdict") == "Nothing is wrong\n\n12 SLAs active."
            assert "No driver has reported" in await page.inner_text("#trend")
            await page.fill("#find-node", "west")

            for second in range(1, 300):
                bits = Counter(delivered=30 * MBPS, downlink_delivered=20 * MBPS)
                trend.add(second, News(bits), 24 if second < 200 else 16, 24)
            away = {"connected": False, "is_cut_off": True}
            now[0] = changed(
                now[0],
                slas={"ap-2": {"state": "degraded", "link": MARKUP, "availability": 0.9999999}},
                agents={MARKUP: away, "ap-2": {"is_cut_off": True}},
                links=(link_status(MARKUP, "core"),),
            )
            await page.locator("#verdict", has_text="1 problem").wait_for()
            row = await page.inner_text("#problems tbody tr")
            for words in ("Node down", MARKUP, "Cut off: ap-2", "4 degraded, utility 8", "ap-2.0"):
                assert words in row
            assert (await page.locator("#problems").bounding_box())["y"] < 200
            assert (await page.title()).startswith("(1) ")
            assert await stroke_or_fill(page, "#tree circle.failed:not(.hollow)", "fill") == RED
            assert await stroke_or_fill(page, "#tree path.broken", "stroke") == RED
            row = await page.inner_text("#slas tbody tr:first-child")
            assert "degraded" in row and "99.999%" in row
            assert "down" in await page.inner_text("#agents tbody tr:first-child")
            assert MARKUP in await page.inner_text("#changes")
            assert await page.inner_text("#cell h3") == "The cell of west"
            assert await page.evaluate("document.activeElement.id") == "find-node"

            readings = page.locator("#trend .key b")
            assert await readings.all_inner_texts() == [*RATES, "24", "16"]
            await page.locator("#trend svg").last.hover(position={"x": 340, "y": 50})
            assert await readings.all_inner_texts() == [*RATES, "24", "24"]
            await page.set_viewport_size({"width": 400, "height": 800})
            assert await page.evaluate("document.documentElement.scrollWidth") <= 400

            assert await page.is_hidden("#stale")
            await server.aclose()
            await page.locator("#stale", has_text="out of date").wait_for()
            assert "Stale" in await page.inner_text("#pulse")


async def test_a_standby_says_so_until_it_leads():
    now = ["another controller leads"]
    async with (
        serving(lambda: now[0], "127.0.0.1", 0) as port,
        browsing(f"http://127.0.0.1:{port}/") as (page, _),
    ):
        words = await page.inner_text("main")
        assert "is a standby" in words and "another controller leads" in words
        assert "Standby" in await page.inner_text("#pulse")
        now[0] = snapshot_of(*with_a_relay())
        await page.locator("#verdict", has_text="12 SLAs active").wait_for()
