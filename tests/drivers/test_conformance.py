"""The one suite, on every driver. taprio takes it in the guest, in test_taprio_kernel.py."""

import asyncio
from importlib.metadata import distribution

import pytest

from slotwheel_agent.drivers import Driver, Limits, LinkReport, Refusal, Report, conformance
from slotwheel_agent.drivers.plugins import load

OPTIONS = {
    "emulator": {},
    "command": {
        "program": "true",
        "timeout": "60s",
        "notice": "10ms",
        "longest_table_slots": "64",
        "shortest_slot": "1ms",
        "sends_down": "true",
    },
}


def test_no_driver_escapes_the_suite():
    shipped = distribution("slotwheel").entry_points.select(group="slotwheel.drivers").names
    assert shipped == {*OPTIONS, "taprio"}


@pytest.mark.parametrize("name", OPTIONS)
async def test_the_driver_conforms(name):
    assert await conformance.failures(load(name), OPTIONS[name]) == {}


class Careless(Driver):
    limits = Limits(longest_table_slots=8)

    async def start(self, saved):
        if saved:
            self.forgotten = asyncio.create_task(asyncio.sleep(600))

    async def stage(self, config):
        pass

    async def commit(self, config):
        if len(config.cell) > 2:
            raise Refusal("one switch at a time")


async def test_the_suite_finds_what_a_careless_driver_gets_wrong():
    assert list(await conformance.failures(Careless, {})) == [
        "refuses an unknown option",
        "takes several switches in one config",
        "keeps to the limits it declares",
        "restarts on its saved config",
    ]


class OneWay(Driver):
    """It says that it sends down, but takes no downlink source, and gives a loss in percent."""

    limits = Limits(sends_down=True)

    async def start(self, saved):
        if self.setup.options:
            raise Refusal("it takes no options")

    async def stage(self, config):
        if config.downlink_sources:
            raise Refusal("not supported")

    async def commit(self, config):
        pass

    def report(self):
        return Report(links={"child": LinkReport(loss=5)})


async def test_the_suite_finds_what_a_driver_gets_wrong_about_downlinks_and_links():
    assert await conformance.failures(OneWay, {}) == {
        "switches the directions it declares": "a loss is not from 0 to 1",
        "takes downlink sources at either end": "Refusal('not supported')",
        "follows a fade and a new parent": "a loss is not from 0 to 1",
    }
