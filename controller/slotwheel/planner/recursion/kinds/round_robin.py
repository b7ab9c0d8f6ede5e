"""The plainest cell: every sender that is served has the same period."""

from slotwheel.planner.recursion.offers import Offer
from slotwheel.planner.recursion.seats import Lane, seat_in
from slotwheel.planner.recursion.senders import Devices
from slotwheel.planner.recursion.state import State

_MOST_PERIODS_FOR_BURSTS = 24


def round_robin(state: State) -> None:
    for lane in state.lanes():
        for period in _periods(state, lane):
            if period > 0 and lane.real_length(period) <= state.site.table_limit:
                _try_period(state, lane, period)


def _periods(state: State, lane: Lane) -> list[int]:
    site, heads = state.site, state.heads
    only = state.senders[0]
    if len(state.senders) == 1 and isinstance(only, Devices):
        by_link = only.link_bits // only.rate_bits
        most = min(heads, lane.most_turns(only.longest_deadline - state.spent, by_link))
        if site.bursty:
            # More devices wait longer, and so each must reserve more.
            return [*range(most, 1, -(1 + most // _MOST_PERIODS_FOR_BURSTS)), 1]
        if lane.real_length(most) <= site.table_limit:
            return [most]
    else:
        cost = int(site.mean_deadline) - state.spent - site.height + 1
        if state.allowances:
            cost = sorted(state.allowances.values())[len(state.allowances) // 2]
        most = min(heads, lane.most_turns(cost, cost + 1))
    periods = [most]
    if lane.real_length(most) > site.table_limit:
        whole_runs = min(most // lane.run, lane.safe_length(site.table_limit)) * lane.run
        periods = [whole_runs, min(most, lane.safe_length(site.table_limit))]
    if lane.stride == 1 and any(sender.half_duplex for sender in state.senders):
        # A half-duplex child needs an exact period, and a longer one leaves it more slots.
        whole_runs = max(most, 1) + -max(most, 1) % lane.run
        periods += [whole_runs, whole_runs + lane.run, whole_runs - lane.run]
    return list(dict.fromkeys([*periods, 1]))


def _try_period(state: State, lane: Lane, period: int) -> None:
    senders = state.senders
    if len(senders) == 1 and period * senders[0].worth <= state.to_beat:
        return
    seat = seat_in(lane, period, periodic=True)
    state.meter.spend(10 + 3 * len(senders))
    # One sender with every slot needs its subtree searched to the end, which is seldom worth it.
    if period == 1 and max([state.ceiling(s, seat.length) for s in senders]) <= state.to_beat:
        return
    picks = [(pick, sender.copies) for sender in senders if (pick := state.carry(sender, seat))]
    picks.sort(key=lambda entry: (-entry[0].value, entry[0].bits))
    seated = []
    for pick, copies in picks[:period]:
        pick.copies = min(copies, period)
        period -= pick.copies
        seated.append(pick)
        if not period:
            break
    state.propose(Offer(seated, "nested", lane))
