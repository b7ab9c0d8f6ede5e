"""The multiple-choice knapsack, greedily: one option or none from each sender's menu."""

from collections.abc import Sequence
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Knapsack(Generic[Item]):
    """A menu lists (size, value, item) by rising size. All copies of a sender take one option."""

    def __init__(
        self, menus: Sequence[Sequence[tuple[float, float, Item]]], copies: Sequence[int]
    ) -> None:
        self._menus = menus
        self._copies = copies
        # Steps along each menu's upper hull, steepest first: minus the slope, sender, option.
        self._steps: list[tuple[float, int, int]] = []
        for sender, menu in enumerate(menus):
            if len(menu) == 1:
                self._steps.append((-menu[0][1] / menu[0][0], sender, 0))
            else:
                self._steps += _hull_steps(sender, menu)
        self._steps.sort()

    def fill(self, room: float) -> tuple[float, float, list[tuple[Item, int]]]:
        """The value, the value per size where room ran out, and the items with their copies."""
        menus = self._menus
        chosen: dict[int, tuple[float, float, Item, int]] = {}
        margin = 0.0
        for slope, sender, option in self._steps:
            size, value, item = menus[sender][option]
            if held := chosen.get(sender):
                copies, extra = held[3], size - held[0]
                fitted = copies if copies * extra <= room else 0
            else:
                copies, extra = self._copies[sender], size
                fitted = min(copies, int(room // size))
            if fitted:
                room -= fitted * extra
                chosen[sender] = size, value, item, fitted
            if fitted < copies and not margin:
                margin = -slope
        # Options below a hull may still fit in what is left.
        for sender, menu in enumerate(menus):
            if len(menu) > 1:
                size, value, _, copies = chosen.get(sender) or (0, 0, None, 1)
                for larger, more, item in reversed(menu):
                    if more > value and (larger - size) * copies <= room:
                        room -= (larger - size) * copies
                        chosen[sender] = larger, more, item, copies
                        break
        total = sum([value * copies for _, value, _, copies in chosen.values()])
        return total, margin, [(item, copies) for _, _, item, copies in chosen.values()]


def _hull_steps(
    sender: int, menu: Sequence[tuple[float, float, Item]]
) -> list[tuple[float, int, int]]:
    hull = [(0.0, 0.0, float("inf"), -1)]
    for option, (size, value, _) in enumerate(menu):
        if value <= hull[-1][1]:
            continue
        while size <= hull[-1][0] or (value - hull[-1][1]) / (size - hull[-1][0]) > hull[-1][2]:
            hull.pop()
        hull.append((size, value, (value - hull[-1][1]) / (size - hull[-1][0]), option))
    return [(-slope, sender, option) for _, _, slope, option in hull[1:]]
