"""Prove or refute a timeline: tables that change under traffic."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from slotwheel.model import Flow, FlowSpan, Network, Timeline
from slotwheel.verify.history import History
from slotwheel.verify.plan import unstable_links
from slotwheel.verify.proof import Delay, Proof, Violation, lateness
from slotwheel.verify.structure import Senders, duplex_violation


def verify_timeline(network: Network, flows: Sequence[Flow], timeline: Timeline) -> Proof:
    """Check that every SLA of the timeline is on time over its whole life.

    An SLA whose terms changed appears in `flows` once for each of its spans, in order. It keeps
    its queues from one span to the next, and does not get a fresh burst at the change.
    """
    from slotwheel.verify.journey import Journey  # numpy is slow to load

    history = History(timeline.cells)
    violations = list(_cell_violations(network, flows, timeline, history))
    terms: dict[str, list[Flow]] = defaultdict(list)
    for flow in flows:
        terms[flow.id].append(flow)
    spans: dict[str, list[FlowSpan]] = defaultdict(list)
    for span in sorted(timeline.flows, key=lambda span: span.from_slot):
        spans[span.id].append(span)

    delays: dict[str, Delay] = {}
    for name, lives in spans.items():
        if mismatch := _mismatch(name, terms[name], lives):
            violations.append(Violation("claim", mismatch, name))
            continue
        journey = Journey(network, history)
        found = []
        for number, span in enumerate(lives):
            flow = terms[name][min(number, len(terms[name]) - 1)]
            if span.until_slot is None and (
                unstable := list(unstable_links(network, flow, history.last_hops(network, flow)))
            ):
                violations.extend(unstable)
                found.append(Delay(None, exact=True))
                continue
            found.append(journey.worst_delay(flow, span))
            if late := lateness(flow, found[-1]):
                violations.append(late)
        delays[name] = max(found, key=lambda delay: (delay.slots is None, delay.slots))
    return Proof(tuple(violations), delays)


def _mismatch(name: str, terms: Sequence[Flow], spans: Sequence[FlowSpan]) -> str | None:
    if not terms:
        return f"the timeline carries {name!r}, which is in no batch"
    if len(set(terms)) > 1 and len(terms) != len(spans):
        return f"SLA {name!r} has {len(terms)} sets of terms, but {len(spans)} spans"
    for number, span in enumerate(spans[:-1]):
        if span.until_slot is None or span.until_slot > spans[number + 1].from_slot:
            return f"SLA {name!r} has spans that overlap"
    return None


def _cell_violations(
    network: Network, flows: Sequence[Flow], timeline: Timeline, history: History
) -> Iterator[Violation]:
    if timeline.slot_ns != network.slot_ns:
        message = f"slots of {timeline.slot_ns} ns, and the network of {network.slot_ns} ns"
        yield Violation("claim", f"the timeline has {message}")
    # A controller's history also shows slices of SLAs that never became active.
    senders = Senders(network, flows, closed=False)
    for parent in history.parents:
        node = network.by_id.get(parent)
        above = node.parent if node is not None and network.is_half_duplex(parent) else None
        for start, end, cell in history.stretches(parent):
            found = list(senders.violations(cell))
            if above is not None:
                for since, until, upper in history.stretches(above, start, end):
                    if clash := duplex_violation(parent, cell.table, upper.table, since, until):
                        found.append(clash)
            for violation in found:
                yield replace(violation, message=f"from slot {start}, {violation.message}")
