"""The releases that are kept, and what a controller and its agents show of their state."""

import asyncio
import json
from dataclasses import asdict
from pathlib import Path

from slotwheel.files import timeline_json
from slotwheel.service import Client, Settings
from slotwheel_agent.drivers import Limits
from slotwheel_agent.state import SavedState
from slotwheel_agent.wire import read_config
from tests.support.service import ScriptedDriver

HOME = Path(__file__).with_name("releases")
RELEASES = sorted(HOME.glob("*/"))
KEEP_ALL_HISTORY = Settings(keep_history_seconds=1000 * 365 * 86_400)


class TwoWayDriver(ScriptedDriver):
    limits = Limits(sends_down=True)


def plain(value):
    return json.loads(json.dumps(value, default=asdict))


async def controller_shows(address):
    def ask():
        with Client(address) as client:
            status, history = client.status(), timeline_json(client.history())
            parts = {"slas": status.slas, "changes": status.changes, "network": client.network()}
            return plain({**parts, "history": history})

    return await asyncio.to_thread(ask)


def agent_holds(directory):
    state = SavedState(directory, directory.name)
    try:
        order = state.load()
    finally:
        state.close()
    return plain({"version": order.version, "config": read_config(order.config)})


def as_far_as(old, new):
    """`new` without the keys that `old` lacks, since a later release may add some."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: as_far_as(old[key], new[key]) for key in new if key in old}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(as_far_as, old, new))
    return new
