"""The driver that gates a Linux interface's uplink with taprio (IEEE 802.1Qbv)."""

import asyncio
import errno
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

from slotwheel_agent.config import NodeConfig
from slotwheel_agent.drivers.base import Driver, Limits, Refusal, Report, Setup
from slotwheel_agent.drivers.options import Options
from slotwheel_agent.drivers.taprio.buckets import mark
from slotwheel_agent.drivers.taprio.gates import LONGEST_CYCLE_NS, MOST_GATES, Timetable
from slotwheel_agent.drivers.taprio.keeper import CHECK_EVERY_NS, Keeper
from slotwheel_agent.drivers.taprio.link import Link

__all__ = ["TaprioDriver"]

_T = TypeVar("_T")
# With a guard each slot may take two entries, and the kernel must be able to list them all.
_LONGEST_TABLE_SLOTS = 400
_LONGEST_NAME_BYTES = 15
_HINTS = {
    errno.EPERM: "the agent needs CAP_NET_ADMIN",
    errno.ENOENT: "the kernel needs sch_taprio, sch_htb and cls_fw",
}


class TaprioDriver(Driver):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options = Options(setup.options, ("interface", "notice", "longest_table_slots"))
        self._interface = options.text("interface")
        if len(self._interface.encode()) > _LONGEST_NAME_BYTES:
            raise Refusal(f"{self._interface!r} is too long to be the name of an interface")
        longest = options.count("longest_table_slots") or _LONGEST_TABLE_SLOTS
        if longest > _LONGEST_TABLE_SLOTS:
            raise Refusal(f"option longest_table_slots can be at most {_LONGEST_TABLE_SLOTS}")
        notice_ns = options.time_ns("notice", 80 * 10**6)
        if not 10**7 <= notice_ns <= 5 * 10**8:
            raise Refusal("option notice must be from 10ms to 500ms")
        self.limits = Limits(
            longest_table_slots=longest,
            # A list that spells out two notices, at two entries a slot, must fit one message.
            shortest_slot_ns=-(-notice_ns // (MOST_GATES // 4)),
            notice_ns=notice_ns,
            enforces_slices=False,
            grants_devices=False,
            gates_itself=True,
            cuts_packets=False,
        )
        self._config: NodeConfig | None = None
        self._faults: tuple[str, ...] = ()
        self._keeper: Keeper | None = None
        # The keeper blocks, and takes one call at a time.
        self._thread = ThreadPoolExecutor(1, "taprio")
        self._follower: asyncio.Task[None] | None = None

    async def start(self, saved: NodeConfig | None) -> None:
        if self._interface:
            if sys.platform != "linux":
                raise Refusal("the taprio driver needs Linux")
            self._keeper = Keeper(self._interface, self.limits.notice_ns)
            link = await self._ask(self._keeper.link)
            shortest_ns = max(self.limits.shortest_slot_ns, link.frame_ns)
            self.limits = replace(self.limits, shortest_slot_ns=shortest_ns)
        if saved is not None:
            await self.stage(saved)
        await self._run(saved)

    async def stage(self, config: NodeConfig) -> None:
        self.limits.check(config)
        if self._keeper is not None:
            link = await self._ask(self._keeper.link)
            _check_times(self._keeper.timetable(config, link), link)
            _check_slices(config, self._keeper.timetable(config, link), link)
        elif config.parent is not None:
            raise Refusal("this node has an uplink to gate: name it with --option interface=NAME")

    async def commit(self, config: NodeConfig) -> None:
        await self._run(config)

    def report(self) -> Report:
        return Report(faults=self._faults)

    async def close(self) -> None:
        await self._stop_following()
        if self._keeper is not None:
            await self._ask(self._keeper.close)
            self._keeper = None
        self._thread.shutdown()

    async def _run(self, config: NodeConfig | None) -> None:
        if (keeper := self._keeper) is None:
            return
        await self._stop_following()
        again_ns = 0
        try:
            again_ns = await self._ask(lambda: keeper.advance(config))
            self._config, self._faults = config, ()
        finally:
            # After a refusal this goes straight back to the earlier config.
            self._follower = asyncio.create_task(self._follow(keeper, again_ns))

    async def _follow(self, keeper: Keeper, again_ns: int) -> None:
        while True:
            await asyncio.sleep((again_ns - time.time_ns()) / 1e9)
            try:
                again_ns = await self._ask(lambda: keeper.advance(self._config))
                self._faults = ()
            except Refusal as refusal:
                self._faults = (str(refusal),)
                again_ns = time.time_ns() + CHECK_EVERY_NS

    async def _stop_following(self) -> None:
        if self._follower is not None:
            self._follower.cancel()
            await asyncio.wait([self._follower])

    async def _ask(self, call: Callable[[], _T]) -> _T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, call)
        except OSError as error:
            hint = f"; {_HINTS[error.errno]}" if error.errno in _HINTS else ""
            cause = (error.strerror or str(error)).rstrip(".")
            raise Refusal(f"interface {self._interface}: {cause}{hint}") from error


def _check_times(timetable: Timetable, link: Link) -> None:
    if (cycle_ns := timetable.longest_cycle_ns) > LONGEST_CYCLE_NS:
        raise Refusal(
            f"a cycle lasts {cycle_ns / 1e9:g} s, and the kernel's longest is 2.147 s; "
            f"set --option longest_table_slots={LONGEST_CYCLE_NS // timetable.slot_ns or 1} "
            "or shorten the slot"
        )
    if timetable.open_ns <= link.frame_ns:
        raise Refusal(
            f"the gate is open for {timetable.open_ns:,} ns a slot, but a frame of "
            f"{link.frame_bytes:,} bytes takes {link.frame_ns:,} ns at {link.speed_mbps:,} Mbit/s"
        )


def _check_slices(config: NodeConfig, timetable: Timetable, link: Link) -> None:
    room_bits = timetable.open_ns * link.speed_mbps // 1000
    marked: dict[int, str] = {}
    for entry in config.uplink:
        slices = entry.slices.get(config.node, {})
        if (bits := sum(slices.values())) > room_bits:
            raise Refusal(
                f"the slices need {bits:,} bits a slot, but at the interface's "
                f"{link.speed_mbps:,} Mbit/s the kernel lets {room_bits:,} through"
            )
        for sla in slices:
            if (other := marked.setdefault(mark(sla), sla)) != sla:
                raise Refusal(f"SLAs {other!r} and {sla!r} have one firewall mark; rename either")
