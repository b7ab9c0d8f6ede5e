"""Each closed form for one link gives what a walk through its slots gives."""

import random

from slotwheel.verify.bound import RouteGrants, safe_bound
from slotwheel.verify.change.switches import steady_wait
from slotwheel.verify.demand import OneWayDemand
from slotwheel.verify.links import NO_GRANTS, GrantCycle, GrantIndex
from slotwheel.verify.queue import follow, highest_at, settled_backlog
from slotwheel.verify.replay import offered, run
from slotwheel.verify.structure import duplex_violation
from slotwheel.verify.timeline.life import life_bound, worst_wait
from slotwheel.verify.timeline.series import NEVER
from slotwheel.verify.timeline.spans import Life
from tests.support.queues import levels, longest_wait, random_offsets, service, settled

RATE = 7


def cases(count):
    """A generator of numbers, a link's slots, and a slice that about keeps up."""
    rng = random.Random(count)
    for _ in range(count):
        period, offsets = random_offsets(rng)
        yield (
            rng,
            (period, offsets),
            -(-RATE * period // len(offsets)) + rng.choice([-1, 0, 0, 1, 9]),
        )


def test_grants_have_their_least_period_and_know_their_latest_slot():
    for rng, (period, offsets), _ in cases(40):
        grants, slot = GrantCycle(period, offsets), rng.randrange(100)
        own = [at for at in range(-12, 120) if at % period in offsets]
        assert [at for at in range(-12, 120) if at % grants.period in grants.offsets] == own
        assert grants.latest(slot) == max(at for at in own if at <= slot)
    twice, once = (GrantIndex().read(("a", None, None) * times)["a"] for times in (2, 1))
    assert (
        (twice.period, twice.offsets, twice.gap) == (once.period, once.offsets, 3) == (3, (0,), 3)
    )
    never = GrantCycle(5, ())
    assert (never.period, never.gap, never.sustained_bits(9)) == (1, 0, 0)


def test_the_steady_wait_is_the_highest_level_where_the_queue_is_read():
    for rng, link, bits in cases(500):
        reader, hop = random_offsets(rng), (GrantCycle(*link), bits)
        assert steady_wait(hop, RATE) == longest_wait(*link, bits, RATE)
        assert steady_wait(hop, RATE, GrantCycle(*reader)) == longest_wait(
            *link, bits, RATE, reader
        )
        oldest, covered = hop[0].oldest_at(GrantCycle(*reader)), longest_wait(*link, 12, 1, reader)
        assert oldest == covered if len(reader[1]) == 1 else covered <= oldest <= hop[0].gap


def test_a_queue_is_followed_exactly_from_any_backlog():
    for rng, link, bits in cases(150):
        hop, reader = (GrantCycle(*link), bits), random_offsets(rng)
        backlog, start = rng.choice([0, 5, 60, 300]), rng.randrange(30)
        end = start + rng.choice([1, 2, 5, 13, 50, 170])
        held, left = levels(service(*link, bits, start, end), RATE, backlog)
        assert follow(hop, RATE, backlog, start, end) == (left, max(held))
        read = [each for slot, each in enumerate(held, start) if slot % reader[0] in reader[1]]
        assert highest_at(hop, RATE, backlog, start, end, GrantCycle(*reader)) == max(
            read, default=0
        )
        if hop[0].sustained_bits(bits) >= RATE:
            assert settled_backlog(hop, RATE, start) == settled(*link, bits, RATE, start)


def test_a_links_wait_over_a_life_covers_every_table_up_to_its_end():
    found = list(cases(90))
    for (rng, first, early), (_, second, late) in zip(found[::2], found[1::2], strict=True):
        slot, end, backlog = rng.randint(1, 40), rng.choice([None, 20, 45]), rng.choice([0, 30])
        sent = service(*first, early, 0, slot) + service(*second, late, slot, 100)
        wait = -(-max(levels(sent[:end], RATE, backlog)[0]) // RATE)
        is_endless = end is None and longest_wait(*second, late, RATE) is None
        changes = [(0, (GrantCycle(*first), early)), (slot, (GrantCycle(*second), late))]
        assert worst_wait(changes, RATE, backlog, end) == (None if is_endless else wait)


def test_the_safe_bound_is_the_best_over_every_shaping_rate():
    found = list(cases(600))
    for (rng, *one), (_, *two) in zip(found[::2], found[1::2], strict=True):
        demand, down = (
            OneWayDemand("x", "", "", False, RATE, rng.choice([7, 8, 40]), 0, 0),
            rng.random() < 0.5,
        )
        links = [(link, bits * rng.choice([1, 2, 8])) for link, bits in (one, two)]
        first, second = (GrantCycle(*link) for link, _ in links)
        route = RouteGrants().fed_by(second, aligned=False).fed_by(first, aligned=False)
        if down:
            route = RouteGrants().feeding(first, aligned=False).feeding(second, aligned=False)
        bounds = []
        for shaped in range(RATE, demand.burst_bits + 1):
            if None in (waits := [longest_wait(*link, bits, shaped) for link, bits in links]):
                break
            bounds.append(sum(waits) + (demand.burst_bits - 1) // shaped)
        safe = safe_bound(demand, route, [bits for _, bits in links])
        assert (safe and safe[0]) == min(bounds, default=None)
        changes = [[(0, (GrantCycle(*link), bits))] for link, bits in links]
        assert life_bound(Life(demand, (), 0, NEVER, NEVER, 0, opens=0, closes=NEVER), changes) == (
            safe and safe[0]
        )


def test_a_route_reads_the_same_waits_whichever_end_it_is_built_from():
    for rng, link, _ in cases(20):
        links = [
            GrantCycle(*link),
            *(GrantCycle(*random_offsets(rng, (4, 6, 12))) for _ in range(3)),
        ]
        down = up = RouteGrants()
        for first, last in zip(links, links[::-1], strict=True):
            down, up = down.feeding(first, aligned=True), up.fed_by(last, aligned=True)
        assert down == up


def test_a_life_that_ends_is_bounded_for_as_long_as_its_data_is_owed():
    demand, hop = (
        OneWayDemand("x", "", "", False, RATE, RATE, 5, 0),
        (GrantCycle(2, (0,)), 2 * RATE),
    )
    life = Life(demand, (), 0, 20, NEVER, 0, opens=0, closes=NEVER)
    assert life_bound(life, [[(0, hop), (25, (NO_GRANTS, 0))]]) == 2
    assert life_bound(life, [[(0, hop), (19, (NO_GRANTS, 0))]]) == 6


def test_half_duplex_clashes_in_just_the_slots_that_both_tables_use():
    rng = random.Random(0)
    for _ in range(300):
        own = tuple(rng.choice([None, None, "d"]) for _ in range(rng.randint(0, 6)))
        above = tuple(rng.choice([None, "other", "n"]) for _ in range(rng.randint(0, 6)))
        start = rng.randrange(20)
        end = rng.choice([None, start + rng.randint(1, 8)])
        slots = range(start, end or start + 30) if own and above else ()
        clashes = any(own[at % len(own)] and above[at % len(above)] == "n" for at in slots)
        assert bool(duplex_violation("n", own, above, start, end)) == clashes


def test_a_replay_does_not_wrap_whichever_amount_is_past_64_bits():
    def left(slice_bits, rate_bits, backlog):
        hops = [(GrantCycle(1, (0,)), slice_bits)]
        return run(offered(hops, 0, 9), 8, rate_bits, (backlog,)).after[0]

    for power in range(57, 66):
        huge = 2**power - 1
        assert left(huge, 1, 0) == left(huge, huge, 0) == 0
        assert left(1, huge, 0) == 8 * (huge - 1)
        assert left(1, 9, huge) == huge + 64
