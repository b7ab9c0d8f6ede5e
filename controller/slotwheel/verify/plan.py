"""Prove or refute a plan: tables that hold for ever."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import isclose, lcm

from slotwheel.model import Cell, Flow, Network, Plan, total_utility
from slotwheel.verify.bound import Route, safe_bound
from slotwheel.verify.links import NO_GRANTS, GrantIndex, Grants, Hop, route_links
from slotwheel.verify.proof import Delay, Proof, Violation, lateness
from slotwheel.verify.structure import Senders, duplex_violation

# Work is counted in array elements, so that the verdict does not depend on the machine.
_LONGEST_REPLAY_ELEMENTS = 8_000_000
_MOST_WORK_FOR_ONE_SLA = 500_000_000
# Shared by all replays that only sharpen a bound which already meets the deadline.
_MOST_WORK_FOR_SHARPENING = 1_000_000_000
# That would reach only a few in a hundred of a larger batch, which gets a tenth as much.
_MOST_SLAS_FOR_FULL_SHARPENING = 20_000
_CALL_OVERHEAD = 2_500

# A link's grants, and its slices by SLA.
_Link = tuple[Grants, Mapping[str, int]]
_UNSERVED: _Link = (NO_GRANTS, {})


def verify_cells(
    network: Network, flows: Sequence[Flow], cells: Iterable[Cell], *, exact: bool = True
) -> Proof:
    """Check that `cells` carry every one of `flows` on time.

    Without `exact`, an SLA is replayed only if its safe bound misses the deadline.
    """
    return _prove(network, flows, tuple(cells), Senders(network, flows, closed=True), {}, exact)


def verify_plan(network: Network, flows: Sequence[Flow], plan: Plan) -> Proof:
    """Check a plan for the batch `flows`, and what it claims of itself."""
    claimed = {entry.id: entry.delay_bound_slots for entry in plan.admitted}
    admitted = [flow for flow in flows if flow.id in claimed]
    senders = Senders(network, flows, closed=True)
    proof = _prove(network, admitted, plan.cells, senders, claimed, exact=True)
    claims = [Violation("claim", text) for text in _false_claims(network, flows, admitted, plan)]
    return Proof((*claims, *proof.violations), proof.delays)


def _false_claims(
    network: Network, flows: Sequence[Flow], admitted: Sequence[Flow], plan: Plan
) -> Iterator[str]:
    if plan.slot_ns != network.slot_ns:
        yield f"the plan has slots of {plan.slot_ns} ns, and the network of {network.slot_ns} ns"
    known = {flow.id for flow in flows}
    listed = [entry.id for entry in plan.admitted] + [entry.id for entry in plan.rejected]
    for name, count in Counter(listed).items():
        if count > 1:
            yield f"the plan lists SLA {name!r} {count} times"
    for entry in plan.admitted:
        if entry.id not in known:
            yield f"the plan admits {entry.id!r}, which is not in the batch"
    earned = total_utility(admitted)
    if plan.utility > earned and not isclose(plan.utility, earned):
        yield f"the plan claims a utility of {plan.utility}, but its SLAs earn {earned}"


def _prove(
    network: Network,
    flows: Sequence[Flow],
    cells: Sequence[Cell],
    senders: Senders,
    claimed: Mapping[str, int],
    exact: bool,
) -> Proof:
    violations = list(_cell_violations(network, cells, senders))
    routes = _Routes(network, cells)
    spare_work = _MOST_WORK_FOR_SHARPENING if exact else 0
    if len(flows) > _MOST_SLAS_FOR_FULL_SHARPENING:
        spare_work //= 10
    judge = _Judge(spare_work, network.alignment)
    delays: dict[str, Delay] = {}
    for flow in flows:
        route, slices = routes.of(flow)
        # A plan that states no bound is held to the deadline alone.
        claim = claimed.get(flow.id) or flow.deadline_slots
        delay = delays[flow.id] = judge.delay(flow, route, slices, min(claim, flow.deadline_slots))
        if delay.slots is None:
            hops = list(zip(route.grants, slices, strict=True))
            violations.extend(unstable_links(network, flow, hops))
        elif late := lateness(flow, delay):
            violations.append(late)
        elif delay.exact and delay.slots > claim:
            message = f"SLA {flow.id!r} can take {delay.slots} slots, but the plan says {claim}"
            violations.append(Violation("claim", message, flow.id))
    return Proof(tuple(violations), delays)


def _cell_violations(
    network: Network, cells: Sequence[Cell], senders: Senders
) -> Iterator[Violation]:
    tables = {cell.parent: cell.table for cell in cells}
    for parent, count in Counter(cell.parent for cell in cells).items():
        if count > 1:
            yield Violation("table", f"cell {parent!r} has {count} tables", cell=parent)
    for cell in cells:
        yield from senders.violations(cell)
        node = network.by_id.get(cell.parent)
        if node is not None and node.parent in tables and network.is_half_duplex(node.id):
            clash = duplex_violation(node.id, cell.table, tables[node.parent])
            yield from [clash] if clash else []


def unstable_links(network: Network, flow: Flow, hops: Sequence[Hop]) -> Iterator[Violation]:
    for (sender, parent), (grants, bits) in zip(route_links(network, flow), hops, strict=True):
        if grants.sustained_bits(bits) >= flow.rate_bits:
            continue
        if not grants.offsets:
            cause = "the link has no grant"
        elif bits <= 0:
            cause = "it has no slice there"
        else:
            cause = (
                f"in {grants.period} slots it brings {flow.rate_bits * grants.period:,} bits "
                f"and may send {bits * len(grants.offsets):,}"
            )
        message = f"the queue of SLA {flow.id!r} on {sender!r} -> {parent!r} grows without end"
        yield Violation("unstable", f"{message}: {cause}", flow.id, parent)


class _Routes:
    """Reads each node's links up to its root once, for all the SLAs at or below it."""

    def __init__(self, network: Network, cells: Iterable[Cell]) -> None:
        self._network = network
        index = GrantIndex()
        self._links = {
            (sender, cell.parent): (grants, cell.slices.get(sender, {}))
            for cell in cells
            for sender, grants in index.read(cell.table).items()
        }
        self._above: dict[str, tuple[Route, tuple[Mapping[str, int], ...]]] = {}

    def of(self, flow: Flow) -> tuple[Route, tuple[int, ...]]:
        """The SLA's route from its device up, and its slice on each link."""
        route, slices = self._from(flow.device, flow.node)
        sla = flow.id
        return route, tuple([on_link.get(sla, 0) for on_link in slices])

    def _from(self, sender: str, parent: str) -> tuple[Route, tuple[Mapping[str, int], ...]]:
        if (above := self._above.get(parent)) is None:
            onward = self._network.by_id[parent].parent
            above = (Route(), ()) if onward is None else self._from(parent, onward)
            self._above[parent] = above
        route, slices = above
        grants, own = self._links.get((sender, parent), _UNSERVED)
        return route.fed_by(grants, aligned=self._network.alignment), (own, *slices)


