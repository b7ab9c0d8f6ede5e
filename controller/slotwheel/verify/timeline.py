"""Prove or refute a timeline: tables that change under traffic."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from slotwheel.model import FlowSpan, Network, Sla, Timeline
from slotwheel.verify.demand import Demand, demands_of, route_links
from slotwheel.verify.history import History
from slotwheel.verify.life import life_bound
from slotwheel.verify.plan import unstable_links
from slotwheel.verify.proof import Delay, Proof, Violation, lateness, worse
from slotwheel.verify.structure import Senders, devices_of, duplex_violation
from slotwheel.verify.tree import Tree

# So many changes of service are replayed even where a safe bound already meets the deadline.
_MOST_CHANGES_FOR_SHARPENING = 1200


def verify_timeline(network: Network, slas: Sequence[Sla], timeline: Timeline) -> Proof:
    """Check that every SLA of the timeline is on time over its whole life.

    An SLA whose terms changed appears in `slas` once for each of its spans, in order. It keeps
    its queues from one span to the next, and does not get a fresh burst at the change.
    """
    tree = Tree(network)
    history = History(timeline.cells, tree.unusable_bits)
    violations = list(_cell_violations(tree, slas, timeline, history))
    terms: dict[str, list[Sla]] = defaultdict(list)
    for sla in slas:
        terms[sla.id].append(sla)
    spans: dict[str, list[FlowSpan]] = defaultdict(list)
    for span in sorted(timeline.flows, key=lambda span: span.from_slot):
        spans[span.id].append(span)

    judge = _Judge(tree, history)
    delays: dict[str, Delay] = {}
    deadlines: dict[str, int] = {}
    for name, lives in spans.items():
        if mismatch := _mismatch(name, terms[name], lives):
            violations.append(Violation("claim", mismatch, name))
            continue
        own = [terms[name][min(number, len(terms[name]) - 1)] for number in range(len(lives))]
        pairs = [
            (d, span) for sla, span in zip(own, lives, strict=True) for d in demands_of(tree, sla)
        ]
        deadlines[name] = min(demand.deadline_slots for demand, _ in pairs)
        for down in (False, True):
            for delay, found in judge.delays([pair for pair in pairs if pair[0].down == down]):
                delays[name] = worse(delays.get(name), delay)
                violations += found
    return Proof(tuple(violations), delays, deadlines)


class _Judge:
    def __init__(self, tree: Tree, history: History) -> None:
        self._tree = tree
        self._history = history
        self._spare_changes = _MOST_CHANGES_FOR_SHARPENING

    def delays(
        self, lives: Sequence[tuple[Demand, FlowSpan]]
    ) -> Iterator[tuple[Delay, list[Violation]]]:
        """For each span of one direction of one SLA, in order."""
        journey = None
        for demand, span in lives:
            links = route_links(self._tree, demand)
            route = [self._history.hop_changes(demand, *link, span.from_slot) for link in links]
            last = [changes[-1][1] for changes in route]
            if span.until_slot is None and (
                faults := list(unstable_links(self._tree, demand, last))
            ):
                yield Delay(None, exact=True), faults
                continue
            self._spare_changes -= sum(map(len, route))
            if self._spare_changes < 0 and len(lives) == 1:
                bound = life_bound(demand, route, span, tries=3)
                if bound is not None and bound <= demand.deadline_slots:
                    yield Delay(bound, exact=False), []
                    continue
            from slotwheel.verify.journey import Journey  # numpy is slow to load

            journey = journey or Journey(self._tree, self._history)
            delay = journey.worst_delay(demand, span)
            delay = replace(delay, exact=False) if self._tree.unusable_bits else delay
            yield delay, list(filter(None, [lateness(demand, delay)]))


def _mismatch(name: str, terms: Sequence[Sla], spans: Sequence[FlowSpan]) -> str | None:
    if not terms:
        return f"the timeline carries {name!r}, which is in no batch"
    if len(set(terms)) > 1 and len(terms) != len(spans):
        return f"SLA {name!r} has {len(terms)} sets of terms, but {len(spans)} spans"
    for number, span in enumerate(spans[:-1]):
        if span.until_slot is None or span.until_slot > spans[number + 1].from_slot:
            return f"SLA {name!r} has spans that overlap"
    return None


def _cell_violations(
    tree: Tree, slas: Sequence[Sla], timeline: Timeline, history: History
) -> Iterator[Violation]:
    if timeline.slot_ns != tree.network.slot_ns:
        message = f"slots of {timeline.slot_ns} ns, and the network of {tree.network.slot_ns} ns"
        yield Violation("claim", f"the timeline has {message}")
    # A controller's history also shows slices of SLAs that never became active.
    senders = Senders(tree, devices_of(tree, slas), closed=False)
    for parent in history.parents:
        above = tree.half_duplex_parent(parent)
        for start, end, cell in history.stretches(parent):
            found = list(senders.violations(cell, history.changed[parent, start]))
            if above is not None:
                for since, until, upper in history.stretches(above, start, end):
                    if clash := duplex_violation(parent, cell.table, upper.table, since, until):
                        found.append(clash)
            for violation in found:
                yield replace(violation, message=f"from slot {start}, {violation.message}")
