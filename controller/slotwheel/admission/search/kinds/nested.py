"""Cells whose periods each divide the next. Any such set of density 1 or less has a table, so a
knapsack alone decides, however many senders there are.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator

from slotwheel.admission.search.allocations import Mask, allocation_in
from slotwheel.admission.search.kinds.knapsack import Knapsack
from slotwheel.admission.search.offers import Offer, Pick
from slotwheel.admission.search.senders import Sender
from slotwheel.admission.search.state import State

# Doubled, these spread over an octave as evenly as any first few of them can.
_BASES = (1, 3, 5, 7, 9, 11, 13, 15, 19, 23, 27, 31)
# Such cells are few and carry much, so they are worth more tries at any effort.
_LARGE_SUBTREE = 50
_CHAINS_ABOVE_LARGE_SUBTREES = 6

# The part of a table that an allocation takes, its value, and the allocation's period with what it
# carries.
_Option = tuple[float, float, tuple[int, Pick]]


def nested_periods(state: State) -> None:
    copies = [sender.copies for sender in state.senders]
    for mask in state.masks():
        menus = state.device_menus(mask)
        for chain in _chains(state, mask, menus):
            options = [
                _node_options(state, mask, chain, sender) if sender.is_node else _fit(menu, chain)
                for sender, menu in zip(state.senders, menus, strict=True)
            ]
            state.meter.spend(40 + 3 * sum(map(len, options)) + len(options))
            value, _, chosen = Knapsack(options, copies).fill(chain[-1])
            if value > state.to_beat:
                picks = [
                    pick.moved(allocation_in(mask, period, periodic=True), count)
                    for (period, pick), count in chosen
                ]
                state.propose(Offer(picks, "nested", mask))


def _chains(state: State, mask: Mask, menus: list[list[Pick]]) -> Iterator[tuple[int, ...]]:
    """Chains through the gaps that most devices want, and then ones that owe nothing to them."""
    wanted: Counter[int] = Counter()
    for sender, menu in zip(state.senders, menus, strict=True):
        for pick in menu:
            wanted[pick.allocation.turns] += sender.copies
    most = max([state.most_turns() if state.subtree.children else 1, *wanted])
    bases, count = _bases(state, mask, wanted)
    most = max(most, mask.run) if any(sender.half_duplex for sender in state.senders) else most
    seen, lengths = set(), state.subtree.lengths
    if lengths.period:
        bases = [
            base
            for base in (*bases, *lengths.listed())
            if lengths.allows(mask.real_length(max(1, base)))
        ]
    targets = sorted(wanted) if _may_skip_periods(state) else []
    for base in bases:
        chain = _chain(base, most, targets)
        while chain and not lengths.allows(mask.real_length(chain[-1])):
            chain = chain[:-1]
        if chain and chain not in seen:
            seen.add(chain)
            yield chain
            if len(seen) == count + 2 * bool(lengths.period):
                return


def _bases(state: State, mask: Mask, wanted: Counter[int]) -> tuple[list[int], int]:
    """The shortest period of each chain, the likeliest first, and how many to try."""
    count = state.effort.chains
    has_strides = any(sender.half_duplex for sender in state.senders)
    if state.subtree.groups > _LARGE_SUBTREE * len(state.senders) and not has_strides:
        count = max(count, _CHAINS_ABOVE_LARGE_SUBTREES)
    bases = list(_BASES[:count])
    if has_strides:
        bases = [base * mask.run for base in bases]
    elif wanted:
        tightest = min(wanted)
        popular = [gap for gap, _ in wanted.most_common(count)]
        bases = [gap >> ((gap // (tightest + 1)).bit_length()) for gap in popular] + bases
    return bases, count


def _may_skip_periods(state: State) -> bool:
    """The paper's schedules only double. Nodes have a use for every step of a chain."""
    return state.effort.beyond_paper and not state.subtree.children


def _chain(base: int, most: int, wanted: list[int]) -> tuple[int, ...]:
    while base % 2 == 0:
        base //= 2
    chain = []
    period = max(base, 1)
    while period <= most:
        chain.append(period)
        # Three times the period suits the next gaps better than twice, if none lies between.
        following = bisect_right(wanted, 2 * period - 1)
        is_used = following > 0 and wanted[following - 1] >= period
        period *= wanted[following] // period if is_used and following < len(wanted) else 2
    return tuple(chain)


def _fit(menu: list[Pick], chain: tuple[int, ...]) -> list[_Option]:
    options: list[_Option] = []
    for pick in reversed(menu):
        if place := bisect_right(chain, pick.allocation.turns):
            period = chain[place - 1]
            options.append((chain[-1] // period, pick.value, (period, pick)))
    return options


def _node_options(
    state: State, mask: Mask, chain: tuple[int, ...], sender: Sender
) -> list[_Option]:
    options: list[_Option] = []
    most = state.most_turns()
    for period in chain:
        if period == 1:
            continue
        if options and period > most:
            break
        pick = state.carry(sender, allocation_in(mask, period, periodic=sender.half_duplex))
        if pick is None:
            break
        options.append((chain[-1] // period, pick.value, (period, pick)))
    return options[::-1]
