"""One node's slot logic: its devices, its cell and its uplink, in both directions."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Protocol

from slotwheel_agent.config import Link, NodeConfig, Source
from slotwheel_agent.emulator.best_effort import Airtime, BestEffort, Served
from slotwheel_agent.emulator.frames import (
    BestEffortDemand,
    Destination,
    Haul,
    Hauls,
    Packet,
    Piece,
    Window,
    WindowAnswer,
    bits_of,
    offsets_of,
)
from slotwheel_agent.emulator.link import SlaQueues, by_destination, gather
from slotwheel_agent.emulator.radio import RadioSettings
from slotwheel_agent.emulator.shaper import Edge, Entered, as_arrivals
from slotwheel_agent.emulator.sink import measure
from slotwheel_agent.emulator.tables import CellWindow, Period
from slotwheel_agent.emulator.tally import Counters

# The controller takes a reload, or an operator's word on a link, as notice of a fade, and switches
# tables to meet it. So a weaker link takes hold once the cell's tables fit it, or after this long.
NOTICE_NS = 2 * 10**9


class Hosts(Protocol):
    """What sends and receives at a node: its devices, and at a root, the core."""

    def offers(self, source: Source, span: Window, *, down: bool) -> Iterable[Piece]:
        """Whole trains in slot order, in a part of the window that the source covers."""

    def waiting_slots(self, source: Source) -> int:
        """How long what a source sends over its rate may wait to enter."""

    def packets(self, window: Window, *, down: bool) -> Iterable[Packet]:
        """The best effort that is offered."""

    def deliver(self, sla: str, pieces: list[Piece], *, down: bool) -> None: ...

    def deliver_packet(self, packet: Packet, *, down: bool) -> None: ...


class _Opened(NamedTuple):
    """What `open` leaves for `finish`."""

    window: Window
    cell: CellWindow
    is_root: bool
    from_devices: list[Hauls]
    packets: list[Packet]
    used: Airtime


class Station:
    """For each window: `open` it, hand each child its own, and `finish` with their answers.

    The attributes that are set here may be replaced between windows.
    """

    def __init__(self, node: str, hosts: Hosts, counters: Counters) -> None:
        self.radio = RadioSettings()
        self.cell: Sequence[Period] = ()
        # For nodes further down, the child that leads to each.
        self.below: Mapping[str, str] = {}
        self.up_edge, self.down_edge = Edge(counters.up), Edge(counters.down)
        # Grants withheld because this half-duplex node was sending. A proven plan has none.
        self.clashes = 0
        self._node, self._hosts, self._counters = node, hosts, counters
        self._parent_link: Link | None = None
        self._air: tuple[object, ...] = ()
        self._notice = range(0)
        self._uplink = SlaQueues(counters.up)
        self._from_devices: dict[str, SlaQueues] = {}
        self._to_peers: dict[str, SlaQueues] = {}
        self.best_effort = BestEffort(counters)

    @property
    def queued_bits(self) -> int:
        waiting = self.up_edge.waiting_bits + self.down_edge.waiting_bits
        return waiting + sum(q.queued_bits for q in self._queues()) + self.best_effort.queued_bits

    def tune(self, config: NodeConfig, seed: int, slot: int) -> None:
        """Take up the radio and the links of a config that comes in `slot`."""
        self.radio = RadioSettings.of(config, seed)
        self._parent_link = config.links.get(config.parent or "")
        air = self.radio, config.access, config.links
        if self._air and air != self._air:
            self._notice = range(slot, slot + NOTICE_NS // config.slot_ns + 1)
        self._air = air

    def open(
        self, window: Window, children: Collection[str], *, is_root: bool
    ) -> dict[str, Window]:
        """Send down, and hear the devices. Returns each child's window."""
        deaf = set(offsets_of(window.grants)) if self.radio.half_duplex else ()
        cell = CellWindow(self._node, self.cell, self.radio, window, deaf)
        self.clashes += cell.withheld
        if window.start < self._notice.stop:
            cell.is_limited = False
            if window.stop > self._notice.start and not cell.is_overfull():
                self._notice = range(0)
        sent_down = self._send_down(window, cell, is_root=is_root)
        heard = self._hear_devices(window, cell, sent_down)
        used = Airtime()
        for peer in sorted(sent_down.keys() | heard.keys()):
            moved = bits_of(heard.get(peer, {})), bits_of(sent_down.get(peer, {}))
            used = used.plus(cell.link(peer), *moved)
        served, packets = self._serve_best_effort(window, cell, used, is_root=is_root)
        for device in sent_down.keys() - children:
            self._deliver_down(sent_down[device], window)
        for device in served.sent_down.keys() - children:
            self._deliver_packets(served.sent_down[device], down=True)
        self._opened = _Opened(window, cell, is_root, list(heard.values()), packets, used)
        return {
            child: window._replace(
                grants=cell.up(child, sent_down.get(child, {})),
                hauls=sent_down.get(child, {}),
                packets=served.sent_down.get(child, ()),
                spare_bits=served.spare_bits.get(child, 0),
            )
            for child in children
        }

    def finish(self, answers: Mapping[str, WindowAnswer]) -> WindowAnswer:
        """Take what the children sent, and send up. A root delivers it, and answers nothing."""
        window, cell, is_root, from_devices, packets, used = self._opened
        heard = gather([*(answer.hauls for answer in answers.values()), *from_devices])
        best_effort = self.best_effort
        best_effort.demands = {child: answer.demand for child, answer in answers.items()}
        for child, answer in answers.items():
            packets += answer.packets
            best_effort.owed = best_effort.owed.plus(cell.link(child), bits_of(answer.hauls), 0)
            used = used.plus(cell.link(child), bits_of(answer.hauls), 0)
        if not is_root:
            return self._send_up(window, heard, packets, used)
        # These hold data only if the node has just become a root.
        self._uplink.clear()
        best_effort.uplink.drop_before(float("inf"))
        for sla, haul in heard.items():
            measure(haul, window.start, self._counters.up[sla])
            self._hosts.deliver(sla, haul.pieces, down=False)
        self._deliver_packets(packets, down=False)
        return WindowAnswer()

    def lose(self, window: Window) -> None:
        """Count what was sent down in a window that its node did not take."""
        for sla, haul in window.hauls.items():
            self._counters.down[sla].lost_bits += haul.totals[-1] - haul.totals[0]
        for packet in window.packets:
            self._counters.best_effort_down[packet.node].lost_bits += packet.bits

    def cut_off(self, sla: str) -> None:
        """Drop an SLA's queued data as owed nothing."""
        for queues in self._queues():
            queues.cut_off(sla)

    def clear(self) -> None:
        """Drop all that is queued, counting it."""
        for queues in self._queues():
            queues.clear()
        self.up_edge.clear()
        self.down_edge.clear()
        self.best_effort.clear()

    def _queues(self) -> Iterable[SlaQueues]:
        return self._uplink, *self._from_devices.values(), *self._to_peers.values()

    def _let_in(self, window: Window, *, down: bool) -> dict[tuple[str, Destination], Entered]:
        edge, hosts = self.down_edge if down else self.up_edge, self._hosts
        offers = partial(hosts.offers, down=down)
        return edge.let_in(window, offers, hosts.waiting_slots, self.radio.largest_packet_bits)

    def _next_hop(self, cell: CellWindow, sla: str, to: Destination) -> str | None:
        node, device = to
        if node == self._node:
            return device
        peers = cell.downlink_peers.get(sla, ())
        # An SLA that is moving has slices on its old route and on its new one.
        return next(iter(peers)) if len(peers) == 1 else self.below.get(node)

    def _send_down(self, window: Window, cell: CellWindow, *, is_root: bool) -> dict[str, Hauls]:
        arrivals: defaultdict[str | None, list[Hauls]] = defaultdict(list)
        for (sla, to), own in self._let_in(window, down=True).items() if is_root else ():
            peer = self._next_hop(cell, sla, to)
            granted = offsets_of(cell.down(peer)) if peer else []
            own.pieces = [piece._replace(to=to) for piece in own.pieces]
            arrivals[peer].append({sla: as_arrivals(own, window, granted)})
        for sla, haul in window.hauls.items():
            for to, part in by_destination(haul):
                if to[1] == self._node:  # The node's management channel ends here.
                    self._deliver_down({sla: part}, window)
                else:
                    arrivals[self._next_hop(cell, sla, to)].append({sla: part})
        for stranded in arrivals.pop(None, ()):
            self.lose(Window(0, 0, hauls=stranded))
        sent: dict[str, Hauls] = {}
        for peer in [*self._to_peers, *filter(None, arrivals.keys() - self._to_peers.keys())]:
            queues = self._to_peers.pop(peer, None) or SlaQueues(self._counters.down)
            arrived = gather(arrivals[peer])
            sent[peer] = queues.carry(arrived, cell.down(peer), window, whole=self._is_whole)
            if queues.queued_bits:
                self._to_peers[peer] = queues
        return sent

    def _hear_devices(
        self, window: Window, cell: CellWindow, sent_down: Mapping[str, Hauls]
    ) -> dict[str, Hauls]:
        """By device. What the node itself sends, as management, is listed under its own id."""
        entered: defaultdict[str, dict[str, Entered]] = defaultdict(dict)
        for (sla, (_, device)), own in self._let_in(window, down=False).items():
            entered[device][sla] = own
        heard: dict[str, Hauls] = {}
        for device in [*self._from_devices, *(entered.keys() - self._from_devices.keys())]:
            is_self = device == self._node
            grants = window.grants if is_self else cell.up(device, sent_down.get(device, {}))
            granted = offsets_of(grants)
            arrived = {sla: as_arrivals(p, window, granted) for sla, p in entered[device].items()}
            if is_self:
                heard[device] = arrived
                continue
            queues = self._from_devices.pop(device, None) or SlaQueues(self._counters.up)
            heard[device] = queues.carry(arrived, grants, window, whole=self._is_whole)
            if queues.queued_bits:
                self._from_devices[device] = queues
        return heard

    def _serve_best_effort(
        self, window: Window, cell: CellWindow, used: Airtime, *, is_root: bool
    ) -> tuple[Served, list[Packet]]:
        best_effort, counters = self.best_effort, self._counters
        for packet in self._hosts.packets(window, down=False):
            counters.best_effort_up[packet.node].entered_bits += packet.bits
            best_effort.put(packet.device, packet, down=False)
        for packet in self._hosts.packets(window, down=True) if is_root else window.packets:
            tally = counters.best_effort_down[packet.node]
            tally.entered_bits += packet.bits if is_root else 0
            peer = packet.device if packet.node == self._node else self.below.get(packet.node)
            if peer is None:
                tally.lost_bits += packet.bits
            else:
                best_effort.put(peer, packet, down=True)
        if self.radio.half_duplex:  # Its cell rests while it hears its parent.
            received = bits_of(window.hauls) + sum(packet.bits for packet in window.packets)
            used = used.plus(self._parent_link, 0, received)
        return best_effort.serve_cell(window, self.radio, used, cell.link)

    def _send_up(
        self, window: Window, heard: Hauls, packets: list[Packet], used: Airtime
    ) -> WindowAnswer:
        hauls = self._uplink.carry(heard, window.grants, window, whole=self._is_whole)
        best_effort, slots = self.best_effort, window.stop - window.start
        for packet in packets:
            best_effort.uplink.put(packet)
        sent = best_effort.uplink.serve(window.spare_bits, window, self.radio)
        time_share = 1.0
        if self.radio.half_duplex:
            sent_bits = bits_of(hauls) + sum(packet.bits for packet in sent)
            best_effort.owed = best_effort.owed.plus(self._parent_link, sent_bits, 0)
            # Best effort crosses both its cell and its uplink, so each gets half of the free time.
            busy = used.plus(self._parent_link, bits_of(hauls), bits_of(window.hauls))
            time_share = max(0, 1 - sum(busy) / (slots * self.radio.two_way_ns)) / 2
        rate = -(-sum(packet.bits for packet in packets) // slots)
        return WindowAnswer(
            hauls, sent, BestEffortDemand(best_effort.uplink.wanted_bits, rate, time_share)
        )

    @property
    def _is_whole(self) -> bool:
        return self.radio.largest_packet_bits > 0

    def _deliver_down(self, hauls: Mapping[str, Haul], window: Window) -> None:
        for sla, haul in hauls.items():
            node, device = haul.pieces[0].to
            if self._node in (node, device):
                measure(haul, window.start, self._counters.down[sla])
                self._hosts.deliver(sla, haul.pieces, down=True)
            else:  # It was sent to a child that has since moved away.
                self.lose(Window(0, 0, hauls={sla: haul}))

    def _deliver_packets(self, packets: Iterable[Packet], *, down: bool) -> None:
        for packet in packets:
            tally = self._counters.best_effort(down=down)[packet.node]
            if down and packet.node != self._node:
                tally.lost_bits += packet.bits
                continue
            tally.delivered_bits += packet.bits
            tally.delivered_packets += 1
            self._hosts.deliver_packet(packet, down=down)
