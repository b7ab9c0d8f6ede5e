"""The kinds of cell. Each looks at a state and proposes an offer if it can beat the best."""

from collections.abc import Callable

from slotwheel.admission.search.effort import Effort
from slotwheel.admission.search.kinds.gaps import any_gaps
from slotwheel.admission.search.kinds.managed import managed
from slotwheel.admission.search.kinds.nested import nested_periods
from slotwheel.admission.search.kinds.round_robin import round_robin
from slotwheel.admission.search.state import State
from slotwheel.admission.search.subtrees import Subtree

Kind = Callable[[State], None]


def kinds_for(subtree: Subtree, effort: Effort) -> list[Kind]:
    """Plainest first: a later kind is used only where it carries more."""
    if subtree.is_managed:
        return [managed]
    senders = len(subtree.singles) + len(subtree.shared) + len(subtree.children)
    kinds: list[Kind] = [round_robin]
    if senders > 1:
        is_nested = subtree.lengths.period or any(c.half_duplex for c in subtree.children)
        if senders > effort.searched_senders or is_nested:
            kinds.append(nested_periods)
        if effort.search_steps and not subtree.lengths.period:
            kinds.append(any_gaps)
    if not effort.beyond_paper or (senders == 1 and not subtree.children):
        return kinds

    # `dsum` takes less time than these take to load.
    from slotwheel.admission.search.kinds.aligned import aligned_columns
    from slotwheel.admission.search.kinds.aligned_devices import aligned_devices
    from slotwheel.admission.search.kinds.weighted import weighted_shares

    if senders > 1 and (subtree.children or effort.search_steps):
        kinds.append(weighted_shares)
    if not subtree.children:
        return [*kinds, aligned_devices] if effort.aligned else kinds
    if effort.aligned or any(child.half_duplex for child in subtree.children):
        kinds.append(aligned_columns)
    return kinds
