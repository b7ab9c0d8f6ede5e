"""Traffic of no SLA, in the airtime that the SLAs leave.

SLAs are served first, slot by slot, by code that never sees this traffic. Best effort is then
served a window at a time. The cell's unused airtime is shared equally among the peers that want
it, and what one does not need goes to the others. Say the SLAs use 4 ms of a 20 ms window, and
three peers want 2, 30 and 50 ms: they get 2, 7 and 7. On each link, devices take turns likewise.

A parent shares out a window before its children answer. So it goes by what they asked for in the
window before, and the airtime that their SLAs used is taken from the window after.
"""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from heapq import heapify, heappop, heapreplace
from typing import NamedTuple, TypeVar

from slotwheel_agent.config import Link
from slotwheel_agent.emulator.frames import BestEffortDemand, Destination, Packet, Window
from slotwheel_agent.emulator.radio import RadioSettings, ns_per_bit
from slotwheel_agent.emulator.tally import Counters, Tallies

# A packet is dropped once it has waited this long at one link, or these slots if they are longer.
LONGEST_WAIT_NS, LONGEST_WAIT_SLOTS = 100_000_000, 8
# For each device, at each link.
MOST_QUEUED_PACKETS = 1000

_Key = TypeVar("_Key")


class Airtime(NamedTuple):
    up_ns: float = 0
    down_ns: float = 0

    def plus(self, link: Link | None, up_bits: int, down_bits: int) -> "Airtime":
        if link is None:
            return self
        return Airtime(
            self.up_ns + up_bits * ns_per_bit(link, down=False),
            self.down_ns + down_bits * ns_per_bit(link, down=True),
        )


def fair_shares(total: float, wants: Mapping[_Key, float]) -> dict[_Key, float]:
    """Max-min fairness: equal shares, but none above what is wanted."""
    shares = {}
    for served, (key, want) in enumerate(sorted(wants.items(), key=lambda item: item[1])):
        shares[key] = min(want, total / (len(wants) - served))
        total -= shares[key]
    return shares


