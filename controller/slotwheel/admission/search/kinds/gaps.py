"""The paper's cell: any gaps for which the pinwheel solver finds a table.

Each sender has a menu of gaps. Choosing from the menus with a density of at most 1 is a knapsack,
and the pinwheel solver sees its solutions best first, so the first that it schedules is the best.
"""

from collections.abc import Sequence
from itertools import pairwise

from slotwheel.admission.search.allocations import Mask, allocation_in
from slotwheel.admission.search.kinds.knapsack import Knapsack
from slotwheel.admission.search.kinds.ranking import FULL, Option, Ranking
from slotwheel.admission.search.offers import Offer, Pick
from slotwheel.admission.search.state import State
from slotwheel.pinwheel import Method, fits

_GREEDY_DENSITIES = (FULL, 0.96, 0.92, 0.87, 0.82, 0.7)
_MOST_TASKS = 1024
_MOST_COUNTS = 48
# How many of the best candidates that IS refused go on to the slower solver.
_SECOND_CHANCES = 2

# Each pick with its number of copies.
_Choice = Sequence[tuple[Pick, int]]


def any_gaps(state: State) -> None:
    for mask in state.masks():
        if mask.stride > 1 or not all(sender.half_duplex for sender in state.senders):
            _Search(state, mask).run()


class _Search:
    def __init__(self, state: State, mask: Mask) -> None:
        self._state = state
        self._lane = mask
        self._max_slots = mask.safe_length(state.subtree.table_limit)
        self._refused: list[tuple[float, _Choice]] = []

    def run(self) -> None:
        state = self._state
        most = state.most_turns()
        menus, copies = [], []
        for sender, known in zip(state.senders, state.device_menus(self._lane), strict=True):
            if menu := state.menu(sender, self._lane, most) if sender.is_node else known:
                menus.append(menu)
                copies.append(sender.copies)
        if sum([menu[0].value * n for menu, n in zip(menus, copies, strict=True)]) <= state.to_beat:
            return
        price = self._greedy(menus, copies)
        if len(menus) <= state.effort.searched_senders:
            self._best_first([*map(_options, menus, copies)], price)
        if state.effort.beyond_paper:
            self._refused.sort(key=lambda entry: -entry[0])
            for value, choice in self._refused[:_SECOND_CHANCES]:
                if value > state.to_beat and 5 <= len(choice) <= 12:
                    self._try(value, choice, "auto")

    def _greedy(self, menus: list[list[Pick]], copies: list[int]) -> float:
        """Fill to ever lower densities until one has a table. Returns the price of density."""
        state = self._state
        options = [[(1 / p.allocation.turns, p.value, p) for p in reversed(menu)] for menu in menus]
        knapsack = Knapsack(options, copies)
        state.meter.spend(10 + 2 * sum(map(len, options)))
        prices = []
        for density in _GREEDY_DENSITIES:
            state.meter.spend(3 * len(options))
            value, price, choice = knapsack.fill(density)
            prices.append(price)
            if value <= state.to_beat or self._try(value, choice):
                break
        return prices[0]

    def _best_first(self, levels: list[list[Option[tuple[Pick, int]]]], price: float) -> None:
        state = self._state
        last_step = state.meter.spent + state.effort.search_steps
        ranking = Ranking(levels, price, state.to_beat, state.meter)
        for value, choice in ranking.best_first(self._fits, last_step):
            if self._try(value, choice):
                return

    def _fits(self, choice: _Choice, method: Method = "is") -> bool:
        gaps = sorted([pick.allocation.turns for pick, copies in choice for _ in range(copies)])
        work = len(gaps) * max(8, min(2 * len(choice), 60))
        self._state.meter.spend(work if method == "is" else work + 1000)
        return len(gaps) <= _MOST_TASKS and fits(tuple(gaps), method, self._max_slots)

    def _try(self, value: float, choice: _Choice, method: Method = "is") -> bool:
        if not self._fits(choice, method):
            self._refused.append((value, choice))
            return False
        # Gaps that divide each other can be exact periods, which a child may align itself to.
        gaps = sorted({pick.allocation.turns for pick, _ in choice})
        nested = gaps[-1] <= self._max_slots and all(b % a == 0 for a, b in pairwise(gaps))
        picks = [
            pick.moved(allocation_in(self._lane, pick.allocation.turns, nested), n)
            for pick, n in choice
        ]
        self._state.propose(Offer(picks, "nested" if nested else "pinwheel", self._lane))
        return True


def _options(menu: list[Pick], copies: int) -> list[Option[tuple[Pick, int]]]:
    options: list[Option[tuple[Pick, int]]] = [(0.0, 0.0, None)]
    for pick in menu:
        most = min(copies, pick.allocation.turns)
        for count in range(most, 0, -(1 + most // _MOST_COUNTS)):
            options.append((count / pick.allocation.turns, count * pick.value, (pick, count)))
    return options
