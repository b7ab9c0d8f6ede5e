"""One queue, slot by slot: the reference for the closed forms in `verify` and `calculus`."""

PERIOD = 12


def random_offsets(rng, periods=(1, 2, 3, 4, 6, 12)):
    """A period that divides `PERIOD`, and some slots of it."""
    period = rng.choice(periods)
    return period, tuple(sorted(rng.sample(range(period), rng.randint(1, min(period, 4)))))


def service(period, offsets, slice_bits, start, end):
    return [slice_bits * (slot % period in offsets) for slot in range(start, end)]


def levels(offered, rate_bits, backlog=0):
    """What the queue holds in each slot before it sends, and what is left after the last."""
    held = []
    for bits in offered:
        held.append(backlog + rate_bits)
        backlog = max(0, held[-1] - bits)
    return held, backlog


def settled(period, offsets, slice_bits, rate_bits, slot=0):
    """The backlog as `slot` begins, on a link that keeps up."""
    return levels(service(period, offsets, slice_bits, slot - 3 * period, slot), rate_bits)[1]


def longest_wait(period, offsets, slice_bits, rate_bits, read_at=(1, (0,))):
    """In slots' worth, read only in those slots. None if the link cannot keep up."""
    if slice_bits * len(offsets) < rate_bits * period:
        return None
    held, _ = levels(service(period, offsets, slice_bits, -PERIOD, 2 * PERIOD), rate_bits)
    read = [bits for slot, bits in enumerate(held) if slot % read_at[0] in read_at[1]]
    return -(-max(read) // rate_bits)
