import asyncio

import pytest
from aiohttp import ClientSession, web

from slotwheel.model import InputError, SlotwheelError
from slotwheel.service.monitoring.web import serving
from tests.support.pages import facts_of, snapshot_of, two_sites


@pytest.fixture(scope="module")
def snapshot():
    return snapshot_of(*two_sites(), connected=False)


async def ask(port, path="/", method="GET", **headers):
    url = f"http://127.0.0.1:{port}{path}"
    async with ClientSession() as session, session.request(method, url, headers=headers) as reply:
        return reply.status, await reply.text()


async def test_the_page_shows_slas_agents_and_changes(snapshot):
    async with serving(lambda: snapshot, "127.0.0.1", 0) as port:
        status, page = await ask(port)
    facts = facts_of(page)
    assert status == 200
    assert {sla["id"] for sla in facts["slas"]} == {sla.id for sla in snapshot.slas}
    assert [a["node"] for a in facts["live"]["agents"] if not a["connected"]] == ["west"]
    assert facts["live"]["changes"][0]["text"] == "admitted a batch"


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
async def test_it_is_read_only(snapshot, method):
    async with serving(lambda: snapshot, "127.0.0.1", 0) as port:
        assert (await ask(port, method=method))[0] == 405


async def test_on_loopback_only_loopback_names_are_answered(snapshot):
    async def extra(_request):
        return web.Response(text="extra")

    async with serving(lambda: snapshot, "127.0.0.1", 0, routes=[web.get("/extra", extra)]) as port:
        for path in ("/", "/facts.json", "/extra"):
            for host in ("localhost", f"LOCALHOST:{port}", "[::1]:8080"):
                assert (await ask(port, path, Host=host))[0] == 200
            for host in (
                "other.invalid",
                "127.0.0.1.other.invalid",
                "localhost@other.invalid",
                "[",
            ):
                assert (await ask(port, path, Host=host))[0] == 403


async def test_plain_text_beyond_loopback_is_refused_before_listening(snapshot):
    with pytest.raises(InputError, match="--insecure"):
        async with serving(lambda: snapshot, "0.0.0.0", 0):
            pass


async def test_a_port_that_is_taken_is_an_error(snapshot):
    async with serving(lambda: snapshot, "127.0.0.1", 0) as port:
        with pytest.raises(SlotwheelError, match=f"cannot listen on 127.0.0.1:{port}"):
            async with serving(lambda: snapshot, "127.0.0.1", port):
                pass


async def test_it_follows_the_controller(snapshot):
    now = [snapshot]
    async with serving(lambda: now[0], "127.0.0.1", 0) as port, asyncio.timeout(120):
        assert "released" not in (await ask(port, "/facts.json"))[1]
        now[0] = snapshot_of(*two_sites(), note="released")
        while "released" not in (await ask(port, "/facts.json"))[1]:
            await asyncio.sleep(0.05)
