"""A network of real 0.1.0 processes, upgraded one process at a time."""

from contextlib import closing

import pytest

import slotwheel
from slotwheel.files import read_network
from tests.support.service import all_in_sync, wait_for
from tests.support.simulation.scenarios import sla
from tests.support.site import NODES, Site, slas_in, unpack_first_release

pytestmark = pytest.mark.system
FIRST = [sla("a", mbps=2), sla("tight", "ap-2", mbps=0.1, ms=6)]


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return unpack_first_release(tmp_path_factory.mktemp("0.1.0"))


@pytest.fixture
def site(tmp_path, old):
    with closing(Site(tmp_path)) as site:
        site.start(release=old)
        assert len(site.ask("submit", FIRST).admitted) == 2
        assert not list(tmp_path.glob("*/stores.json")), "these are not agents of 0.1.0"
        yield site
    assert not any("Traceback" in log.read_text() for log in tmp_path.glob("*.log"))


def check_never_stopped(site, slas):
    assert site.states() == {each.id: "active" for each in slas}
    history = site.ask("history")
    assert sorted((span.id, span.until_slot) for span in history.flows) == sorted(
        (each.id, None) for each in slas
    )
    assert slotwheel.verify(read_network(site.network), slas, history).ok
    for node in NODES:
        served = [slas_in(config) for config in site.air(node)]
        assert (
            served[-1] and served == sorted(served, key=len) and served[-1] >= set().union(*served)
        )


@pytest.mark.parametrize("position", [0, 4], ids=["controller first", "agents first"])
def test_no_sla_is_lost_and_each_mixture_admits_more(site, position):
    slas = list(FIRST)
    for name in (*NODES[:position], "controller", *NODES[position:]):
        if name == "controller":
            site.serve()
        else:
            site.agent(name)
            wait_for(lambda name=name: f"{name!r} is connected to" in site.log(name))
        site.wait_until(all_in_sync)
        slas.append(sla(f"after-{name}", mbps=0.5, ms=60))
        assert site.ask("submit", slas[-1:]).admitted
    check_never_stopped(site, slas)


def test_old_agents_keep_their_tables_under_the_wrong_store_before_and_after_the_upgrade(site):
    site.agent("ap-1")
    for _ in range(2):
        site.serve(state="typo")
        site.wait_until(lambda status: all("another store" in a.problem for a in status.agents))
        site.serve()
        site.wait_until(all_in_sync)
    check_never_stopped(site, FIRST)


def test_a_second_old_agent_is_refused(site, old):
    site.serve()
    site.wait_until(all_in_sync)
    site.agent("ap-1", name="twin", release=old)
    site.wait_for_alarm("duplicate_agent")
    assert not site.air("twin")
    check_never_stopped(site, FIRST)
