"""The efforts of each method's passes, cheapest first."""

from dataclasses import dataclass, replace

from slotwheel.admission.search.effort import Effort


@dataclass(frozen=True, slots=True)
class Level:
    effort: Effort
    # A pass is not begun with less work than this for each group, or than this many times what
    # the pass before it took. With neither, it is run whatever it takes.
    least_work: int = 0
    growth: int = 0


_FIRST_PASS = Effort(resolution=0, gap_growth=2, longest_stride=4)
_PRICED = Effort(resolution=0, gap_growth=1.5, price_tries=1, chains=3)
_COARSE = Effort(resolution=6, gap_growth=1.3, widest=1.7, price_steps=2, price_tries=3, chains=3)
_FINE = Effort(
    resolution=12,
    gap_growth=1.2,
    widest=2.5,
    price_steps=2,
    price_tries=4,
    chains=5,
    searched_senders=7,
    search_steps=500,
    aligned_senders=10,
)
FINEST = Effort(
    resolution=64,
    widest=10,
    price_steps=4,
    price_tries=4,
    chains=8,
    searched_senders=12,
    search_steps=100_000,
    aligned_senders=16,
)

PAPER: tuple[Level, ...] = (
    Level(_FIRST_PASS),
    Level(_PRICED, least_work=40, growth=3),
    Level(_COARSE, least_work=100, growth=5),
    Level(_FINE, least_work=200, growth=5),
    Level(FINEST, least_work=200, growth=2),
)


def beyond_paper(aligned: bool) -> tuple[Level, ...]:
    """Weighted cells first. Strides multiply the states, so aligned cells come later."""

    def widened(effort: Effort, aligned: bool = aligned) -> Effort:
        return replace(effort, beyond_paper=True, aligned=aligned)

    return (
        Level(widened(_PRICED, aligned=False), least_work=60),
        Level(widened(_COARSE, aligned=False), least_work=120, growth=5),
        Level(widened(_COARSE), least_work=150, growth=6),
        Level(widened(_FINE), least_work=300, growth=3),
        Level(widened(FINEST), least_work=300, growth=2),
    )
