"""Between the model's whole numbers and a plan: weights going in, and tables coming out."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from math import gcd, lcm

from slotwheel.model import Flow
from slotwheel.pinwheel import schedule

# Every gap up to here is on offer. Beyond, they come in steps of 6%.
EVERY_GAP_UP_TO = 64
_HEAVIEST = 10**9


def weights(flows: Iterable[Flow]) -> dict[float, int]:
    """Each utility as a whole number: in exact proportion if they allow, and never zero."""
    exact = {utility: Fraction(str(utility)) for utility in {flow.utility for flow in flows}}
    top = max(exact.values(), default=Fraction())
    if not top:
        return dict.fromkeys(exact, 1)
    unit = Fraction(
        gcd(*(value.numerator for value in exact.values())),
        lcm(*(value.denominator for value in exact.values())),
    )
    if 0 in exact or top / unit > _HEAVIEST:
        unit = top / _HEAVIEST
    return {utility: max(1, round(value / unit)) for utility, value in exact.items()}


def table_for(gaps: Mapping[str, int], max_slots: int) -> list[str]:
    """IS's table. If that is over the limit, senders are left out, last first, until it is not."""
    names = list(gaps)
    while names:
        verdict = schedule([gaps[name] for name in names], "is", max_slots=max_slots)
        if verdict.table is not None:
            return [names[task] for task in verdict.table if task is not None]
        del names[-1 - len(names) // 16 :]
    return []
