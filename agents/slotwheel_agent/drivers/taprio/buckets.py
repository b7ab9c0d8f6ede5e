"""The token bucket that comes closest to each SLA's slice without ever giving it less."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from slotwheel_agent.config import Entry, NodeConfig


@dataclass(frozen=True, slots=True)
class Bucket:
    bytes_per_second: int
    burst_bytes: int


def mark(sla: str) -> int:
    """The firewall mark by which the kernel knows an SLA's packets, the same on every node."""
    return zlib.crc32(sla.encode()) or 1


def buckets(config: NodeConfig, slot: int) -> dict[str, Bucket]:
    """Buckets that serve from `slot` on, so that no switch has to wait for the shaper."""
    begun = sum(entry.from_slot <= slot for entry in config.uplink)
    found: dict[str, Bucket] = {}
    for entry in config.uplink[max(0, begun - 1) :]:
        for sla, bucket in _entry_buckets(config, entry):
            earlier = found.get(sla, Bucket(0, 0))
            # One table's last grants may be followed at once by the next one's first.
            found[sla] = Bucket(
                max(earlier.bytes_per_second, bucket.bytes_per_second),
                earlier.burst_bytes + bucket.burst_bytes,
            )
    return found


def _entry_buckets(config: NodeConfig, entry: Entry) -> Iterator[tuple[str, Bucket]]:
    length = len(entry.table)
    grants = [slot for slot, sender in enumerate(entry.table) if sender == config.node]
    if not grants:
        return
    # How far each grant is ahead of an even spread, in 1/length of a grant.
    leads = [count * length - slot * len(grants) for count, slot in enumerate(grants)]
    depth = length + max(leads) - min(leads)
    for sla, bits in entry.slices.get(config.node, {}).items():
        if bits:
            rate = -(-bits * len(grants) * 10**9 // (8 * length * config.slot_ns))
            yield sla, Bucket(rate, -(-bits * depth // (8 * length)))
