"""The queues behind one gate, and the token buckets that hold each to its slice.

    link           paced at the radio's rate
      SLA ...      each within its bucket; they take turns in proportion to their slices
      management   all management slices of the link as one, with ARP and neighbour discovery
      best effort  only when no other has a packet that it may send

A bucket comes as close to a slice as it can without ever giving less. It fills at the slice times
the grants a second. It is one slice deep if the grants are evenly spaced, and deeper if not.
"""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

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
    # What it sends in one turn among those of its priority.
    quantum_bytes: int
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
    spreads = [_Spread(grants) for grants in coming if grants.slices]

    def queue_of(slas: tuple[str, ...], backlog_bytes: int | None) -> Queue:
        bucket, slice_bytes = _bucket(config, spreads, slas)
        if backlog_bytes is None:
            backlog_bytes = bucket.bytes_per_second * queue_ns // 10**9
        limit_bytes = backlog_bytes + bucket.burst_bytes + _LEAST_QUEUE_FRAMES * frame_bytes
        return Queue(bucket, limit_bytes, max(frame_bytes, slice_bytes))

    if managed:
        management = queue_of(managed, None)
    else:
        management = Queue(Bucket(_CONTACT_BYTES_PER_SECOND, frame_bytes), 0, frame_bytes, _SECOND)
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
        best_effort=Queue(link, _best_effort_bytes(config, egress, coming), frame_bytes, _LAST),
    )


class _Spread:
    def __init__(self, grants: Grants) -> None:
        own = [slot for slot, is_own in enumerate(grants.slots) if is_own]
        self.slices, self.length, self.count = grants.slices, len(grants.slots), len(own)
        # How far each grant is ahead of an even spread, in 1/length of a grant.
        leads = [number * self.length - slot * self.count for number, slot in enumerate(own)]
        self.depth = self.length + max(leads) - min(leads)


def _bucket(
    config: NodeConfig, spreads: Iterable[_Spread], slas: tuple[str, ...]
) -> tuple[Bucket, int]:
    """For these SLAs together, with the most bytes that one grant is sure to move for them."""
    # A whole-packet slice allows for a packet that just does not fit. The kernel errs the other
    # way, and sends a packet as long as the bucket is not in debt.
    padding = config.packet_size_bits - 1 if config.whole_packets else 0
    rate = burst = largest = 0
    for spread in spreads:
        slices = [spread.slices[sla] for sla in slas if sla in spread.slices]
        sure_bits = sum(max(1, bits - padding) for bits in slices)
        period_ns = spread.length * config.slot_ns
        rate = max(rate, -(-sum(slices) * spread.count * 10**9 // (8 * period_ns)))
        # One table's last grants may be followed at once by the next one's first.
        burst += -(-sure_bits * spread.depth // (8 * spread.length))
        largest = max(largest, sure_bits // 8)
    return Bucket(rate, burst), largest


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
