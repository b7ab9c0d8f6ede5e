"""Cells that give a sender n of L slots, spread evenly, with slices of R L / n.

Gaps only allow shares of 1/k, and slices sized for the longest gap waste the shorter ones. A
weighted table wastes almost nothing, but a flow may fall a little behind, which costs delay.
"""

from collections.abc import Sequence
from math import ceil, gcd

from slotwheel.admission.search.allocations import Allocation
from slotwheel.admission.search.offers import Offer, Pick
from slotwheel.admission.search.senders import Sender
from slotwheel.admission.search.state import State

# Each divides the longest, so that the tables of a route soon repeat together.
_LENGTHS = (12, 24, 60, 120, 240, 480, 960, 1920, 3840)
# Tables longer than this are for cells with so many senders that each has only a few grants.
_LONG_TABLE = 480
_MOST_SENDERS = 1000
_ROUNDS = 3

# Minus the value for a share of the slots; the sender; how many flows; the share that each takes.
_Step = tuple[float, int, int, float]


def weighted_shares(state: State) -> None:
    if not 2 <= state.sender_count <= _MOST_SENDERS or state.subtree.half_duplex:
        return
    senders = [
        one
        for sender in state.senders
        if not sender.half_duplex
        for one in sender.one_by_one(_MOST_SENDERS)
    ]
    costs = _first_costs(state, senders)
    for _ in range(_ROUNDS):
        # What each sender would carry with the cell to itself, at the cost that it can expect.
        alone = [
            state.carry(s, Allocation(cost, 1)) for s, cost in zip(senders, costs, strict=True)
        ]
        steps = _steps(state, senders, alone)
        shares, ceiling = _fluid_shares(steps, len(senders))
        expected = [
            max(cost, ceil(1 / share) + 2) if share and cost < 1 / share else cost
            for cost, share in zip(costs, shares, strict=True)
        ]
        if ceiling <= state.to_beat:
            return
        for length in _lengths(state, sum(map(bool, shares))):
            if ceiling > state.to_beat:
                _try_length(state, senders, _grants(state, steps, alone, length), length)
        if expected == costs:
            return
        costs = expected


def _lengths(state: State, served: int) -> list[int]:
    """The shortest first, so that a longer table is used only where it carries more."""
    longest = min(state.subtree.table_limit, max(_LONG_TABLE, 32 * served))
    lengths = [
        length
        for length in state.subtree.lengths.listed()[-6:] or _LENGTHS
        if 2 * served <= length <= longest
    ]
    return lengths if state.effort.search_steps else lengths[-2:-1] or lengths


def _first_costs(state: State, senders: Sequence[Sender]) -> list[int]:
    """A little more than the gap of a share by worth, or of a round robin if that is shorter."""
    served = sum(pick.copies for pick in state.best.picks) if state.best else len(senders)
    worth = state.subtree.worth
    return [min(served, ceil(worth / s.worth)) + 2 if s.is_node else 1 for s in senders]


def _steps(state: State, senders: Sequence[Sender], alone: Sequence[Pick | None]) -> list[_Step]:
    steps = []
    for index, (sender, pick) in enumerate(zip(senders, alone, strict=True)):
        if pick is None:
            continue
        link_bits = sender.grant_bits(pick)
        if not sender.is_node:
            # A device's deadline may need more of the slots than its rate does.
            share = max(pick.bits / link_bits, 1.25 / (pick.latest - state.spent))
            steps.append((-pick.value / share, index, 1, share))
            continue
        for _, _, count, bits, worth, _ in pick.lots():
            share = bits / link_bits
            steps.append(((state.price * bits - worth) / share, index, count, share))
    state.meter.spend(2 * len(senders) + len(steps))
    return sorted(steps)


def _fluid_shares(steps: Sequence[_Step], senders: int) -> tuple[list[float], float]:
    shares, room, value = [0.0] * senders, 1.0, 0.0
    for slope, index, count, share in steps:
        taken = min(room, count * share)
        shares[index] += taken
        value -= slope * taken
        room -= taken
        if room <= 0:
            break
    return shares, value


