"""The IP prefixes that choose an SLA's packets.

The longest prefix wins, so one SLA's may lie within another's. No two SLAs may have the same one.
"""

from collections.abc import Iterable, Iterator
from ipaddress import IPv4Network, IPv6Network, ip_network

from slotwheel.model.errors import Problem
from slotwheel.model.limits import MAX_ADDRESSES


def prefix_of(text: str) -> IPv4Network | IPv6Network:
    """An address alone is its own prefix. Raises ValueError for anything else."""
    if not isinstance(text, str) or "%" in text:
        raise ValueError(f"{text!r} is not an IP address or prefix")
    return ip_network(text)


def address_problems(owners: Iterable[tuple[str, tuple[str, ...]]]) -> Iterator[Problem]:
    """`owners` are SLA ids, each with its addresses."""
    first: dict[IPv4Network | IPv6Network, str] = {}
    for name, addresses in owners:
        if not isinstance(addresses, tuple) or len(addresses) > MAX_ADDRESSES:
            message = f"SLA {name!r} may have a tuple of up to {MAX_ADDRESSES} addresses"
            yield Problem(message, "addresses", name)
            continue
        for text in addresses:
            try:
                owner = first.setdefault(prefix_of(text), name)
            except ValueError as error:
                yield Problem(f"{str(error)[:200]} (in {name!r})", "addresses", name)
            else:
                if owner != name:
                    yield Problem(
                        f"SLAs {owner!r} and {name!r} both have {text}", "addresses", name
                    )
