"""Random lives with everything in play, each judged from its history alone."""

from collections import Counter

import pytest

import slotwheel
from tests.support.full_histories import full_history


def assert_histories_hold(seeds):
    seen = Counter()
    for seed in seeds:
        virtual, counts = full_history(seed)
        proof = slotwheel.verify(virtual.timeline())
        assert proof.ok, (seed, proof.violations)
        seen.update(counts)
    assert len(seen) == 6 and all(seen.values()), seen


def test_no_promise_is_broken():
    assert_histories_hold([0, 2, 23, 27])


@pytest.mark.system
def test_no_promise_is_broken_in_more_lives():
    assert_histories_hold(range(100, 112))


@pytest.mark.long
@pytest.mark.parametrize("first", [112, 156])
def test_no_promise_is_broken_in_many_more_lives(first):
    assert_histories_hold(range(first, first + 44))
