"""The one suite, on every driver. taprio takes it in the guest, in test_taprio_kernel.py."""

import asyncio
from importlib.metadata import distribution

import pytest

from slotwheel_agent.drivers import Driver, Limits, Refusal, conformance
from slotwheel_agent.drivers.plugins import load

OPTIONS = {
    "emulator": {},
    "command": {
        "program": "true",
        "timeout": "60s",
        "notice": "10ms",
        "longest_table_slots": "64",
        "shortest_slot": "1ms",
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
