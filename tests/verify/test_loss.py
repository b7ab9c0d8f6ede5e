"""The bound on the late share, against a simulation and against a plainer form of the bound."""

import random
from dataclasses import replace
from decimal import Decimal
from itertools import product
from math import exp, log, prod

import pytest

from slotwheel.model import Cell, Flow, Network, Node, ProofError, Sla
from slotwheel.model.live import Change, Live, Promise, Reservation, Step
from slotwheel.verify import prove, verify_cells
from slotwheel.verify.links import GrantCycle
from slotwheel.verify.loss import Pipe, _exponent, tail
from slotwheel.verify.proof import Delay, worse
from tests.support.lossy import simulated_delays

SECOND = 10**9
LINKS = (("x", "ap"), ("ap", "relay"), ("relay", "root"))
ROUTE = ("ap", "relay", "root")


def chain(access, lower, upper):
    nodes = (
        Node("root"),
        Node("relay", "root", capacity_bps=10**5, loss=upper),
        Node("ap", "relay", capacity_bps=10**5, access_capacity_bps=10**5, loss=lower),
    )
    return Network(slot_ns=SECOND, nodes=nodes, loss=access)


def sla_of(rate, burst, deadline, error_rate, down=False):
    way = ("downlink_rate_bps", "downlink_burst_bits") if down else ("rate_bps", "burst_bits")
    traffic = dict(zip(way, (rate, burst), strict=True))
    return Sla("x", "ap", deadline_ns=deadline * SECOND, error_rate=error_rate, **traffic)


def cells_of(links, down=False):
    cells = []
    for (peer, parent), (table, bits, _) in zip(LINKS, links, strict=True):
        slices = {"downlink_slices" if down else "slices": {peer: {"x": bits}}}
        cells.append(Cell(parent, tuple(peer if own else None for own in table), **slices))
    return cells


def proof_of(links, *terms, down=False):
    network = chain(*(loss for _, _, loss in links))
    return verify_cells(network, [sla_of(*terms, down)], cells_of(links, down))


def every(gap, bits, loss):
    return [1] + [0] * (gap - 1), bits, loss


def random_links(rng, rate):
    links = []
    for loss in rng.sample([0, 0, 0.02, 0.05, 0.1, 0.3], 3):
        length = rng.randint(1, 8)
        own = rng.sample(range(length), rng.randint(1, min(3, length)))
        bits = int(rate * length / len(own) / (1 - loss) * rng.choice([1.05, 1.2, 1.5, 3])) + 1
        links.append(([slot in own for slot in range(length)], bits, loss))
    return links


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_is_never_below_the_simulation(seed):
    rng = random.Random(seed)
    burst, down = rng.choice([20, 20, 60, 200]), rng.random() < 0.5
    links = random_links(rng, 20)
    delays = simulated_delays(links[::-1] if down else links, 20, burst, 200_000, seed)
    for error_rate in (0.2, 0.01):
        slots = proof_of(links, 20, burst, 3000, error_rate, down=down).delays["x"].slots
        proof = proof_of(links, 20, burst, slots, error_rate, down=down)
        assert (delays > slots).mean() <= proof.delays["x"].late_share <= error_rate


def test_on_one_lossy_link_the_bound_is_close_to_the_simulation():
    links = [every(1, 1000, 0), every(4, 60, 0.1), every(1, 1000, 0)]
    delays = simulated_delays(links, 10, 10, 500_000, 0)
    for deadline in (10, 14, 18):
        share = proof_of(links, 10, 10, deadline, 0.5).delays["x"].late_share
        assert share / 8 < (delays > deadline).mean() < share


def test_a_plan_that_ignores_loss_fails_and_is_late():
    links = [every(gap, 10 * gap, 0.01) for gap in (6, 5, 4)]
    assert proof_of([(table, bits, 0) for table, bits, _ in links], 10, 10, 15, 1e-3).ok
    (violation,) = proof_of(links, 10, 10, 15, 1e-3).violations
    assert (violation.kind, violation.sla) == ("loss", "x")
    assert "any share of the data of SLA 'x' late, and its error rate is 0.001" in violation.message
    assert (simulated_delays(links, 10, 10, 50_000, 0) > 15).mean() > 0.5


