"""A safe delay bound that needs no replay.

Pass the SLA through an imagined shaper of R bits a slot, for any R from its rate up to what every
link sustains. The shaper holds a burst for ceil(burst / R) - 1 slots, and each link then adds at
most its worst wait at R. Real data is never behind shaped data, so the sum bounds its delay.

A link whose slice covers its gap is fully caught up at each of its grants, and the next link looks
at what it sent only at grants of its own. So where cells share an epoch, the first link's wait is
the oldest that its last grant can be at one of the next link's.
"""

from collections.abc import Iterator, Sequence
from operator import floordiv
from typing import NamedTuple

from slotwheel.verify.demand import OneWayDemand
from slotwheel.verify.links import GrantCycle


class RouteGrants(NamedTuple):
    """Links in the order in which data crosses them. SLAs differ on them only in their slices."""

    grants: tuple[GrantCycle, ...] = ()
    gaps: tuple[int, ...] = ()
    least_waits: tuple[int, ...] = ()  # those of slices that cover their gaps

    def fed_by(self, link: GrantCycle, *, aligned: bool) -> "RouteGrants":
        grants, gaps, waits = self
        wait = link.oldest_at(grants[0]) if aligned and grants and gaps[0] else link.gap
        return RouteGrants((link, *grants), (link.gap, *gaps), (wait, *waits))

    def feeding(self, link: GrantCycle, *, aligned: bool) -> "RouteGrants":
        grants, gaps, waits = self
        if aligned and grants and gaps[-1] and link.gap:
            waits = (*waits[:-1], grants[-1].oldest_at(link))
        return RouteGrants((*grants, link), (*gaps, link.gap), (*waits, link.gap))


def burst_slots(demand: OneWayDemand, shaped_bits: int) -> int:
    return -(-demand.burst_bits // shaped_bits) - 1


def shaping_rates(demand: OneWayDemand, most_bits: int) -> Iterator[int]:
    """The least R for each length of the burst term, from the shortest term up."""
    while most_bits >= demand.rate_bits:
        least = max(demand.rate_bits, -(-demand.burst_bits // (burst_slots(demand, most_bits) + 1)))
        yield least
        most_bits = least - 1


def safe_bound(
    demand: OneWayDemand, route: RouteGrants, slices: Sequence[int]
) -> tuple[int, tuple[int, ...]] | None:
    """The best such bound and its wait on each link, or None if some link cannot keep up."""
    links, gaps, least_waits = route
    if not all(gaps):
        return None
    floor = sum(least_waits)
    covered = min(map(floordiv, slices, gaps))
    if covered >= demand.burst_bits >= demand.rate_bits:
        return floor, least_waits  # Nothing is held back, and nothing waits for a second grant.
    best: tuple[int, tuple[int, ...]] | None = None
    for shaped in shaping_rates(demand, min(map(GrantCycle.sustained_bits, links, slices))):
        held = burst_slots(demand, shaped)
        if best is not None and held + floor >= best[0]:
            break
        waits = [
            least if bits >= shaped * link.gap else link.worst_wait(bits, shaped)
            for link, bits, least in zip(links, slices, least_waits, strict=True)
        ]
        if best is None or held + sum(waits) < best[0]:
            best = held + sum(waits), tuple(waits)
    return best