class _Judge:
    """Finds each SLA's delay by the cheapest means that settles it."""

    def __init__(self, spare_work: int, aligned: bool) -> None:
        self._aligned = aligned
        self._spare_work = spare_work
        self._known: dict[tuple[object, ...], Delay] = {}

    def delay(self, flow: Flow, route: Route, slices: tuple[int, ...], needed_slots: int) -> Delay:
        key = (flow.rate_bits, flow.burst_bits, needed_slots, route.grants, slices)
        if (delay := self._known.get(key)) is None:
            delay = self._known[key] = self._work_out(flow, route, slices, needed_slots)
        return delay

    def _work_out(
        self, flow: Flow, route: Route, slices: tuple[int, ...], needed_slots: int
    ) -> Delay:
        if (safe := safe_bound(flow, route, slices)) is None:
            return Delay(None, exact=True)
        bound, waits = safe
        # A replay would take the cells' phases for granted.
        phase_free = not self._aligned and len(slices) > 1
        if phase_free or (bound <= needed_slots and not self._spare_work):
            return Delay(bound, False, waits)

        hops = list(zip(route.grants, slices, strict=True))
        cycle = lcm(*(grants.period for grants, _ in hops))
        elements = (cycle + bound) * len(hops)
        work = 20 * (elements + _CALL_OVERHEAD * len(hops))
        if flow.burst_bits > flow.rate_bits:
            work += bound * (cycle * len(hops) + _CALL_OVERHEAD)
        if elements > _LONGEST_REPLAY_ELEMENTS or work > _MOST_WORK_FOR_ONE_SLA:
            return Delay(bound, False, waits)
        if bound <= needed_slots:
            self._spare_work = max(0, self._spare_work - work)

        from slotwheel.verify.replay import steady_delay  # numpy is slow to load

        return Delay(steady_delay(flow, hops, bound), True, waits)
