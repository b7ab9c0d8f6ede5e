"""Prove or refute a timeline: tables that change under traffic, on a network that may change too.

`networks` says what each link could carry and when, and `spans` what each SLA was owed. `cells`
then checks the tables themselves, and `delays` follows each SLA's data through them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from slotwheel.model import FlowSpan, Network, Sla, Timeline
from slotwheel.verify.demand import management_sla
from slotwheel.verify.proof import Delay, Proof, Violation, worse
from slotwheel.verify.timeline.cells import cell_violations, since
from slotwheel.verify.timeline.delays import LifeJudge
from slotwheel.verify.timeline.history import CellHistory
from slotwheel.verify.timeline.networks import NetworkHistory, NetworkState, states_of
from slotwheel.verify.timeline.series import Series, stretches, value_at
from slotwheel.verify.timeline.spans import Placed, lives_of, place, with_terms


def verify_timeline(network: Network | None, slas: Sequence[Sla], timeline: Timeline) -> Proof:
    """Check that every SLA of the timeline is on time over its whole life.

    `network` and `slas` are needed only for what the timeline does not record. An SLA whose terms
    changed then appears in `slas` once for each of its spans, in order. It keeps its queues from
    one span to the next, and does not get a fresh burst at the change.
    """
    states, history = states_of(network, timeline), CellHistory(timeline.cells)
    given: dict[str, list[Sla]] = defaultdict(list)
    for sla in slas:
        given[sla.id].append(sla)
    spans = _spans_by_sla(timeline, states, given)
    networks = NetworkHistory(states, history, slas, [*chain(*spans.values())])
    violations = [*_slot_violations(timeline, states), *cell_violations(networks, history)]

    judge = LifeJudge(networks, history)
    first_slot = min((span.from_slot for span in timeline.flows), default=0)
    delays: dict[str, Delay] = {}
    deadlines: dict[str, int] = {}
    for name, own in spans.items():
        placed = _missing_terms(own, given[name]) or place(networks, own, first_slot)
        if isinstance(placed, str):
            violations.append(Violation("claim", placed, name))
            continue
        if timeline.networks:
            violations += _link_violations(networks, placed)
            violations += (found for span in placed for found in _root_violations(networks, span))
        for down in (False, True):
            lives = lives_of(networks, placed, down=down)
            for life, (delay, found) in zip(lives, judge.verdicts(lives), strict=True):
                deadline = life.demand.deadline_slots
                delays[name] = worse(delays.get(name), delay)
                deadlines[name] = min(deadlines.get(name, deadline), deadline)
                violations += found
    return Proof(tuple(dict.fromkeys(violations)), delays, deadlines)


def _spans_by_sla(
    timeline: Timeline, states: Series[NetworkState], given: dict[str, list[Sla]]
) -> dict[str, Sequence[FlowSpan]]:
    spans: dict[str, list[FlowSpan]] = defaultdict(list)
    for span in sorted(timeline.flows, key=lambda span: span.from_slot):
        opens = max(span.from_slot, span.held_until_slot)
        terms = span.sla or management_sla(value_at(states, opens).tree, span.id)
        spans[span.id].append(span if terms is span.sla else replace(span, sla=terms))
    return {name: with_terms(own, given[name]) for name, own in spans.items()}


def _missing_terms(spans: Sequence[FlowSpan], given: Sequence[Sla]) -> str | None:
    if all(span.sla for span in spans):
        return None
    if given:
        return f"SLA {spans[0].id!r} has {len(given)} sets of terms, but {len(spans)} spans"
    return f"the timeline carries {spans[0].id!r}, which is in no batch and has no terms on record"


def _slot_violations(timeline: Timeline, states: Series[NetworkState]) -> Iterator[Violation]:
    for slot_ns in {state.tree.network.slot_ns for _, state in states} - {timeline.slot_ns}:
        message = f"slots of {timeline.slot_ns} ns, and the network of {slot_ns} ns"
        yield Violation("claim", f"the timeline has {message}")


def _link_violations(networks: NetworkHistory, placed: Sequence[Placed]) -> Iterator[Violation]:
    """Where an SLA was owed its deadline on a link that could not carry its slices."""
    for span in placed:
        # Data that was held needs the links when they open, even if its span has ended by then.
        end = span.opens + 1 if span.start < span.end <= span.opens < span.cut else span.end
        for outage in (outage for link in span.links for outage in networks.outages(link)):
            start = outage.excused_until if span.since < outage.start else outage.start
            if (slot := max(start, span.opens)) < min(outage.end, end):
                message = f"{outage.violation.message}, and SLA {span.sla.id!r} depends on it"
                yield since(slot, replace(outage.violation, message=message, sla=span.sla.id))


def _root_violations(networks: NetworkHistory, span: Placed) -> Iterator[Violation]:
    """Where a reload made the route longer, and left all its links as they were."""
    root = span.links[-1].parent
    below = networks.series(("below", root), lambda state: int(state.tree.has_parent(root)))
    owed = networks.as_owed(below, span.since, span.links)
    for slot, _, is_below in stretches(owed, span.start, span.end):
        if is_below:
            message = (
                f"{root!r} is no longer a root, and the route of SLA {span.sla.id!r} ends there"
            )
            yield since(slot, Violation("table", message, span.sla.id, root))
