"""The driver that gates what a Linux node sends with taprio (IEEE 802.1Qbv).

`layout` says what an interface must do for a config, from `windows`, `gates`, `buckets` and
`matches`. `keeper` makes the kernel do it, through `qdiscs` and `shaper`.
"""

import asyncio
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from slotwheel_agent.config import NodeConfig
from slotwheel_agent.drivers.base import Driver, Limits, LinkReport, Refusal, Report, Setup, Traffic
from slotwheel_agent.drivers.taprio.egress import gated_peers
from slotwheel_agent.drivers.taprio.follower import Follower
from slotwheel_agent.drivers.taprio.gates import MOST_GATES
from slotwheel_agent.drivers.taprio.interface import Interface
from slotwheel_agent.drivers.taprio.keeper import Keeper, added
from slotwheel_agent.drivers.taprio.settings import read_settings
from slotwheel_agent.drivers.taprio.shaper import BEST_EFFORT

__all__ = ["TaprioDriver"]

# Before the first config, the gates need some slot length, and any will do.
_CONTACT_SLOT_NS = 10**7


class TaprioDriver(Driver):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._settings = settings = read_settings(setup.options)
        self.limits = Limits(
            longest_table_slots=settings.longest_table_slots,
            # A list that spells out two notices, at two entries a slot, must fit one message.
            shortest_slot_ns=-(-settings.notice_ns // (MOST_GATES // 4)),
            notice_ns=settings.notice_ns,
            enforces_slices=False,
            grants_devices=False,
            gates_itself=True,
            sends_down=bool(settings.interfaces),
            cuts_packets=False,
        )
        self._config: NodeConfig | None = None
        self._followers: dict[str, Follower] = {}

    async def start(self, saved: NodeConfig | None) -> None:
        for name in self._settings.interfaces:
            if sys.platform != "linux":
                raise Refusal("the taprio driver needs Linux")
            keeper = Keeper(name, self._settings, self.setup.state_dir)
            self._followers[name] = Follower(name, keeper, self.setup.notify)
        self._set_limits({name: await each.interface() for name, each in self._followers.items()})
        if saved is not None:
            await self.stage(saved)
        await self._run(saved)

    async def stage(self, config: NodeConfig) -> None:
        self.limits.check(config)
        self._check_failover(config)
        for peer in gated_peers(config, self._settings):
            if not self._settings.peer(peer).interface:
                what = "an uplink" if peer == config.parent else f"a link to {peer!r}"
                raise Refusal(
                    f"this node has {what} to gate: name it with --option interface=NAME "
                    f"or --option link.{peer}=NAME"
                )
        for follower in self._followers.values():
            await follower.check(config)

    async def commit(self, config: NodeConfig) -> None:
        try:
            await self._run(config)
        except Refusal:
            # Another interface may have taken it.
            with suppress(Refusal):
                await self._run(self._config)
            raise

    def report(self) -> Report:
        traffic: dict[str, Traffic] = {}
        for follower in self._followers.values():
            for name, own in follower.keeper.traffic.items():
                traffic[name] = added(traffic.get(name, Traffic()), own)
        return Report(
            best_effort=traffic.pop(BEST_EFFORT, Traffic()),
            traffic=traffic,
            faults=tuple(each.fault for each in self._followers.values() if each.fault),
            links=self._carriers(),
        )

    async def close(self) -> None:
        while self._followers:
            await self._followers.popitem()[1].close()

    def _set_limits(self, interfaces: Mapping[str, Interface]) -> None:
        settings = self._settings
        frames_ns = [each.frame_ns for each in interfaces.values() if each.has_carrier]
        children = sum(peer.interface != settings.interface for peer in settings.peers.values())
        if settings.interface:
            # One class is the uplink's.
            children += interfaces[settings.interface].classes - 1
        self.limits = replace(
            self.limits,
            shortest_slot_ns=max([self.limits.shortest_slot_ns, *frames_ns]),
            most_children=max(1, children) if interfaces else None,
        )

    def _check_failover(self, config: NodeConfig) -> None:
        """The driver cannot point a radio elsewhere, so it must be told that both links exist."""
        old, new = self._config, config.parent
        if old is None or old.parent is None or new is None or new not in old.spare_parents:
            return
        for parent in (new, old.parent):
            if parent not in self._settings.peers:
                raise Refusal(
                    f"it cannot move from {old.parent!r} to {new!r} until each has its interface "
                    f"named: give --option link.{parent}=INTERFACE"
                )

    async def _run(self, config: NodeConfig | None) -> None:
        runs = (
            follower.run(config or self._first_contact(name))
            for name, follower in self._followers.items()
        )
        for failure in await asyncio.gather(*runs, return_exceptions=True):
            if failure is not None:
                raise failure
        self._config = config

    def _first_contact(self, interface: str) -> NodeConfig | None:
        """With no config, a node takes whoever is on this interface for its parent."""
        if not self._settings.management:
            return None
        named = (node for node, peer in self._settings.peers.items() if peer.interface == interface)
        return NodeConfig(node=self.setup.node, parent=next(named, ""), slot_ns=_CONTACT_SLOT_NS)

    def _carriers(self) -> dict[str, LinkReport]:
        if (config := self._config) is None:
            return {}
        spare = {*config.spare_parents, *config.spare_child_keys} & self._settings.peers.keys()
        return {
            peer: LinkReport(is_silent=not follower.keeper.has_carrier)
            for peer in (*gated_peers(config, self._settings), *sorted(spare))
            if (follower := self._followers.get(self._settings.peer(peer).interface))
        }
