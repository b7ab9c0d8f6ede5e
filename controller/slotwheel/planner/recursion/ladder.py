"""The efforts of each method's passes, cheapest first."""

from dataclasses import dataclass, replace

from slotwheel.planner.recursion.effort import Effort


@dataclass(frozen=True, slots=True)
class Rung:
    effort: Effort
    # A pass is skipped if it has less work than this many times the pass before it used.
    growth: int


SKETCH = Effort(resolution=0, gap_growth=2)
_PRICED = Effort(resolution=0, gap_growth=1.5, price_tries=1, chains=3)
_COARSE = Effort(resolution=4, gap_growth=1.3, widest=1.6, price_tries=2, chains=3)
_FINE = Effort(
    resolution=8,
    gap_growth=1.2,
    widest=2,
    price_steps=2,
    price_tries=2,
    chains=4,
    searched_senders=7,
    search_steps=600,
)
FINEST = Effort(
    resolution=64,
    widest=10,
    price_steps=4,
    price_tries=4,
    chains=8,
    searched_senders=9,
    search_steps=100_000,
)

PAPER = (Rung(SKETCH, 0), Rung(_PRICED, 2), Rung(_COARSE, 4), Rung(_FINE, 4), Rung(FINEST, 3))


def beyond_paper(aligned: bool) -> tuple[Rung, ...]:
    def rung(effort: Effort, growth: int, aligned_devices: bool) -> Rung:
        wider = replace(effort, beyond_paper=True, aligned=aligned, aligned_devices=aligned_devices)
        return Rung(wider, growth)

    return (
        rung(_PRICED, 0, aligned_devices=False),
        rung(_COARSE, 4, aligned_devices=False),
        rung(_FINE, 8, aligned_devices=True),
        rung(FINEST, 3, aligned_devices=True),
    )
