"""Gap vectors, and a check of tables that shares no code with the solver."""

from fractions import Fraction
from math import ceil, lcm

from tests.support.cases import CASES


def meets(gaps, table):
    """Whether the repeating table serves every task within its gap."""
    last = {task: slot - len(table) for slot, task in enumerate(table)}
    if set(last) - {None} != set(range(len(gaps))):
        return False
    for slot, task in enumerate(table):
        if task is not None and slot - last[task] > gaps[task]:
            return False
        last[task] = slot
    return True


def five_sixths():
    lines = (CASES / "five-sixths.txt").read_text().splitlines()
    return [tuple(map(int, line.split())) for line in lines]


def paper_vector(rng, tasks):
    """The paper's sampling: gaps uniform on 2 to 3M - 1, density above 0.7 and at most 1."""
    while True:
        gaps = tuple(sorted(rng.choices(range(2, 3 * tasks), k=tasks)))
        if 0.7 < sum(1 / gap for gap in gaps) < 1.001 and Fraction(7, 10) < density(gaps) <= 1:
            return gaps


def near_five_sixths(rng):
    """A vector whose last gap is the shortest that keeps its density within 5/6.

    Half start with a few very short gaps, which is where IS fails. Uneven shares give gaps of
    millions, and one vector in twenty has up to 300 tasks.
    """
    tasks = rng.randint(*rng.choices([(3, 12), (13, 40), (41, 300)], [70, 25, 5])[0])
    unevenness = rng.choice((1, 1, 2, 4))
    while True:
        gaps = rng.choices(range(2, 9), k=rng.choice((0, 0, 0, 2, 3, 4)))[: tasks - 1]
        if (room := 0.83 - sum(1 / gap for gap in gaps)) <= 0:
            continue
        shares = [rng.expovariate(1) ** unevenness + 1e-9 for _ in range(tasks - 1 - len(gaps))]
        total = sum(shares)
        gaps += [max(2, round(total / share / room)) for share in shares]
        if 0 < (left := Fraction(5, 6) - density(gaps)) < 0.1:
            return tuple(sorted([*gaps, ceil(1 / left)]))


def density(gaps):
    period = lcm(*gaps)
    return Fraction(sum(period // gap for gap in gaps), period)
