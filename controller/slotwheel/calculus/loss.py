"""What lost grants cost an SLA: a part of its reserved rate, and some time.

Each grant of a link fails with probability p, and its data goes again at the next. A link with a
wait of A slots sends at most R A bits of a steady rate R in one grant, so a failure costs no more
than that. By Chernoff's bound, for any t > 0 the link then serves like a lossless one at the rate

    -ln(p + (1 - p) exp(-t R A)) / (t A),

except that it falls k bits further behind with a probability of exp(-t k). A larger t gives up more
rate and needs less time. So a route offers a choice. With waits of 6, 5 and 4, 1% loss on each link
and an error rate of 1e-4, an SLA can count on 90% of R for 31 more slots, or on 38% for 17.

Where the busy period starts on the first lossy link costs nothing, by Doob's inequality. On each
later one, the bound adds up every length that it could have. docs/guarantee.md has the argument.
"""

from functools import lru_cache
from math import ceil, exp, expm1, log
from typing import NamedTuple

# The values of t R A that are tried, for the longest wait A.
_EXPONENTS = (*(1.1**power for power in range(-12, 25)), 12, 15, 20, 30, 60)
# By how much a later link outruns the rate that is counted on, in the same measure.
_MARGINS = (0.02, 0.1, 0.4)
# The other half is for what lingers from earlier tables.
_SHARE_OF_ERROR_RATE = 0.5
PARTS = 1 << 16


class Loss(NamedTuple):
    """One direction of a route. `shares` are of each link's grants, the device's first."""

    shares: tuple[float, ...]
    error_rate: float
    down: bool


class Allowance(NamedTuple):
    """So many `PARTS` of the reserved rate can be counted on, so many slots later."""

    parts: int
    slots: int


@lru_cache(maxsize=1 << 15)
def allowances(loss: Loss, waits: tuple[int, ...]) -> tuple[Allowance, ...]:
    """The choices for a route, the most rate first. Each is rounded toward safety."""
    links = [(share, max(1, wait)) for share, wait in zip(loss.shares, waits, strict=True) if share]
    first, *later = links[::-1] if loss.down else links
    longest = max([wait for _, wait in links])
    wanted = -log(loss.error_rate * _SHARE_OF_ERROR_RATE)
    found = []
    for exponent in _EXPONENTS:
        t = exponent / longest
        most = _effective_share(*first, t)
        others = [_effective_share(*link, t) for link in later]
        slowest = min(others, default=2.0)
        for share in {min(most, slowest - margin / exponent) for margin in _MARGINS}:
            if (parts := int(share * PARTS) - 1) > 0:
                share = parts / PARTS
                lengths = sum([-log(-expm1(-t * (each - share))) for each in others])
                found.append((-parts, ceil((wanted + lengths) / (t * share))))
    best: list[Allowance] = []
    for parts, slots in sorted(found):
        if not best or slots < best[-1].slots:
            best.append(Allowance(-parts, slots))
    return tuple(best)


def _effective_share(share: float, wait: int, t: float) -> float:
    return -log(share + (1 - share) * exp(-t * wait)) / (t * wait)
