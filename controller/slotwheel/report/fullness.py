"""The cells and links that rejections call full, so that the page can draw them so.

Load alone does not say it: under tight deadlines a cell is full when traffic takes half of its
airtime. A reason may name a link, its parent's cell and one more cell, where `Rejection.at` has
room for one node. So the names are read from the words that the page shows.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from slotwheel.model import Network, Rejection

_SAYS_FULL = re.compile(r"\bfull\b|too few idle slots|but not for the spare")
_CELL = re.compile("cell of ")
_END_OF_NAME = re.compile(r"[ :;,]|$")


class Full(NamedTuple):
    cells: set[str]
    # Each by its lower end.
    links: set[str]


def called_full(network: Network, rejected: Iterable[Rejection]) -> Full:
    full = Full(set(), set())
    for at, reason in {
        (each.at, each.reason) for each in rejected if each.kind == "lost_to_others"
    }:
        if at and at in network.by_id and _SAYS_FULL.search(reason):
            parent = network.by_id[at].parent
            if f"link {at} -> {parent} " in reason or f"link {parent} -> {at} " in reason:
                full.links.add(at)
            full.cells.update(_cells_named(network, reason))
    return full


def _cells_named(network: Network, reason: str) -> Iterator[str]:
    """A name may hold spaces, so the longest that is a node's is the one."""
    for found in _CELL.finditer(reason):
        rest = reason[found.end() :]
        names = (rest[: end.start()] for end in _END_OF_NAME.finditer(rest))
        yield from [name for name in names if name in network.by_id][-1:]