def test_the_delay_shown_is_the_least_deadline_that_is_proven():
    links = [every(gap, 20 * gap, 0.01) for gap in (6, 5, 4)]
    delay = proof_of(links, 10, 10, 100, 1e-3).delays["x"]
    assert (delay.slots, delay.exact) == (29, False)
    assert proof_of(links, 10, 10, 29, 1e-3).ok
    assert [each.kind for each in proof_of(links, 10, 10, 28, 1e-3).violations] == ["loss"]
    assert [each.kind for each in proof_of(links, 10, 10, 12, 1e-3).violations] == ["late"]


def plain_bound(rate, burst, deadline, pipes):
    """The formula at the top of `loss`, at the best point of a grid."""
    spare = deadline + 1 - sum(pipe.wait_slots for pipe in pipes)
    best = 1
    for t in (1.08**power / 2000 for power in range(110)):
        first, *later = (
            -log(p + (1 - p) * exp(-t * piece)) * bits / piece for p, bits, _, piece in pipes if p
        )
        most = min(first / t, *(g / t for g in later), *(pipe.rate_bits for pipe in pipes))
        for x in (rate + (most - rate) * part / 40 for part in range(40 + (not later))):
            if most > rate and x * spare >= burst:
                series = prod(1 / (1 - exp(t * x - g)) for g in later)
                best = min(best, exp(-t * (x * spare - burst + 1)) * series)
    return best


@pytest.mark.parametrize("seed", range(25))
def test_the_search_finds_the_formulas_least_value(seed):
    rng = random.Random(seed)
    rate, waits = rng.choice([13, 20, 40]), rng.choices(range(1, 9), k=3)
    losses = rng.sample([0, 0, 0.01, 0.01, 0.1], 3)
    pipes = tuple(Pipe(p, rate, wait, rate * wait) for p, wait in zip(losses, waits, strict=True))
    terms = 10, rng.choice([10, 100]), sum(waits) + rng.choice([0, 12, 30]), pipes
    plain = log(plain_bound(*terms))
    assert 1.04 * plain - 0.1 <= tail(*terms).log_share <= plain + 1e-3


@pytest.mark.parametrize("seed", range(25))
def test_a_plan_passes_if_any_reservation_on_its_tables_would(seed):
    links = random_links(random.Random(seed), 8)
    hops = [
        (GrantCycle(len(table), tuple(slot for slot, own in enumerate(table) if own)), bits, loss)
        for table, bits, loss in links
    ]
    most = min(grants.sustained_bits(bits) for grants, bits, _ in hops)
    for rate, deadline in product(range(8, most + 1), (25, 60)):
        waits = [(loss, grants.worst_wait(bits, rate)) for grants, bits, loss in hops]
        share = tail(8, 8, deadline, tuple(Pipe(p, rate, a, rate * a) for p, a in waits)).share
        assert share > 0.4 or proof_of(links, 8, 8, deadline, share * 1.01).ok


def test_the_bound_counts_every_bit_of_the_burst_and_is_rounded_up():
    pipes = (Pipe(0.1, 2, 1, 2),)
    assert tail(1, 3, 5, pipes).log_share == pytest.approx(
        log(plain_bound(1, 3, 5, pipes)), abs=0.3
    )
    found = tail(1, 1, 5, pipes)
    assert 0 < found.log_share + 5 * found.decay < 1e-5


@pytest.mark.parametrize(("loss", "t"), [(0.1, 1e-12), (1e-15, 99.0)])
def test_the_exponent_keeps_its_digits_at_both_extremes(loss, t):
    exact = -(Decimal(loss) + (1 - Decimal(loss)) * Decimal(-t).exp()).ln()
    assert _exponent(Pipe(loss, 1, 1, 1), t) == pytest.approx(float(exact), rel=1e-12, abs=0)


