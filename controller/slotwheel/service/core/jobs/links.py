"""The job with which an operator, or a management system, sets the state of links."""

from collections.abc import Iterator, Mapping

from slotwheel.admission.failover import LinkName, is_down
from slotwheel.model import InputError, LinkState, Problem
from slotwheel.model.links import state_problems
from slotwheel.model.wording import listed, near_miss
from slotwheel.service.core.agents.departures import declare_down
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import Job
from slotwheel.service.core.jobs.housekeeping import keep_house
from slotwheel.service.core.jobs.refitting import note_link_changes, refit
from slotwheel.service.core.status import degraded_reasons

# A node's id stands for its link to its parent in the network file. None clears a state.
States = Mapping[str | LinkName, LinkState | None]


def set_links(context: Context, states: States, caller: str) -> Job[dict[str, str]]:
    """Returns every SLA that is degraded afterwards, with the reason."""
    gone = [
        link
        for link, state in states.items()
        if link in context.ledger.departures
        and link not in context.fleet.sessions
        and is_down(state)
    ]
    states = {link: state for link, state in states.items() if link not in gone}
    if problems := [
        each for link, state in states.items() for each in _problems(context, link, state)
    ]:
        raise InputError(problems)
    for node in gone:
        declare_down(context, str(node))
    nodes = context.ledger.configured.by_id
    named = {(k, nodes[k].parent or "") if isinstance(k, str) else k: s for k, s in states.items()}
    for name, state in named.items():
        context.links.state(name, state)
    note_link_changes(context, caller)
    yield from refit(context)
    homeward = [node for node, parent in named if parent == nodes[node].parent]
    yield from keep_house(context, context.timing.drain_ns, homeward)
    return degraded_reasons(context)


def _problems(context: Context, link: str | LinkName, state: LinkState | None) -> Iterator[Problem]:
    name, parent = (link, None) if isinstance(link, str) else link
    nodes = context.ledger.configured.by_id
    if (node := nodes.get(name)) is None:
        yield Problem(f"no node has the id {name[:300]!r}{near_miss(name, nodes)}", "node", name)
    elif node.parent is None:
        yield Problem(f"node {name!r} is a root, so it has no link to a parent", "node", name)
    elif parent is not None and not context.links.in_file((name, parent)):
        parents = listed([node.parent, *(backup.parent for backup in node.backups)])
        message = f"node {name!r} has no link to {parent[:300]!r}, but only to {parents}"
        yield Problem(message, "parent", name)
    elif state is not None:
        yield from state_problems(name, state)
