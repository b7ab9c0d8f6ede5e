"""S_xy: round each gap down to x or y times a power of two.

The tasks of base x then fill `a` channels of gap x, the others `b` channels of gap y, and those
can be interleaved whenever a/x + b/y <= 1. Any task may take either base. Given effort enough, the
search is exact: it finds bases and an assignment whenever there are any.
"""

from collections.abc import Iterator
from functools import partial
from itertools import accumulate, cycle

from slotwheel.pinwheel.channels import Channels, share
from slotwheel.pinwheel.parts import Gaps, Turns, Wheel, WorkLimit


def two_base_wheels(gaps: Gaps, work: WorkLimit) -> Iterator[Wheel]:
    """A wheel for each pair of bases that works. One base alone comes first: it is shorter."""
    for x, y in _bases(gaps, work):
        if not work.spend(3 * len(gaps)):
            return
        if widths := _widths(gaps, x, y):
            work.spend(6 * len(gaps))
            yield _wheel(gaps, x, y, *widths)


def _bases(gaps: Gaps, work: WorkLimit) -> Iterator[tuple[int, int]]:
    """The pairs x < y that are worth trying.

    A base is best raised until some gap would round to a lower power, so it is a gap halved some
    number of times. And x, which the shortest gap can take, is best doubled until just below it.
    """
    shortest, longest = gaps[0], gaps[-1]
    octaves = longest.bit_length() - shortest.bit_length()
    seen: set[tuple[int, int]] = set()
    for first, second in _promising_pitches(gaps, work):
        for x_pitch, y_pitch in ((first, second), (second, first)):
            x = x_pitch >> octaves
            if x > shortest:
                x >>= 1
            work.spend(octaves + 2)
            # A y above every gap leaves x on its own.
            for y in (2 * longest, *[y_pitch >> shift for shift in range(octaves + 1, -1, -1)]):
                if y > x and (x, y) not in seen:
                    seen.add((x, y))
                    yield x, y


def _promising_pitches(gaps: Gaps, work: WorkLimit) -> Iterator[tuple[int, int]]:
    """The pairs that would work if bases and channels did not have to be whole.

    A gap's pitch is the gap doubled into the longest one's octave. Running sums over the pitches
    give a pair's density in constant time, and most pairs end here.
    """
    top = gaps[-1].bit_length()
    weights: dict[int, int] = {}
    for gap in gaps:
        shift = top - gap.bit_length()
        weights[gap << shift] = weights.get(gap << shift, 0) + (1 << shift)
    pitches = sorted(weights)
    below = [0, *accumulate([weights[pitch] for pitch in pitches])]
    total = below.pop()
    work.spend(3 * len(gaps))
    for pitch, under in zip(pitches, below, strict=True):
        if total + under <= pitch:
            yield pitch, pitch
    for low, (p, under) in enumerate(zip(pitches, below, strict=True)):
        if not work.spend(len(pitches) - low):
            return
        for high in range(low + 1, len(pitches)):
            q, between = pitches[high], below[high] - under
            if between * q + (total + under - between) * p <= p * q:
                yield p, q


def _widths(gaps: Gaps, x: int, y: int) -> tuple[int, int] | None:
    """How many channels each base takes, if they fit together.

    Each task starts on the base that rounds it least. Moving a whole channel's worth only adds
    density, so the one choice is x's last, partly filled channel: top it up from y, or empty it
    into y. Shares are powers of two, so the smallest tasks make up either amount exactly.
    """
    bits = gaps[-1].bit_length()
    whole = 2 << bits  # shifted by a quotient's bit length, this is a share in units of 2**-bits
    apart = (y // x).bit_length() - 1
    only_x = on_x = on_y = 0
    for gap in gaps:
        x_level, y_level = (gap // x).bit_length(), (gap // y).bit_length()
        if not y_level:
            only_x += whole >> x_level
        elif y_level + apart == x_level:
            on_y += whole >> y_level
        else:
            on_x += whole >> x_level
    on_x += only_x

    a = -(-on_x >> bits)
    b = max(0, -((((a << bits) - on_x << apart) - on_y) >> bits))
    if a * y + b * x <= x * y:
        return a, b
    a = on_x >> bits
    b = -(-(on_y + (on_x - (a << bits) << apart + 1)) >> bits)
    if only_x <= a << bits and a * y + b * x <= x * y:
        return a, b
    return None


def _wheel(gaps: Gaps, x: int, y: int, a: int, b: int) -> Wheel:
    bits = gaps[-1].bit_length()
    apart = (y // x).bit_length() - 1
    room = [a << bits, b << bits]
    tasks: tuple[list[int], list[int]] = ([], [])
    depths: tuple[list[int], list[int]] = ([], [])
    for task, gap in enumerate(gaps):
        depth = ((gap // x).bit_length() - 1, (gap // y).bit_length() - 1)
        side = int(gap >= y and depth[1] + apart == depth[0])
        if not room[side]:
            side = 1 - side
        room[side] -= 1 << (bits - depth[side])
        tasks[side].append(task)
        depths[side].append(depth[side])
    groups = [share(*group) for group in zip((a, b), tasks, depths, strict=True) if group[1]]
    if len(groups) == 1:
        return Wheel(groups[0].period, lambda: cycle(groups[0].order()))
    first, second = groups
    # The shortest table of whole periods that gives x at least a/x of its slots, and y b/y.
    first_periods, second_periods = _simplest_between(
        (first.width * second.period, (x - first.width) * first.period),
        ((y - second.width) * second.period, second.width * first.period),
    )
    first_slots = first_periods * first.period
    slots = first_slots + second_periods * second.period
    return Wheel(slots, partial(_interleave, first, second, first_slots, slots))


def _simplest_between(low: tuple[int, int], high: tuple[int, int]) -> tuple[int, int]:
    """The fraction with the least terms from `low` to `high`, by continued fractions."""
    whole = -(-low[0] // low[1])
    if whole * high[1] <= high[0]:
        return whole, 1
    whole -= 1
    top, bottom = _simplest_between(
        (high[1], high[0] - whole * high[1]), (low[1], low[0] - whole * low[1])
    )
    return whole * top + bottom, top


def _interleave(first: Channels, second: Channels, first_slots: int, slots: int) -> Turns:
    """Spread evenly, any n slots in a row give each side its share of n, rounded down."""
    first_turns, second_turns = cycle(first.order()), cycle(second.order())
    for slot in cycle(range(slots)):
        yield next(first_turns if slot * first_slots % slots < first_slots else second_turns)
