"""Offers are spelt exactly, so that an operator can paste them into a batch."""

from decimal import Decimal


def format_time(ns: int) -> str:
    return _spelt(ns, ("ns", "us", "ms", "s"))


def format_rate(bps: int) -> str:
    return _spelt(bps, ("bps", "kbps", "Mbps", "Gbps"))


def _spelt(amount: int, units: tuple[str, ...]) -> str:
    step = min((len(str(amount)) - 1) // 3, len(units) - 1)
    return f"{Decimal(amount).scaleb(-3 * step).normalize():f}{units[step]}"
