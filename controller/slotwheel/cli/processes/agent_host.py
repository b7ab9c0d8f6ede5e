"""Runs many agents in one process, for a lab too large to give each its own.

Its arguments are the controller's address and a JSON file of `[node, state, options]` lists. On
SIGUSR1 it reads the file again, and stops the agents that are no longer in it.
"""

import asyncio
import json
import logging
import signal
import sys
from collections.abc import Container
from pathlib import Path

from slotwheel.collector import collector_relaxed
from slotwheel_agent.agent import run_agent
from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.drivers.emulator import EmulatorDriver
from slotwheel_agent.state import StateError


async def _host(controller: str, listing: Path) -> None:
    agents = {
        node: asyncio.create_task(
            run_agent(node, controller, Path(state), driver=EmulatorDriver, options=options)
        )
        for node, state, options in json.loads(listing.read_bytes())
    }

    def keep(nodes: Container[str]) -> None:
        for node in [node for node in agents if node not in nodes]:
            agents.pop(node).cancel()

    loop, running = asyncio.get_running_loop(), set(agents.values())
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, keep, ())
    loop.add_signal_handler(
        signal.SIGUSR1, lambda: keep({node for node, *_ in json.loads(listing.read_bytes())})
    )
    while running:
        ended, running = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
        for agent in ended:
            if not agent.cancelled():
                agent.result()


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    try:
        with collector_relaxed():
            asyncio.run(_host(sys.argv[1], Path(sys.argv[2])))
    except (Refusal, StateError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, Refusal) else 1)
