"""All that one interface must do for one config, or the reason why it cannot. No I/O."""

from collections.abc import Mapping
from itertools import count

from slotwheel_agent.config import NodeConfig
from slotwheel_agent.drivers.base import Refusal
from slotwheel_agent.drivers.taprio.egress import Egress, egresses
from slotwheel_agent.drivers.taprio.gates import Timetable
from slotwheel_agent.drivers.taprio.interface import Interface, sending_ns
from slotwheel_agent.drivers.taprio.matches import link_matches, queue_matches
from slotwheel_agent.drivers.taprio.settings import Settings

# No node has this id. It stands for the parent, which keeps its class and queues when it changes.
_PARENT = ""
# Each direction's time is rounded, so a link that is sold out may seem this much too short.
_ROUNDING_NS = 2


class Layout:
    def __init__(
        self,
        config: NodeConfig,
        settings: Settings,
        name: str,
        interface: Interface,
        earlier: Mapping[str, int],
    ) -> None:
        """A peer keeps the traffic class that it had in the `earlier` layout's `classes`."""
        self.config, self.interface = config, interface
        found = egresses(config, settings, name, interface)
        if len(found) > interface.classes:
            raise Refusal(
                f"interface {name} would gate {len(found)} links, and it has {interface.classes} "
                "traffic classes: one for each transmit queue, and 16 at most"
            )
        for egress in found:
            _check_port(config, egress)
        keys = {egress.peer: _PARENT if egress.is_uplink else egress.peer for egress in found}
        kept = {k: n for k, n in earlier.items() if k in keys.values() and n < interface.classes}
        free = (number for number in count() if number not in kept.values())
        self.classes = {key: kept[key] if key in kept else next(free) for key in keys.values()}
        self.egresses = {self.classes[keys[egress.peer]]: egress for egress in found}
        matches = [
            queue_matches(e, sorted({s for g in e.grants for s in g.slices}), settings.management)
            for e in found
        ]
        self.steering = {
            match: self.classes[keys[egress.peer]]
            for match, egress in link_matches(found, matches).items()
        }
        self.timetable = Timetable(
            {number: egress.grants for number, egress in self.egresses.items()},
            slot_ns=config.slot_ns,
            notice_ns=settings.notice_ns,
            shortest_gate_ns=interface.shortest_gate_ns,
        )

    def sends_down(self, number: int) -> bool:
        return number in self.egresses and not self.egresses[number].is_uplink


def _check_port(config: NodeConfig, egress: Egress) -> None:
    """The gate passes a frame only if, at the port's speed, it ends before the gate shuts."""
    speed_bps, frame_bits = egress.port
    speed = f"{speed_bps // 10**6:,} Mbit/s"
    for grants in egress.grants:
        if grants.window is None:
            continue
        open_ns = grants.window.end_ns - grants.window.start_ns
        if open_ns < (frame_ns := sending_ns(frame_bits, speed_bps)):
            raise Refusal(
                f"the gate to {egress.peer!r} is open for {open_ns:,} ns a slot, but a frame of "
                f"{frame_bits // 8:,} bytes takes {frame_ns:,} ns at {speed}"
            )
        bits, room_bits = sum(grants.slices.values()), (open_ns + _ROUNDING_NS) * speed_bps // 10**9
        needs = f"the slices to {egress.peer!r} need {bits:,} bits a slot"
        if bits > room_bits:
            raise Refusal(
                f"{needs}, but at the interface's {speed} the kernel lets {room_bits:,} through"
            )
        if not config.whole_packets and bits > room_bits - frame_bits + 8:
            raise Refusal(
                f"{needs}, but at the interface's {speed} whole frames may fill only "
                f"{room_bits - frame_bits + 8:,}; set whole_packets and "
                f"packet_size: {frame_bits // 8}B in the network"
            )