class FairQueue:
    """One direction of one link. The device that has been sent the fewest bits goes next."""

    def __init__(self, tallies: Tallies) -> None:
        self.bits = 0
        self._tallies = tallies
        self._queues: dict[Destination, deque[Packet]] = {}
        self._sent_bits: dict[Destination, int] = {}
        # The last packet of a window may overrun its share, which the next window makes good.
        self._overrun_bits = 0

    @property
    def wanted_bits(self) -> int:
        return self.bits and self.bits + self._overrun_bits

    def put(self, packet: Packet) -> None:
        self._queues.setdefault((packet.node, packet.device), deque()).append(packet)
        self.bits += packet.bits

    def serve(self, share_bits: int, window: Window, radio: RadioSettings) -> list[Packet]:
        """Send that many bits, spread evenly over the window, and drop what has waited too long."""
        used, sent = self._overrun_bits, []
        turns = [(self._sent_bits.get(key, 0), key) for key in self._queues]
        heapify(turns)
        least = 0
        while turns and used < share_bits:
            least, key = turns[0]
            queue = self._queues[key]
            if not queue or queue[0].slot >= window.stop:
                heappop(turns)
                continue
            packet = queue.popleft()
            slot = window.start + used * (window.stop - window.start) // share_bits
            sent.append(packet._replace(slot=max(slot, packet.slot) + 1))
            used += packet.bits
            self.bits -= packet.bits
            heapreplace(turns, (least + packet.bits, key))
        self._overrun_bits = max(0, used - share_bits)
        self._sent_bits = {key: max(0, bits - least) for bits, key in turns}
        self.drop_before(window.stop - max(LONGEST_WAIT_SLOTS, LONGEST_WAIT_NS // radio.slot_ns))
        return sent

    def drop_before(self, slot: float) -> None:
        for key, queue in list(self._queues.items()):
            while queue and (queue[0].slot < slot or len(queue) > MOST_QUEUED_PACKETS):
                packet = queue.popleft()
                self.bits -= packet.bits
                self._tallies[packet.node].lost_bits += packet.bits
            if not queue:
                del self._queues[key]


class Served(NamedTuple):
    """A cell's best effort in one window, by peer."""

    sent_down: Mapping[str, list[Packet]]
    # What each child may send up.
    spare_bits: Mapping[str, int]


class BestEffort:
    """One node's queues: to its parent, from each device, and to each device and child."""

    def __init__(self, counters: Counters) -> None:
        self.uplink = FairQueue(counters.best_effort_up)
        # From the last window: what children asked for, and airtime that is not yet accounted for.
        self.demands: Mapping[str, BestEffortDemand] = {}
        self.owed = Airtime()
        self._counters = counters
        self._from_devices: dict[str, FairQueue] = {}
        self._to_peers: dict[str, FairQueue] = {}

    @property
    def queued_bits(self) -> int:
        return sum(queue.bits for queue in self._queues())

    def put(self, peer: str, packet: Packet, *, down: bool) -> None:
        queues = self._to_peers if down else self._from_devices
        if peer not in queues:
            queues[peer] = FairQueue(self._counters.best_effort(down=down))
        queues[peer].put(packet)

    def serve_cell(
        self,
        window: Window,
        radio: RadioSettings,
        used: Airtime,
        link_of: Callable[[str], Link | None],
    ) -> tuple[Served, list[Packet]]:
        """Share what `used` leaves of the window. Also returns what this node's devices sent."""
        slots = window.stop - window.start
        wants = self._wants(slots, link_of)
        shares = self._share_out(wants, slots, radio, used)

        def share_bits(peer: str, *, down: bool) -> int:
            link = link_of(peer)
            if link is None or peer not in shares or link.loss >= 1:
                return 0
            return round(shares[peer][down] / ns_per_bit(link, down=down))

        sent_down = {
            peer: queue.serve(share_bits(peer, down=True), window, radio)
            for peer, queue in self._to_peers.items()
            if queue.bits
        }
        heard = [
            packet
            for device, queue in self._from_devices.items()
            if queue.bits
            for packet in queue.serve(share_bits(device, down=False), window, radio)
        ]
        spare = {child: share_bits(child, down=False) for child in self.demands}
        return Served(sent_down, spare), heard

    def clear(self) -> None:
        for queue in self._queues():
            queue.drop_before(float("inf"))
        self.demands, self.owed = {}, Airtime()

    def _queues(self) -> Iterable[FairQueue]:
        return self.uplink, *self._from_devices.values(), *self._to_peers.values()

    def _wants(self, slots: int, link_of: Callable[[str], Link | None]) -> dict[str, Airtime]:
        up = {peer: queue.wanted_bits for peer, queue in self._from_devices.items()}
        up |= {peer: d.queued_bits + d.bits_per_slot * slots for peer, d in self.demands.items()}
        down = {peer: queue.wanted_bits for peer, queue in self._to_peers.items()}
        return {
            peer: Airtime().plus(link_of(peer), up.get(peer, 0), down.get(peer, 0))
            for peer in sorted(up.keys() | down.keys())
            if up.get(peer) or down.get(peer)
        }

    def _share_out(
        self, wants: Mapping[str, Airtime], slots: int, radio: RadioSettings, used: Airtime
    ) -> dict[str, list[float]]:
        """Each peer's airtime, up and down."""
        # Each part of the slot, with the directions that share it.
        parts: list[tuple[float, tuple[int, ...]]] = [(1, (0, 1))]
        if radio.uplink_share is not None:
            parts = [(radio.uplink_share, (0,)), (1 - radio.uplink_share, (1,))]
        shares, owed = {peer: [0.0, 0.0] for peer in wants}, [0.0, 0.0]
        for part, ways in parts:
            whole_ns = part * slots * radio.two_way_ns
            free_ns = whole_ns - sum(used[way] + self.owed[way] for way in ways)
            # SLAs that send one way also use the turnaround, which is no debt.
            owed[ways[0]] = max(0, -free_ns - part * slots * radio.turnaround_ns)
            most = {
                peer: whole_ns * self.demands.get(peer, BestEffortDemand()).time_share
                for peer in wants
            }
            totals = {
                peer: min(most[peer], sum(wants[peer][way] for way in ways)) for peer in wants
            }
            given = fair_shares(max(0, free_ns), totals)
            # Children may have more to send than they last said, so they get what is left over.
            asking = [peer for peer in wants if peer in self.demands and 0 in ways]
            left_ns = max(0, free_ns - sum(given.values()))
            extra = fair_shares(left_ns, {peer: most[peer] - given[peer] for peer in asking})
            for peer, want in wants.items():
                for way, ns in fair_shares(given[peer], {way: want[way] for way in ways}).items():
                    shares[peer][way] = ns
                shares[peer][0] += extra.get(peer, 0)
        self.owed = Airtime(*owed)
        return shares