LOSSY = chain(0.01, 0.01, 0.01)
FLOW = Flow("x", "ap", "x", 10, 10, 40, 10**5, error_rate=1e-3)
CELLS = {cell.parent: cell for cell in cells_of([every(gap, 30 * gap, 0) for gap in (6, 5, 4)])}


def promised(rate=20, budgets=(6, 5, 4), lag=0, **terms):
    return Promise(replace(FLOW, **terms), ROUTE, Reservation(rate, budgets, lag))


def admit(promise, before=None, pause=0, network=LOSSY):
    live = Live(CELLS, {"x": before} if before else {})
    change = Change(admitted={"x": promise}, pauses={"x": pause})
    prove(network, live, change, [sla_of(10, 10, 100, 1e-3)])


def step(before, after, wait_slots=0, network=LOSSY, cells=CELLS):
    change = Change(steps=(Step(switches=(), promises={"x": after}, wait_slots=wait_slots),))
    prove(network, Live(cells, {"x": before}), change, [sla_of(10, 10, 40, 1e-3)])


def test_a_promise_meets_its_error_rate_when_it_is_made_and_at_every_step():
    admit(promised(deadline_slots=29))
    admit(promised(lag=11))
    for short in (promised(deadline_slots=28), promised(rate=11), promised(lag=12)):
        with pytest.raises(ProofError, match="lost grants"):
            admit(short)
    with pytest.raises(ProofError, match="lost grants"):
        step(promised(), promised(budgets=(16, 5, 4)))
    for eased in (promised(error_rate=0.1), promised(deadline_slots=41)):
        with pytest.raises(ProofError, match="promised less"):
            step(promised(), eased)


def test_a_promise_is_judged_in_its_own_direction_of_travel():
    # The link that is crossed first has no series, so it matters which that is.
    flow = replace(FLOW, downlink_rate_bits=10, downlink_burst_bits=10, downlink_bits=10**5)
    cells = {parent: replace(cell, downlink_slices=cell.slices) for parent, cell in CELLS.items()}
    own, network = Reservation(20, (6, 5, 4)), chain(0.1, 0, 0.01)
    pipes = (Pipe(0.1, 20, 6, 120), Pipe(0, 20, 5, 100), Pipe(0.01, 20, 4, 80))
    up, down = (tail(10, 10, 40, way).share for way in (pipes, pipes[::-1]))
    assert down > 1.1 * up

    def admit_at(error_rate):
        sla = replace(sla_of(10, 10, 40, error_rate), downlink_rate_bps=10)
        promise = Promise(replace(flow, error_rate=error_rate), ROUTE, own, own)
        prove(network, Live(cells), Change(admitted={"x": promise}), [sla])

    admit_at(down)
    with pytest.raises(ProofError, match="may make up to"):
        admit_at(down * 0.99)


def test_slas_on_like_tables_each_have_their_own_bound():
    cells = [
        replace(
            cell, slices={peer: {"x": own["x"], "y": own["x"]} for peer, own in cell.slices.items()}
        )
        for cell in CELLS.values()
    ]
    first = sla_of(10, 10, 40, 1e-3)
    for terms in ({"deadline_ns": 20 * SECOND}, {"rate_bps": 29}, {"burst_bits": 600}):
        proof = verify_cells(LOSSY, [first, replace(first, id="y", device="x", **terms)], cells)
        assert [(each.kind, each.sla) for each in proof.violations] == [("loss", "y")]


def test_a_reload_that_adds_loss_is_proven_again_though_no_cell_switches():
    live, slas = Live(CELLS, {"x": promised(rate=10)}), [sla_of(10, 10, 40, 1e-3)]
    prove(chain(0, 0, 0), live, Change(), slas, reloaded=True)
    with pytest.raises(ProofError, match="lost grants"):
        prove(LOSSY, live, Change(), slas, reloaded=True)
    pinned = Live(CELLS, {"x": Promise(FLOW, ROUTE, pinned_delay_slots=15)})
    with pytest.raises(ProofError, match="nothing reserved for lost grants"):
        prove(LOSSY, pinned, Change(), slas, reloaded=True)


