"""The kinds of cell. Each looks at a state and proposes an offer if it can beat the best."""

from collections.abc import Callable

from slotwheel.planner.recursion.effort import Effort
from slotwheel.planner.recursion.kinds.gaps import any_gaps
from slotwheel.planner.recursion.kinds.nested import nested_periods
from slotwheel.planner.recursion.kinds.round_robin import round_robin
from slotwheel.planner.recursion.sites import Site
from slotwheel.planner.recursion.state import State

Kind = Callable[[State], None]


def kinds_for(site: Site, effort: Effort) -> list[Kind]:
    """Plainest first: a later kind is used only where it carries more."""
    senders = len(site.singles) + len(site.shared) + len(site.children)
    kinds: list[Kind] = [round_robin]
    if senders > 1:
        if senders > effort.searched_senders or any(c.half_duplex for c in site.children):
            kinds.append(nested_periods)
        if effort.search_steps:
            kinds.append(any_gaps)
    if not effort.beyond_paper or (senders == 1 and not site.children):
        return kinds

    # `dsum` takes less time than these take to load.
    from slotwheel.planner.recursion.kinds.aligned import aligned_columns
    from slotwheel.planner.recursion.kinds.crowd import aligned_devices
    from slotwheel.planner.recursion.kinds.weighted import weighted_shares

    if senders > 1 and (site.children or effort.search_steps):
        kinds.append(weighted_shares)
    if not site.children:
        return [*kinds, aligned_devices] if effort.aligned else kinds
    if effort.aligned or any(child.half_duplex for child in site.children):
        kinds.append(aligned_columns)
    return kinds
