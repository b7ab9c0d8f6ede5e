"""The paper's cell: any gaps for which the pinwheel solver finds a table.

Each sender has a menu of gaps. Choosing from the menus with a density of at most 1 is a knapsack,
whose price for density bounds a depth-first search. Only complete candidates that beat the best
so far reach the pinwheel solver.
"""

from bisect import insort

from slotwheel.pinwheel import Method, fits
from slotwheel.planner.recursion.kinds.knapsack import Knapsack
from slotwheel.planner.recursion.offers import Offer, Pick
from slotwheel.planner.recursion.seats import Lane
from slotwheel.planner.recursion.state import State

# Floats only prune here. The pinwheel solver decides, in whole numbers.
_FULL = 1 + 1e-9
_GREEDY_DENSITIES = (_FULL, 0.96, 0.92, 0.87, 0.82, 0.7)
_MOST_TASKS = 96
_MOST_COUNTS = 48
# How many of the best candidates that IS refused go on to the slower solver.
_SECOND_CHANCES = 3

_Choice = list[tuple[Pick, int]]


def any_gaps(state: State) -> None:
    for lane in state.lanes():
        if lane.stride > 1 or not all(sender.half_duplex for sender in state.senders):
            _Search(state, lane).run()


class _Search:
    def __init__(self, state: State, lane: Lane) -> None:
        self._state = state
        self._lane = lane
        self._to_beat = state.to_beat
        self._steps_left = state.effort.search_steps
        self._refused: list[tuple[float, int, _Choice]] = []
        most = state.most_turns()
        self._menus = [
            state.menu(sender, lane, most) if sender.is_node else menu
            for sender, menu in zip(state.senders, state.device_menus(lane), strict=True)
        ]

    def run(self) -> None:
        state = self._state
        copies = [sender.copies for sender in state.senders]
        pairs = [(menu, count) for menu, count in zip(self._menus, copies, strict=True) if menu]
        if sum([menu[0].value * count for menu, count in pairs]) <= self._to_beat:
            return
        options = [[(1 / p.seat.turns, p.value, p) for p in menu[::-1]] for menu in self._menus]
        knapsack = Knapsack(options, copies)
        state.meter.spend(10 + 2 * sum(map(len, options)))
        price = None
        for density in _GREEDY_DENSITIES:
            state.meter.spend(2 * len(options))
            value, margin, choice = knapsack.fill(density)
            price = margin if price is None else price
            if value <= self._to_beat or self._try(value, choice):
                break
        if len(pairs) <= state.effort.searched_senders:
            self._search(pairs, price or 0.0)
        for lost, _, choice in self._refused:
            if -lost > self._to_beat and self._try(-lost, choice, "auto"):
                break

    def _try(self, value: float, choice: _Choice, method: Method = "is") -> bool:
        state = self._state
        gaps = sorted([pick.seat.turns for pick, copies in choice for _ in range(copies)])
        if len(gaps) > _MOST_TASKS:
            return False
        state.meter.spend(8 * len(gaps) if method == "is" else 1000)
        self._steps_left -= len(gaps)
        if fits(tuple(gaps), method, self._lane.safe_length(state.site.table_limit)):
            picks = [pick.moved(pick.seat, copies) for pick, copies in choice]
            state.propose(Offer(picks, "pinwheel", self._lane))
            self._to_beat = state.to_beat
            return True
        if method == "is" and state.effort.beyond_paper and 5 <= len(gaps) <= 12:
            insort(self._refused, (-value, self._steps_left, choice[:]))
            del self._refused[_SECOND_CHANCES:]
        return False

    def _search(self, menus: list[tuple[list[Pick], int]], price: float) -> None:
        """An option's gain is its value less the price of its density."""
        levels = []
        for menu, copies in menus:
            options: list[tuple[float, float, float, Pick | None, int]] = [(0, 0, 0, None, 0)]
            for pick in menu:
                most = min(copies, pick.seat.turns)
                for count in range(most, 0, -(1 + most // _MOST_COUNTS)):
                    density, value = count / pick.seat.turns, count * pick.value
                    options.append((value - price * density, density, value, pick, count))
            options.sort(key=lambda option: -option[0])
            levels.append(options)
        levels.sort(key=lambda options: -options[0][1])
        # The most gain, and the most value, that the levels after each one can add.
        gains, values = [0.0], [0.0]
        for options in reversed(levels):
            gains.insert(0, gains[0] + options[0][0])
            values.insert(0, values[0] + max([option[2] for option in options]))
        choice: _Choice = []

        def descend(level: int, room: float, held: float) -> None:
            ceiling = held + price * room + gains[level + 1]
            for gain, density, value, pick, count in levels[level]:
                if ceiling + gain <= self._to_beat or self._steps_left <= 0:
                    return
                self._steps_left -= 1
                if density > room or held + value + values[level + 1] <= self._to_beat:
                    continue
                if pick:
                    choice.append((pick, count))
                if level + 1 < len(levels):
                    descend(level + 1, room - density, held + value)
                else:
                    self._try(held + value, choice)
                if pick:
                    choice.pop()

        before = self._steps_left
        descend(0, _FULL, 0.0)
        self._state.meter.spend(sum(map(len, levels)) + (before - self._steps_left) // 2)
