import pytest
from hypothesis import given
from hypothesis import strategies as st

from slotwheel.model import InputError, units


@pytest.mark.parametrize(
    ("kind", "amount", "spellings"),
    [
        ("time", 125_000, ["125us", "125 µs", "125\u03bcs", "0.125ms", "0,125 ms", "1.25e-4s"]),
        ("time", 125_000, [" 125\xa0US ", "+125 microseconds", "\uff11\uff12\uff15us", ".125ms"]),
        ("time", 5400 * 10**9, ["1.5h", "90min", "5 400 s", "5_400s", "5,400.0s", "5.400,0 s"]),
        ("rate", 1_500_000, ["1.5Mbps", "1,5 Mbit/s", "1500kbps", "1.5 mbps", "1,500,000bps"]),
        ("rate", 8_000_000, ["1MB/s", "1MBps", "8Mb/s", "8 MBIT/S", "1 megabyte/s", "8e6bps"]),
        ("size", 12_000, ["1500B", "1.5kB", "1500 bytes", "12kb", "12000 bit", "1500 octets"]),
        ("size", 8192, ["1KiB"]),
    ],
)
def test_spellings_of_one_amount(kind, amount, spellings):
    for text in spellings:
        assert units.parse(text, kind) == units.parse(text, kind, round_up=True) == amount, text


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("rate", "10", "as in 10Mbps"),
        ("time", "2.5", "as in 2.5ms"),
        ("rate", "1,500 Mbps", "ambiguous, as a comma may mark thousands or decimals"),
        ("rate", "10MBPS", "bits or bytes"),
        ("rate", "10Mb", "unit of size"),
        ("rate", "10Mpbs", "did you mean 'Mbps'"),
        ("rate", "-1Mbps", "negative"),
        ("rate", "\u22121 Mbps", "negative"),
        ("time", ".inf", "infinite"),
        ("time", "-Infinity ms", "infinite"),
        ("size", "NaN B", "NaN"),
        ("size", "1e999999999B", "exponent"),
        ("time", "1.2.3ms", "not a number"),
        ("time", "1 5ms", "not a number"),
        ("time", "10²ms", "not a unit"),
        ("time", "", "not a time"),
    ],
)
def test_refusals_name_the_cause(kind, text, cause):
    with pytest.raises(InputError, match=cause):
        units.parse(text, kind)


def test_only_what_is_left_over_is_rounded():
    assert units.parse_time("1.0000005ms") == 1_000_000
    assert units.parse_time("1.0000005ms", round_up=True) == 1_000_001
    # In floating point these products fall just below and just above a whole number.
    assert units.parse("4.1Mbps", "rate") == 4_100_000
    assert units.parse("8.3Mbps", "rate", round_up=True) == 8_300_000


@given(st.integers(0, 10**9), st.integers(0, 6))
def test_what_is_written_reads_back_exactly(digits, zeros):
    amount = digits * 10**zeros
    assert units.parse_time(units.format_time(amount)) == amount
    assert units.parse(units.format_rate(amount), "rate") == amount
    assert units.parse(units.format_size(amount), "size") == amount


def test_amounts_are_written_in_their_natural_unit():
    assert units.format_time(2_500_000) == "2.5ms"
    assert units.format_rate(333_000) == "333kbps"
    assert units.format_size(12_000) == "1500B"