def _grants(
    state: State, steps: Sequence[_Step], alone: Sequence[Pick | None], length: int
) -> list[int]:
    """Whole flows into whole slots, the best first; then single slots to whoever gains more."""
    grants, used = [0] * len(alone), [0.0] * len(alone)
    # Each sender's value for 0, 1, 2... grants, up to all that it can use.
    curves: list[list[float]] = [[0.0] for _ in alone]
    for slope, index, count, share in steps:
        curve, each = curves[index], share * length
        for _ in range(count):
            used[index] += each
            if used[index] > length:
                break
            curve += [curve[-1]] * (ceil(used[index] - 1e-9) + 1 - len(curve))
            curve[-1] -= slope * share
    state.meter.spend(sum(map(len, curves)) + sum([count for _, _, count, _ in steps]))
    room = length
    for _, index, count, share in steps:
        wanted = ceil(min(length, grants[index] + count * share * length) - 1e-9)
        extra = min(room, min(wanted, len(curves[index]) - 1) - grants[index])
        grants[index] += extra
        room -= extra
    return _rebalanced(state, curves, grants, room)


def _rebalanced(state: State, curves: list[list[float]], grants: list[int], room: int) -> list[int]:
    """Rounding leaves some grants nearly empty. Move a few at a time while that gains."""
    senders = range(len(curves))
    while True:
        for index, curve in enumerate(curves):
            while grants[index] and curve[grants[index] - 1] == curve[grants[index]]:
                grants[index] -= 1
                room += 1
        best, move = 1e-12, None
        for shift in range(1, room + 4):
            state.meter.spend(2 + len(curves))
            gains = [
                (curves[i][grants[i] + shift] - curves[i][grants[i]], i)
                for i in senders
                if grants[i] + shift < len(curves[i])
            ]
            if not gains:
                break
            gain, taker = max(gains)
            short, giver = max(0, shift - room), taker
            if short:
                losses = [
                    (curves[i][grants[i]] - curves[i][grants[i] - short], i)
                    for i in senders
                    if i != taker and grants[i] >= short
                ]
                loss, giver = min(losses, default=(gain, taker))
                gain -= loss
            if gain > best * (1 + 1e-9) and gain > 1e-9 * curves[taker][-1]:
                best, move = gain, (taker, shift, giver, short)
        if move is None:
            return grants
        taker, shift, giver, short = move
        grants[taker] += shift
        grants[giver] -= short
        room -= shift - short


def _try_length(state: State, senders: Sequence[Sender], grants: list[int], length: int) -> None:
    state.meter.spend(length * 3 // 2 + 4 * len(senders))
    allocations = _spread_allocations(grants, length)
    picks = [
        pick
        for sender, allocation in zip(senders, allocations, strict=True)
        if allocation and (pick := state.carry(sender, allocation))
    ]
    state.propose(Offer(picks))


def _spread_allocations(grants: Sequence[int], length: int) -> list[Allocation | None]:
    """Deal out the slots in the order of their ideal times, and measure the waits."""
    common = gcd(length, *grants)
    length //= common
    counts = [count // common for count in grants]
    counts.append(length - sum(counts))  # idle slots are spread too
    # Different phases keep senders with equal shares from asking for the same slots.
    order = sorted(
        [
            ((turn + (index + 0.5) / len(counts)) / count, index)
            for index, count in enumerate(counts)
            for turn in range(count)
        ]
    )
    slots: list[list[int]] = [[] for _ in counts]
    for slot, (_, index) in enumerate(order):
        slots[index].append(slot)
    return [_allocation(own, length) if own else None for own in slots[:-1]]


def _allocation(slots: list[int], length: int) -> Allocation:
    """Data waits for one even gap, plus how far the grants stray from being evenly spaced."""
    grants = len(slots)
    strays = [slot * grants - turn * length for turn, slot in enumerate(slots)]
    cost = -(-(length + max(strays) - min(strays)) // grants)
    return Allocation(cost, length, grants=grants, slots=tuple(slots))
