"""Searching one tree in passes of rising effort, for as long as its share of the work lasts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from slotwheel.planner.recursion.branch import Branch
from slotwheel.planner.recursion.effort import Effort, Exhausted, Meter
from slotwheel.planner.recursion.offers import Offer
from slotwheel.planner.recursion.sites import Site
from slotwheel.planner.recursion.state import ROUNDING

SKETCH = Effort(resolution=0, gap_growth=2)
_PRICED = Effort(resolution=0, gap_growth=1.5, price_tries=1, chains=3)
_COARSE = Effort(resolution=2, gap_growth=1.4, price_tries=2, chains=3)
_FINE = Effort(
    resolution=6,
    gap_growth=1.15,
    price_steps=2,
    price_tries=3,
    chains=6,
    searched_senders=7,
    search_steps=1500,
)
FINEST = Effort(
    resolution=64, price_steps=4, price_tries=4, chains=8, searched_senders=9, search_steps=200_000
)


@dataclass(frozen=True, slots=True)
class Method:
    beyond_paper: bool
    aligned: bool


def search_tree(tree: Site, method: Method, work: int, meter: Meter) -> Offer | None:
    best = None
    for offer in _passes(tree, method, work, meter, lambda effort: solve(tree, effort, meter)):
        if offer and (best is None or offer.worth > best.worth * (1 + ROUNDING)):
            best = offer
            if best.worth >= tree.worth * (1 - ROUNDING):
                break
    return best


def solve(tree: Site, effort: Effort, meter: Meter) -> Offer | None:
    return Branch(tree, effort, meter).offer(0, 0, 1, token_price(tree), 1 << 200)


def token_price(tree: Site) -> float:
    return 1e-9 * tree.worth / tree.rate_bits if tree.bursty else 0.0


def _passes(tree, method, work, meter, run: Callable[[Effort], Offer | None]) -> Iterator:
    meter.allow(None)
    yield run(SKETCH)
    meter.allow(work)
    try:
        for effort in [FINEST] if tree.unit else [_PRICED, _COARSE, _FINE, FINEST]:
            yield run(effort)
        if method.beyond_paper:
            yield run(replace(FINEST, beyond_paper=True, aligned=method.aligned))
    except Exhausted:
        return
