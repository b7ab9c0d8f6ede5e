"""The plainest cell: every sender that is served has the same period."""

from bisect import bisect_left

from slotwheel.admission.search.allocations import Mask, allocation_in
from slotwheel.admission.search.offers import Offer
from slotwheel.admission.search.senders import Devices
from slotwheel.admission.search.state import State
from slotwheel.calculus.lengths import divisors

_MOST_PERIODS_FOR_BURSTS = 24


def round_robin(state: State) -> None:
    for mask in state.masks():
        for period in _allowed(state, mask, _periods(state, mask)):
            if period > 0 and mask.real_length(period) <= state.subtree.table_limit:
                _try_period(state, mask, period)


def _allowed(state: State, mask: Mask, periods: list[int]) -> list[int]:
    """Where all tables share a period, the nearest on each side that keep to it."""
    lengths = state.subtree.lengths
    if not lengths.period:
        return periods
    options = {each * times for each in lengths.listed() for times in divisors(mask.run)}
    usable = sorted(each for each in options if lengths.allows(mask.real_length(each)))
    places = [bisect_left(usable, period) for period in periods]
    return sorted({each for at in places for each in usable[max(0, at - 1) : at + 1]}, reverse=True)


def _periods(state: State, mask: Mask) -> list[int]:
    subtree, sender_count = state.subtree, state.sender_count
    only = state.senders[0]
    if len(state.senders) == 1 and isinstance(only, Devices):
        by_link = only.link_bits // only.rate_bits
        most = min(sender_count, mask.most_turns(only.longest_deadline - state.spent, by_link))
        if subtree.bursty:
            # More devices wait longer, and so each must reserve more.
            return [*range(most, 1, -(1 + most // _MOST_PERIODS_FOR_BURSTS)), 1]
        if mask.real_length(most) <= subtree.table_limit:
            return [most]
    else:
        cost = int(subtree.mean_deadline) - state.spent - subtree.height + 1
        if state.planned_costs:
            cost = sorted(state.planned_costs.values())[len(state.planned_costs) // 2]
        most = min(sender_count, mask.most_turns(cost, cost + 1))
    periods = [most]
    if mask.real_length(most) > subtree.table_limit:
        whole_runs = min(most // mask.run, mask.safe_length(subtree.table_limit)) * mask.run
        periods = [whole_runs, min(most, mask.safe_length(subtree.table_limit))]
    if mask.stride == 1 and any(sender.half_duplex for sender in state.senders):
        # A half-duplex child needs an exact period, and a longer one leaves it more slots.
        whole_runs = max(most, 1) + -max(most, 1) % mask.run
        periods += [whole_runs, whole_runs + mask.run, whole_runs - mask.run]
    return list(dict.fromkeys([*periods, 1]))


def _try_period(state: State, mask: Mask, period: int) -> None:
    senders = state.senders
    if len(senders) == 1 and period * senders[0].worth <= state.to_beat:
        return
    allocation = allocation_in(mask, period, periodic=True)
    state.meter.spend(10 + 3 * len(senders))
    # One sender with every slot needs its subtree searched to the end, which is seldom worth it.
    if period == 1 and max([state.ceiling(s, allocation.length) for s in senders]) <= state.to_beat:
        return
    picks = [
        (pick, sender.copies) for sender in senders if (pick := state.carry(sender, allocation))
    ]
    picks.sort(key=lambda entry: (-entry[0].value, entry[0].bits))
    served = []
    for pick, copies in picks[:period]:
        pick.copies = min(copies, period)
        period -= pick.copies
        served.append(pick)
        if not period:
            break
    # Equal periods divide each other, so they are laid out as nested ones are.
    state.propose(Offer(served, "nested", mask))
