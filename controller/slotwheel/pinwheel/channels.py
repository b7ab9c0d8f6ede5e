"""Sharing channels among tasks by halving.

A channel recurs at least every `base` slots. A task whose gap is at least `base * 2**depth` needs
only every `2**depth`-th turn of one channel, and such shares pack without waste.
"""

from collections.abc import Sequence
from typing import NamedTuple


class Channels(NamedTuple):
    width: int  # how many channels take turns
    tasks: Sequence[int]
    depths: Sequence[int]  # rising

    @property
    def period(self) -> int:
        return self.width << self.depths[-1]

    def order(self) -> list[int | None]:
        """Whose turn it is, over one period of the channels' own slots."""
        deepest = self.depths[-1]
        order: list[int | None] = [None] * self.period
        used = 0
        for task, depth in zip(self.tasks, self.depths, strict=True):
            channel, part = divmod(used >> (deepest - depth), 1 << depth)
            # Reversing the bits turns a run of the channel into an evenly spaced comb.
            first_round = int(f"{part:0{depth}b}"[::-1], 2)
            comb = slice(channel + first_round * self.width, None, self.width << depth)
            order[comb] = [task] * (1 << (deepest - depth))
            used += 1 << (deepest - depth)
        return order


def share(width: int, tasks: Sequence[int], depths: Sequence[int]) -> Channels:
    """Spend the spare room on serving the rarest tasks more often, which shortens the period."""
    if len(tasks) <= width:
        return Channels(len(tasks), tasks, [0] * len(tasks))
    deepest = ((len(tasks) - 1) // width).bit_length()
    while deepest < depths[-1]:
        load = sum([1 << (deepest - depth) if depth < deepest else 1 for depth in depths])
        if load <= width << deepest:
            return Channels(width, tasks, [min(depth, deepest) for depth in depths])
        deepest += 1
    return Channels(width, tasks, depths)