def test_a_lossy_route_cannot_rest_on_aligned_waits():
    cells = {
        cell.parent: cell for cell in cells_of([every(4, 120, 0), *[([0, 1, 0, 0], 120, 0)] * 2])
    }
    change, slas = Change(admitted={"x": promised(budgets=(1, 4, 4))}), [sla_of(10, 10, 40, 1e-3)]
    prove(chain(0, 0, 0), Live(cells), change, slas)
    with pytest.raises(ProofError, match="could wait 4 slots"):
        prove(chain(0, 0, 0.01), Live(cells), change, slas)


def test_a_budget_falls_only_after_the_mean_surplus_has_cleared_a_deadlines_data():
    # 410 bits at a surplus of 19.7 a slot. With no loss, 5 + 2 slots would do.
    step(promised(budgets=(6, 5, 5)), promised(), wait_slots=20)
    with pytest.raises(ProofError, match="forgets data"):
        step(promised(budgets=(6, 5, 5)), promised(), wait_slots=19)
    # The first link loses nothing, so its surplus is exactly 20. That must more than clear 400.
    cells = cells_of([every(6, 180, 0), every(5, 999, 0), every(4, 999, 0)])
    before, after = promised(budgets=(6, 5, 5), deadline_slots=39), promised(deadline_slots=39)
    exact = {"network": chain(0, 0.01, 0.01), "cells": {cell.parent: cell for cell in cells}}
    step(before, after, 20, **exact)
    with pytest.raises(ProofError, match="forgets data"):
        step(before, after, 19, **exact)
    step(promised(), promised(budgets=(6, 5, 5)))


def test_new_terms_wait_until_the_old_data_has_had_its_retries():
    old = promised()
    new = replace(promised(deadline_slots=100), replaced=(old,))
    admit(new, old, pause=29)
    admit(replace(promised(deadline_slots=100, lag=29), replaced=(old,)), old)
    with pytest.raises(ProofError, match="too soon"):
        admit(new, old, pause=28)


def test_the_mean_surplus_is_what_lost_grants_leave():
    # A tenth of 30 bits a slot is lost, so 410 bits go at a surplus of 17.
    before, after = promised(30, (6, 5, 5), error_rate=0.1), promised(30, error_rate=0.1)
    cells = cells_of([every(gap, 30 * gap, 0) for gap in (6, 5)] + [every(4, 999, 0)])
    lossy = {"network": chain(0.1, 0, 0), "cells": {cell.parent: cell for cell in cells}}
    step(before, after, 24, **lossy)
    with pytest.raises(ProofError, match="forgets data"):
        step(before, after, 23, **lossy)


@pytest.mark.parametrize("down", [False, True])
def test_a_plan_charges_each_loss_to_its_own_link(down):
    def is_proven(first, last):
        links = [every(1, 11, first), every(1, 99, 0), every(1, 99, last)]
        return proof_of(links, 10, 10, 200, 1e-3, down=down).ok

    assert is_proven(0, 0.1)
    assert not is_proven(0.1, 0)


def test_a_lossy_link_that_cannot_keep_up_is_unstable():
    (violation,) = proof_of(
        [every(1, bits, 0.1) for bits in (9, 99, 99)], 10, 10, 30, 0.1
    ).violations
    assert violation.kind == "unstable"
    assert "'x' -> 'ap' grows without end" in violation.message


def test_the_worse_of_two_delays_has_the_longer_wait_and_the_larger_share():
    slow, often, endless = Delay(9, False, (), 0.1), Delay(5, False, (), 0.2), Delay(None, True)
    assert worse(slow, often) == worse(often, slow) == replace(slow, late_share=0.2)
    assert worse(slow, endless).slots is worse(endless, slow).slots is None
