"""What sends and receives at a live node: made-up traffic, UDP ports and TUN interfaces."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, partial

from slotwheel_agent.config import NodeConfig, Source
from slotwheel_agent.drivers.emulator.interfaces import CORE, Interfaces, Route, RouteTable
from slotwheel_agent.drivers.emulator.ports import UdpInlet, UdpOutlet
from slotwheel_agent.drivers.emulator.settings import EmulatorSettings
from slotwheel_agent.emulator.frames import Packet, Piece, Window
from slotwheel_agent.emulator.loads import most_allowed
from slotwheel_agent.emulator.radio import RadioSettings
from slotwheel_agent.emulator.shaper import WAITING_SLOTS
from slotwheel_agent.emulator.sink import Joiner
from slotwheel_agent.emulator.tally import Counters

# How long a node goes on asking for windows after its last packet.
_LINGER_S = 2.0
# TCP fills whatever queue it finds, so IP over its SLA's rate waits this long or two deadlines.
_IP_WAIT_NS = 250_000_000
# An IP packet that is this much older than the first window to reach it came during an outage.
_STALE_NS = 10**9

# An SLA, and whether its data goes down.
_SlaDirection = tuple[str, bool]


class LiveHosts:
    """A real packet belongs to its SLA if that is active in its slot, and else is best effort."""

    def __init__(
        self,
        node: str,
        settings: EmulatorSettings,
        counters: Counters,
        wake: Callable[[], None],
        reroute: Callable[[], None],
    ) -> None:
        self.interfaces = Interfaces(self._came, self._refuse_ip, self._interfaces_changed)
        self._node, self._settings, self._counters = node, settings, counters
        self._wake, self._reroute = wake, reroute
        self._config = NodeConfig(node=node, slot_ns=1)
        self._radio = RadioSettings()
        self._inlets: dict[str, UdpInlet] = {}
        self._outlets: dict[str, UdpOutlet] = {}
        self._joiners: defaultdict[_SlaDirection, Joiner] = defaultdict(Joiner)
        self._linger_until = 0.0
        # What came in the window that is open.
        self._offered: defaultdict[_SlaDirection, deque[Piece]] = defaultdict(deque)
        self._packets: defaultdict[bool, list[Packet]] = defaultdict(list)

    @property
    def is_busy(self) -> bool:
        inlets = (*self._inlets.values(), *self.interfaces.inlets.values())
        return time.monotonic() < self._linger_until or any(inlets)

    def open(self) -> None:
        for sla, address in self._settings.udp_in.items():
            self._inlets[sla] = UdpInlet(address, self._came, partial(self._refuse_datagram, sla))
        for sla, address in self._settings.udp_out.items():
            self._outlets[sla] = UdpOutlet(address)
        if self._settings.interfaces is not None:
            self.interfaces.open(self._settings.interfaces)

    def close(self) -> None:
        self.interfaces.close()
        for inlet in self._inlets.values():
            inlet.close()
        for outlet in self._outlets.values():
            outlet.close()

    def configure(self, config: NodeConfig) -> None:
        self._config = config
        self.__dict__.pop("_routes", None)

    def makes_up(self, source: Source, *, down: bool) -> bool:
        # Agents reach the controller over sockets of their own, so management carries nothing.
        is_management = source.device == self._node or source.sla == f"management:{source.device}"
        has_port = not down and source.sla in self._inlets
        return self._settings.makes_traffic and not is_management and not has_port

    def sort(
        self,
        window: Window,
        radio: RadioSettings,
        sources: Iterable[tuple[Source, bool]],
        *,
        is_root: bool,
    ) -> None:
        """Take the real packets that came before the window's end. Those from before it are due."""
        self._radio = radio
        self._offered.clear()
        self._packets.clear()
        if not self._inlets and not self.interfaces:
            return
        spans: defaultdict[_SlaDirection, list[Source]] = defaultdict(list)
        for source, down in sources:
            spans[source.sla, down].append(source)
        for came_ns, data, route, down, port in self._arrivals(window, is_root=is_root):
            slot, bits = max(window.start, came_ns // radio.slot_ns), _bits(data)
            for source in spans.get((route.sla, down), ()):
                if source.from_slot <= slot < (source.until_slot or slot + 1):
                    piece = Piece(slot, bits, 0, bits, source.deadline_slots, came_ns, data)
                    self._offered[route.sla, down].append(piece)
                    break
            else:
                self._packets[down].append(Packet(slot, bits, route.node, route.device, port, data))

    def offers(self, source: Source, span: Window, *, down: bool) -> Iterable[Piece]:
        if self.makes_up(source, down=down):
            load = most_allowed(self._radio.largest_packet_bits)
            return () if span.paused else load(source, span.start, span.stop)
        offered, due = self._offered.get((source.sla, down), deque()), []
        while offered and offered[0].slot < span.stop:
            due.append(offered.popleft())
        return due

    def waiting_slots(self, source: Source) -> int:
        if not self.interfaces or source.sla in self._inlets:
            return WAITING_SLOTS
        return min(
            WAITING_SLOTS, max(2 * source.deadline_slots, _IP_WAIT_NS // self._radio.slot_ns)
        )

    def packets(self, window: Window, *, down: bool) -> Iterable[Packet]:
        return self._packets.get(down, ())

    def deliver(self, sla: str, pieces: list[Piece], *, down: bool) -> None:
        port = sla if not down and sla in self._outlets else ""
        if port or self.interfaces:
            device = pieces[-1].to[1] if down else CORE
            for data in self._joiners[sla, down].join(pieces):
                if not self._send_on(port, device, data):
                    self._counters.slas(down=down)[sla].lost_bits += _bits(data)

    def deliver_packet(self, packet: Packet, *, down: bool) -> None:
        if not self._send_on(packet.port, packet.device if down else CORE, packet.payload):
            tally = self._counters.best_effort(down=down)[packet.node]
            tally.delivered_bits -= packet.bits
            tally.delivered_packets -= 1
            tally.lost_bits += packet.bits

    @cached_property
    def _routes(self) -> RouteTable:
        sources = (*self._config.sources, *self._config.downlink_sources)
        given: Mapping[str, Route] = {
            prefix: Route(source.node, source.device, source.sla)
            for source in sorted(sources, key=lambda source: source.from_slot)
            for prefix in source.addresses
        }
        return RouteTable({**self.interfaces.routes, **given})

    def _arrivals(
        self, window: Window, *, is_root: bool
    ) -> Iterator[tuple[int, bytes, Route, bool, str]]:
        """Each packet's time, data and owner, whether it goes down, and its UDP port's SLA."""
        start_ns, stop_ns = (slot * self._radio.slot_ns for slot in (window.start, window.stop))
        for sla, port in self._inlets.items():
            route = Route(self._node, f"{sla} (UDP)", sla)
            yield from ((came_ns, data, route, False, sla) for came_ns, data in port.take(stop_ns))
        for device, inlet in list(self.interfaces.inlets.items()):
            for came_ns, data in inlet.take(stop_ns):
                owner, down = self._owner(device, data), device == CORE
                if owner is None or came_ns < start_ns - _STALE_NS or (down and not is_root):
                    self._refuse_ip(device, data)
                else:
                    yield came_ns, data, owner, down, ""

    def _owner(self, device: str, packet: bytes) -> Route | None:
        route = self._routes.find(packet, down=device == CORE)
        if device == CORE or (route and route.device == device):
            return route
        return Route(self._node, device)  # No device can send as another's SLA.

    def _send_on(self, port: str, device: str, data: bytes) -> bool:
        try:
            if port:
                self._outlets[port].send(data)
            else:
                self.interfaces.write(device, data)
        except (OSError, KeyError):
            return False
        return True

    def _came(self) -> None:
        was_idle = time.monotonic() > self._linger_until
        self._linger_until = time.monotonic() + _LINGER_S
        if was_idle:
            self._wake()

    def _refuse_datagram(self, sla: str, data: bytes) -> None:
        self._counters.up[sla].refused_bits += _bits(data)

    def _refuse_ip(self, device: str, packet: bytes) -> None:
        route, down = self._owner(device, packet), device == CORE
        if route and route.sla:
            self._counters.slas(down=down)[route.sla].refused_bits += _bits(packet)
        else:
            self._counters.best_effort(down=down)[self._node].refused_bits += _bits(packet)

    def _interfaces_changed(self) -> None:
        self.configure(self._config)
        self._reroute()


def _bits(data: bytes) -> int:
    return 8 * max(1, len(data))  # Even an empty datagram takes some airtime.
