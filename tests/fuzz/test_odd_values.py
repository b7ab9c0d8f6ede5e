"""Sound files with a few words swapped, mostly for values that parsers tend to trip on."""

import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.fuzz.targets import SEEDS, attempt
from tests.support.properties import examples

WORD = re.compile(rb'"[^"\n]*"|[\w.+-]+')
ODD = [
    *(b"", b'""', b'" "', b"null", b"true", b"[]", b"{}", b"[[1]]", b'{"a": 1}', b"0", b"-1"),
    *(b"1e308", b"1e400", b"1e-400", b"9" * 60, b"NaN", b"Infinity", b"x" * 300, b'"\\ud800"'),
    *(b'"\\u0000"', b"*a", b"&a", b"<<", b"!x", "\u00b2".encode(), b"\xff", b'"a"', b"a", b"1Tbps"),
]


WORDS = sorted({word for own in SEEDS.values() for seed in own for word in WORD.findall(seed)})
UNITS = ("", "ms", "Mbps", "B", "%")
VALUES = st.one_of(
    st.sampled_from(ODD),
    st.sampled_from(ODD + WORDS),
    st.builds(lambda text: json.dumps(text).encode(), st.text(max_size=8)),
    st.builds(
        lambda number, unit: f"{number}{unit}".encode(),
        st.integers() | st.floats(),
        st.sampled_from(UNITS),
    ),
)


def spoiled(seed):
    spans = [word.span() for word in WORD.finditer(seed)]

    def swap(swaps):
        content = seed
        for (start, end), value in sorted(dict(swaps).items(), reverse=True):
            content = content[:start] + value + content[end:]
        return content

    return st.lists(st.tuples(st.sampled_from(spans), VALUES), min_size=1, max_size=3).map(swap)


@pytest.mark.parametrize("target", SEEDS)
def test_the_seeds_are_sound(target, recwarn):
    for seed in SEEDS[target]:
        assert target(seed) is None


@pytest.mark.parametrize("target", SEEDS)
def test_odd_values_are_read_or_refused(target):
    @examples(50 if target.__name__ == "sheet" else 150)
    @given(st.one_of(*map(spoiled, SEEDS[target])))
    def is_read_or_refused(content):
        attempt(target, content)

    is_read_or_refused()
