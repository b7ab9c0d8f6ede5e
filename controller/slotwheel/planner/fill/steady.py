"""One SLA's exact delay once its queues have settled, worked out at its links' grants alone."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwheel.model import Flow
from slotwheel.planner.fill.slots import Slots

_Numbers = NDArray[np.int64]


class _Sends(NamedTuple):
    """A link over one cycle. Totals are on a scale where the source has sent 0 before slot 0."""

    grants: _Numbers
    totals: _Numbers  # before each grant, and after the last

    def before(self, slots: _Numbers) -> _Numbers:
        return self.totals[self.grants.searchsorted(slots)]


def exact_delay(
    flow: Flow, route: Sequence[tuple[Slots, int]], cycle: int, within: int
) -> int | None:
    """None if it is above `within`. Every link must sustain the rate and repeat with `cycle`."""
    slots_in_play = cycle * (len(route) + 1) + within + 1
    if max(bits for _, bits in route) * slots_in_play + flow.burst_bits >= 2**62:
        return None
    links = list(_settled(flow.rate_bits, route, cycle))
    # At each delivery, the oldest bit is the first that the earlier ones left behind.
    grants, totals = links[-1]
    delay = int((grants - totals[:-1] // flow.rate_bits).max()) + 1
    if delay > within:
        return None
    if flow.burst_bits <= flow.rate_bits:
        return delay
    return _slowest_burst(flow, route, links, cycle, range(delay, within + 1))


def _settled(rate_bits: int, route: Sequence[tuple[Slots, int]], cycle: int) -> Iterator[_Sends]:
    """After a grant, a link has sent its slice more than before, or else all that it was given."""
    below: _Sends | None = None
    for slots, bits in route:
        grants = np.add.outer(np.arange(0, cycle, slots.length), slots.places).ravel()
        given = (grants + 1) * rate_bits if below is None else below.before(grants)
        offered = np.arange(1, len(grants) + 1) * bits
        least = np.minimum.accumulate(given - offered)
        # Its queue was last empty in this cycle or in the one before.
        unused = bits * len(grants) - rate_bits * cycle
        sent = offered + np.minimum(least, least[-1] + unused)
        below = _Sends(grants, np.concatenate((sent[-1:] - rate_bits * cycle, sent)))
        yield below


def _slowest_burst(
    flow: Flow,
    route: Sequence[tuple[Slots, int]],
    links: Sequence[_Sends],
    cycle: int,
    possible: range,
) -> int | None:
    """Each column follows its own case, in which the burst lands in that slot of the cycle."""
    starts = np.arange(cycle)
    source = starts * flow.rate_bits + flow.burst_bits
    sent = np.stack([source, *(link.before(starts) for link in links)])
    service = np.zeros((len(route), cycle), np.int64)
    for row, link, (_, bits) in zip(service, links, route, strict=True):
        row[link.grants] = bits
    service = np.tile(service, 2)
    for delay in range(1, possible.stop):
        now = (delay - 1) % cycle
        sent[1:] = np.minimum(sent[1:] + service[:, now : now + cycle], sent[:-1])
        if delay in possible and np.array_equal(sent[-1], source):
            return delay
    return None
