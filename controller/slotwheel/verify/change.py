"""Prove a change before it is sent. It shares no code with what planned the change.

It takes the live state as proven, by the same checks, when it was a change itself. What it shows
holds for each cell alone, so it also holds if only some cells switch. See docs/guarantee.md.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, islice

from slotwheel.model import Cell, Network, ProofError, Table
from slotwheel.model.live import Change, Live, Promise, Switch
from slotwheel.verify.change_links import Duty, LinkJudge
from slotwheel.verify.change_promises import PromiseJudge, fading_faults, handover_faults
from slotwheel.verify.structure import Senders, duplex_violation

_MOST_FAULTS_SHOWN = 5


def prove(network: Network, live: Live, change: Change, *, reloaded: bool = False) -> None:
    """Raise `ProofError` unless every promise of `change` is kept, during it and ever after.

    `network` is the one that the change was planned for. If it was `reloaded` since `live` was
    proven, the links that do not switch are checked against its capacities too.
    """
    found = chain(
        _faults(network, live, change), _overfull(network, live, change) if reloaded else ()
    )
    if faults := list(islice(found, _MOST_FAULTS_SHOWN)):
        raise ProofError(f"the change is not proven safe, so it is not used: {'; '.join(faults)}")


def _faults(network: Network, live: Live, change: Change) -> Iterator[str]:
    switches = {switch.parent: switch for switch in change.switches}
    if len(switches) != len(change.switches):
        yield "a cell switches twice"
    duties: dict[str, list[Duty]] = defaultdict(list)
    yield from _promise_faults(network, live, change, switches, duties)

    flows = [terms.flow for promise in change.promises.values() for terms in _all_terms(promise)]
    senders = Senders(network, flows, closed=False)
    judge = LinkJudge()
    for parent in {**switches, **duties}:
        switch = switches.get(parent) or Switch(live.cell(parent), live.cell(parent))
        if switch.old != live.cell(parent):
            yield f"the switch of {parent!r} does not begin with the table that is live"
        for cell in (switch.drain, switch.new):
            if cell is not None:
                yield from (violation.message for violation in senders.violations(cell))
        yield from judge.faults(switch, duties.get(parent, ()))
    yield from _duplex_faults(network, live, change)


def _overfull(network: Network, live: Live, change: Change) -> Iterator[str]:
    """A link that no promise uses may stay overfull until its cell can be reached."""
    switching = {switch.parent for switch in change.switches}
    promised = [terms for promise in change.promises.values() for terms in _all_terms(promise)]
    senders = Senders(network, [terms.flow for terms in promised], closed=False)
    links = {link for terms in promised for link in zip(terms.route, terms.senders, strict=True)}
    for parent, sender in sorted(links):
        if parent not in switching:
            link = Cell(parent, slices={sender: live.cell(parent).slices.get(sender, {})})
            yield from (violation.message for violation in senders.violations(link))


def _promise_faults(
    network: Network,
    live: Live,
    change: Change,
    switches: Mapping[str, Switch],
    duties: dict[str, list[Duty]],
) -> Iterator[str]:
    """Check each promise by itself, and list in `duties` what the cells owe it."""
    judge = PromiseJudge(network)
    admitted = set(change.admitted)
    for name in admitted - change.promises.keys():
        yield f"SLA {name!r} is admitted with no promise"
    for name, promise in change.promises.items():
        before = live.promises.get(name)
        earlier = _all_terms(before) if before else ()
        later = _all_terms(promise)
        if promise.flow.id != name:
            yield f"SLA {name!r} has the promise of {promise.flow.id!r}"
        starting = len(later) > len(earlier)
        if starting and (name not in admitted or len(later) > len(earlier) + 1):
            yield f"SLA {name!r} has new terms that were not admitted"
            continue
        if starting:
            yield from handover_faults(promise, change.pauses.get(name, 0))
        elif promise.replaced and promise.replaced != earlier[-len(later) : -1]:
            yield from fading_faults(earlier[-len(later) : -1], promise.replaced)
        # Terms are in order of age, and only the oldest may have been retired.
        pasts = (*earlier, None) if starting else earlier[len(earlier) - len(later) :]
        for past, terms in zip(pasts, later, strict=True):
            if past is not terms and (faults := list(judge.faults(past, terms))):
                yield from faults
                continue
            if terms.route != network.routes.get(terms.flow.node):
                yield f"SLA {name!r} is promised a route that the network does not have"
                continue
            for hop, (parent, sender) in enumerate(zip(terms.route, terms.senders, strict=True)):
                if past is None or parent in switches:
                    duties[parent].append(Duty(terms, hop, sender, running=past is not None))


def _all_terms(promise: Promise) -> tuple[Promise, ...]:
    return (*promise.replaced, replace(promise, replaced=())) if promise.replaced else (promise,)


def _duplex_faults(network: Network, live: Live, change: Change) -> Iterator[str]:
    """Within a step, any table of a cell may be on the air with any table of its neighbour."""
    settled: dict[str, Table] = {}
    for step in change.steps:
        coming = {
            switch.parent: [cell.table for cell in (switch.drain, switch.new) if cell is not None]
            for switch in step
        }
        nodes = {node for parent in coming for node in (parent, *network.children.get(parent, ()))}
        for node in sorted(nodes & network.by_id.keys()):
            above = network.by_id[node].parent
            if above is None or not network.is_half_duplex(node):
                continue
            own, upper = (
                [settled.get(parent) or live.cell(parent).table, *coming.get(parent, ())]
                for parent in (node, above)
            )
            # A node that has only just become half duplex clashes until its cells are mended.
            if duplex_violation(node, own[0], upper[0]):
                continue
            clashes = (duplex_violation(node, mine, theirs) for mine in own for theirs in upper)
            yield from {clash.message for clash in clashes if clash}
        settled.update({switch.parent: switch.new.table for switch in step})
    for node in network.top_down:
        above = network.by_id[node].parent
        if above is not None and network.is_half_duplex(node) and settled.keys() & {node, above}:
            tables = (settled.get(parent) or live.cell(parent).table for parent in (node, above))
            if clash := duplex_violation(node, next(tables), next(tables)):
                yield clash.message
