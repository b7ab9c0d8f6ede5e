"""The queues behind one gate, and the token buckets that hold each to its slice.

    link           paced at the radio's rate
      SLA ...      they take turns, and a turn lasts until the bucket or the queue is empty
      management   all management slices of the link as one, with ARP and neighbour discovery
      best effort  only when no other has a packet that it may send

The proof counts on each grant to move an SLA's *sure bits*: its slice, less the packet that may
just not fit. HTB sends a packet whenever the bucket is not in debt. So a bucket that runs dry after
the sure bits makes a turn of at least those and at most the slice, and one turn of each SLA fits a
grant. The bucket fills by a slice in the shortest gap between grants. It goes on filling during its
turn, so it is that much less deep.

Take a slice of 132,000 bits every 12 ms, with packets of 12,000 on a link of 100 Mbit/s. The bucket
fills at 11 Mbit/s. The sure 120,000 bits take 1.2 ms, in which it gains 13,200, so it holds
106,800.

HTB's own turns, by quantum, would not do. It keeps what is left of a quantum while a queue is
empty, so an SLA could get one packet and then wait for a second turn of all the others.
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

from slotwheel_agent.config import NodeConfig
from slotwheel_agent.drivers.taprio.egress import MANAGEMENT, Egress, Grants
from slotwheel_agent.drivers.taprio.windows import jitter_ns

# What management may send on a link that has no slice for it.
_CONTACT_BYTES_PER_SECOND = 32_000
_LEAST_MANAGEMENT_QUEUE_BYTES = 1 << 16
_BEST_EFFORT_QUEUE_NS = 50 * 10**6
_LEAST_QUEUE_FRAMES = 8
_FIRST, _SECOND, _LAST = 0, 1, 7


@dataclass(frozen=True, slots=True)
class Bucket:
    bytes_per_second: int
    burst_bytes: int


@dataclass(frozen=True, slots=True)
class Queue:
    bucket: Bucket
    limit_bytes: int
    priority: int = _FIRST


@dataclass(frozen=True, kw_only=True)
class Queues:
    link: Bucket
    slas: Mapping[str, Queue]
    management: Queue
    # The SLAs that `management` stands for.
    managed: tuple[str, ...]
    best_effort: Queue


def mark(sla: str) -> int:
    """The firewall mark by which the kernel knows an SLA's packets, the same on every node."""
    return zlib.crc32(sla.encode()) or 1


def queues(config: NodeConfig, egress: Egress, slot: int, queue_ns: int) -> Queues:
    """Queues that serve from `slot` on, so that no switch has to wait for the shaper."""
    coming = egress.grants_from(slot)
    frame_bytes, rate = egress.port.frame_bits // 8, -(-egress.rate_bps // 8)
    link = Bucket(rate, max(1, rate * jitter_ns(config.slot_ns) // 10**9))
    names = sorted({sla for grants in coming for sla in grants.slices})
    managed = tuple(sla for sla in names if sla.startswith(MANAGEMENT))
    backlogs = _backlog_bytes(egress)
    gaps = list(_shortest_gaps(egress, slot))

    def queue_of(slas: tuple[str, ...], backlog_bytes: int | None) -> Queue:
        bucket = _bucket(config, gaps, slas, rate)
        if backlog_bytes is None:
            backlog_bytes = bucket.bytes_per_second * queue_ns // 10**9
        limit_bytes = backlog_bytes + bucket.burst_bytes + _LEAST_QUEUE_FRAMES * frame_bytes
        return Queue(bucket, limit_bytes)

    if managed:
        management = queue_of(managed, None)
    else:
        management = Queue(Bucket(_CONTACT_BYTES_PER_SECOND, frame_bytes), 0, _SECOND)
    limit_bytes = max(management.limit_bytes, _LEAST_MANAGEMENT_QUEUE_BYTES)
    return Queues(
        link=link,
        slas={
            sla: queue_of((sla,), backlogs.get(sla))
            for sla in names
            if not sla.startswith(MANAGEMENT)
        },
        management=replace(management, limit_bytes=limit_bytes),
        managed=managed,
        best_effort=Queue(link, _best_effort_bytes(config, egress, coming), _LAST),
    )


def _shortest_gaps(egress: Egress, slot: int) -> Iterator[tuple[Grants, int]]:
    """Each table from `slot` on, with the fewest slots from any grant to one of its own."""
    coming = egress.grants_from(slot)
    for before, grants in zip((None, *egress.grants), egress.grants, strict=False):
        if not grants.slices or grants not in coming:
            continue
        start = grants.from_slot
        own = _own_slots(grants, start, start + 2 * len(grants.slots))
        if before is not None and own[0] >= slot:
            # One table's last grant may be followed at once by the next one's first.
            since = max(before.from_slot, start - len(before.slots))
            own.insert(0, max(_own_slots(before, since, start), default=before.from_slot - 1))
        yield grants, min(later - earlier for earlier, later in pairwise(own))


def _own_slots(grants: Grants, first: int, end: int) -> list[int]:
    return [slot for slot in range(first, end) if grants.slots[slot % len(grants.slots)]]


def _bucket(
    config: NodeConfig, gaps: Iterable[tuple[Grants, int]], slas: tuple[str, ...], link_rate: int
) -> Bucket:
    """For these SLAs together. Rates are in bytes a second."""
    padding = config.packet_size_bits - 1 if config.whole_packets else 0
    rate = sure_bits = 0
    for grants, gap in gaps:
        slices = [grants.slices[sla] for sla in slas if sla in grants.slices]
        sure_bits = max(sure_bits, sum(max(1, bits - padding) for bits in slices))
        needed = -(-sum(slices) * 10**9 // (8 * gap * config.slot_ns))
        # A link that has faded may be slower than that, and the turn would then never end.
        share = -(-link_rate * sum(slices) // sum(grants.slices.values()))
        rate = max(rate, min(needed, share))
    return Bucket(rate, max(1, -(-sure_bits * (link_rate - rate) // (8 * link_rate))))


def _backlog_bytes(egress: Egress) -> dict[str, int]:
    """The most that an SLA can have queued while it keeps its terms and is on time."""
    found: dict[str, int] = {}
    for source in egress.sources:
        bits = source.burst_bits + source.rate_bits * source.deadline_slots
        found[source.sla] = found.get(source.sla, 0) + -(-bits // 8)
    return found


def _best_effort_bytes(config: NodeConfig, egress: Egress, coming: Iterable[Grants]) -> int:
    open_ns = 0
    for grants in coming:
        if (window := grants.window) is None:
            continue
        if not window.has_best_effort:
            return 0
        slots = _BEST_EFFORT_QUEUE_NS * sum(grants.slots) // (len(grants.slots) * config.slot_ns)
        open_ns = max(open_ns, (slots + 1) * (window.end_ns - window.start_ns))
    return (egress.rate_bps * open_ns // 10**9 + _LEAST_QUEUE_FRAMES * egress.port.frame_bits) // 8
