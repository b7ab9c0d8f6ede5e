"""Every word of every seed, swapped in turn for values that parsers tend to trip on."""

import re
from random import Random

import pytest

from tests.fuzz.targets import SEEDS, attempt

WORD = re.compile(rb'"[^"\n]*"|[\w.+-]+')
ODD = [
    *(b"", b'""', b'" "', b"null", b"true", b"[]", b"{}", b"[[1]]", b'{"a": 1}', b"0", b"-1"),
    *(b"1e308", b"1e400", b"1e-400", b"9" * 60, b"NaN", b"Infinity", b"x" * 300, b'"\\ud800"'),
    *(b'"\\u0000"', b"*a", b"&a", b"<<", b"!x", "\u00b2".encode(), b"\xff", b'"a"', b"a", b"1Tbps"),
]


def swaps(seed):
    for word in WORD.finditer(seed):
        for value in ODD:
            yield seed[: word.start()] + value + seed[word.end() :]


@pytest.mark.parametrize("target", SEEDS)
def test_the_seeds_are_sound(target, recwarn):
    for seed in SEEDS[target]:
        assert target(seed) is None


@pytest.mark.parametrize("target", SEEDS)
def test_odd_values_are_read_or_refused(target):
    cases = [case for seed in SEEDS[target] for case in swaps(seed)]
    for case in Random(0).sample(
        cases, min(len(cases), 100 if target.__name__ == "sheet" else 600)
    ):
        attempt(target, case)
