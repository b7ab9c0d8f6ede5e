"""A safe delay bound that needs no replay.

Pass the SLA through an imagined shaper of R bits a slot, for any R from its rate up to what every
link sustains. The shaper holds a burst for ceil(burst / R) - 1 slots, and each link then adds at
most its worst wait at R. Real data is never behind shaped data, so the sum bounds its delay.

A link whose slice covers its gap is fully caught up at each of its grants, and the next link looks
at what it sent only at grants of its own. So where cells share an epoch, the first link's wait is
the oldest that its last grant can be at one of the next link's.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from slotwheel.model import Flow
from slotwheel.verify.links import Hop


def burst_slots(flow: Flow, shaped_bits: int) -> int:
    return -(-flow.burst_bits // shaped_bits) - 1


def shaping_rates(flow: Flow, most_bits: int) -> Iterator[int]:
    """The least R for each length of the burst term, from the shortest term up."""
    while most_bits >= flow.rate_bits:
        least = max(flow.rate_bits, -(-flow.burst_bits // (burst_slots(flow, most_bits) + 1)))
        yield least
        most_bits = least - 1


def safe_bound(
    flow: Flow, hops: Sequence[Hop], sustained_bits: int, *, aligned: bool = False
) -> tuple[int, tuple[int, ...]]:
    """The best such bound, and its wait on each link. Every link sustains `sustained_bits`."""
    least_waits = [grants.gap for grants, _ in hops]
    if aligned:
        least_waits[:-1] = [own.oldest_at(onward) for (own, _), (onward, _) in pairwise(hops)]
    best: tuple[int, tuple[int, ...]] | None = None
    for shaped in shaping_rates(flow, sustained_bits):
        held = burst_slots(flow, shaped)
        if best is not None and held + sum(least_waits) >= best[0]:
            break
        waits = [
            least if slice_bits >= shaped * grants.gap else grants.worst_wait(slice_bits, shaped)
            for (grants, slice_bits), least in zip(hops, least_waits, strict=True)
        ]
        if best is None or held + sum(waits) < best[0]:
            best = held + sum(waits), tuple(waits)
    assert best is not None
    return best
