"""Prove or refute a plan: tables that hold for ever."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import fsum, isclose, lcm

from slotwheel.model import Cell, Network, Plan, Sla
from slotwheel.verify.bound import RouteGrants, safe_bound
from slotwheel.verify.demand import (
    OneWayDemand,
    demands_of,
    management_slas,
    route_links,
    slices_in,
)
from slotwheel.verify.links import NO_GRANTS, GrantIndex, Hop
from slotwheel.verify.loss import on_tables
from slotwheel.verify.proof import Delay, Proof, Violation, lateness, with_loss, worse
from slotwheel.verify.structure import (
    CellRules,
    Devices,
    devices_of,
    duplex_violation,
    period_violations,
)
from slotwheel.verify.tree import NetworkTree

# Work is counted in array elements, so that the verdict does not depend on the machine.
_LONGEST_REPLAY_ELEMENTS = 8_000_000
_MOST_WORK_FOR_ONE_SLA = 500_000_000
# Shared by all replays that only sharpen a bound which already meets the deadline.
_MOST_WORK_FOR_SHARPENING = 1_000_000_000
# That would reach only a few in a hundred of a larger batch, which gets a tenth as much.
_MOST_SLAS_FOR_FULL_SHARPENING = 20_000
_CALL_OVERHEAD = 2_500

_UNSERVED = NO_GRANTS, Cell("")


def verify_cells(
    network: Network, slas: Sequence[Sla], cells: Iterable[Cell], *, exact: bool = True
) -> Proof:
    """Check that `cells` carry every one of `slas` on time, and the network's management channels.

    Without `exact`, an SLA is replayed only if its safe bound misses the deadline.
    """
    tree = NetworkTree(network)
    return _prove(tree, slas, tuple(cells), devices_of(slas), {}, exact)


def verify_plan(network: Network, slas: Sequence[Sla], plan: Plan) -> Proof:
    """Check a plan for the batch `slas`, and what it claims of itself."""
    tree, claimed = (
        NetworkTree(network),
        {entry.id: entry.delay_bound_slots for entry in plan.admitted},
    )
    admitted = [sla for sla in slas if sla.id in claimed]
    proof = _prove(tree, admitted, plan.cells, devices_of(slas), claimed, exact=True)
    claims = [Violation("claim", text) for text in _false_claims(network, slas, admitted, plan)]
    return replace(proof, violations=(*claims, *proof.violations))


def _false_claims(
    network: Network, slas: Sequence[Sla], admitted: Sequence[Sla], plan: Plan
) -> Iterator[str]:
    if plan.slot_ns != network.slot_ns:
        yield f"the plan has slots of {plan.slot_ns} ns, and the network of {network.slot_ns} ns"
    known = {sla.id for sla in slas}
    listed = [entry.id for entry in plan.admitted] + [entry.id for entry in plan.rejected]
    for name, count in Counter(listed).items():
        if count > 1:
            yield f"the plan lists SLA {name!r} {count} times"
    for entry in plan.admitted:
        if entry.id not in known:
            yield f"the plan admits {entry.id!r}, which is not in the batch"
    earned = fsum(sla.utility for sla in admitted)
    if plan.utility > earned and not isclose(plan.utility, earned):
        yield f"the plan claims a utility of {plan.utility}, but its SLAs earn {earned:.15g}"


def _prove(
    tree: NetworkTree,
    slas: Sequence[Sla],
    cells: Sequence[Cell],
    devices: Devices,
    claimed: Mapping[str, int],
    exact: bool,
) -> Proof:
    violations = list(_cell_violations(tree, cells, CellRules(tree, devices, closed=True)))
    routes = _Routes(tree, cells)
    spare_work = _MOST_WORK_FOR_SHARPENING if exact else 0
    if len(slas) > _MOST_SLAS_FOR_FULL_SHARPENING:
        spare_work //= 10
    judge = _PlanJudge(spare_work, tree)
    delays: dict[str, Delay] = {}
    deadlines: dict[str, int] = {}
    if channels := {sla.id: sla for sla in management_slas(tree)}:
        slas = [*channels.values(), *(sla for sla in slas if sla.id not in channels)]
    for demand in (demand for sla in slas for demand in demands_of(tree, sla)):
        route, slices = routes.of(demand)
        name, deadline = demand.id, demand.deadline_slots
        # A plan that states no bound is held to the deadline alone.
        claim = claimed.get(name) or deadline
        delay = judge.delay(demand, route, slices, min(claim, deadline))
        delays[name], deadlines[name] = worse(delays.get(name), delay), deadline
        if delay.slots is None:
            links, hops = route_links(tree, demand), zip(route.grants, slices, strict=True)
            violations.extend(unstable_links(demand, links, hops, bool(tree.unusable_bits)))
        elif late := lateness(demand, delay):
            violations.append(late)
        elif delay.exact and delay.slots > claim:
            message = f"{demand.name} can take {delay.slots} slots, but the plan says {claim}"
            violations.append(Violation("claim", message, name))
    return Proof(tuple(violations), delays, deadlines)


def _cell_violations(
    tree: NetworkTree, cells: Sequence[Cell], rules: CellRules
) -> Iterator[Violation]:
    tables = {cell.parent: cell.table for cell in cells}
    for parent, count in Counter(cell.parent for cell in cells).items():
        if count > 1:
            yield Violation("table", f"cell {parent!r} has {count} tables", cell=parent)
    for cell in cells:
        yield from rules.violations(cell)
        yield from period_violations(tree, cell)
        if (above := tree.half_duplex_parent(cell.parent)) is not None:
            clash = duplex_violation(cell.parent, cell.table, tables.get(above, ()))
            yield from [clash] if clash else []


def unstable_links(
    demand: OneWayDemand, links: Iterable[tuple[str, str]], hops: Iterable[Hop], whole_packets: bool
) -> Iterator[Violation]:
    for (sender, parent), (grants, bits) in zip(links, hops, strict=True):
        if grants.sustained_bits(bits) >= demand.rate_bits:
            continue
        if not grants.offsets:
            cause = "the link has no grant"
        elif bits <= 0:
            cause = f"it has no slice there{' that holds a whole packet' * whole_packets}"
        else:
            cause = (
                f"in {grants.period} slots it brings {demand.rate_bits * grants.period:,} bits "
                f"and may send {bits * len(grants.offsets):,}"
            )
        message = f"the queue of {demand.name} on {sender!r} -> {parent!r} grows without end"
        yield Violation("unstable", f"{message}: {cause}", demand.id, parent)


class _Routes:
    """Reads each node's links to its root once, for all the SLAs at or below it."""

    def __init__(self, tree: NetworkTree, cells: Iterable[Cell]) -> None:
        self._tree = tree
        index = GrantIndex()
        self._links = {
            (sender, cell.parent): (grants, cell)
            for cell in cells
            for sender, grants in index.read(cell.table).items()
        }
        self._above: dict[tuple[str, bool], tuple[RouteGrants, tuple[Mapping[str, int], ...]]] = {}

    def of(self, demand: OneWayDemand) -> tuple[RouteGrants, tuple[int, ...]]:
        """The SLA's links in the order of travel, and what it can use of its slice on each."""
        route, slices = self._from(demand.device, demand.node, demand.down)
        name, lost = demand.id, self._tree.unusable_bits
        return route, tuple([on_link.get(name, 0) - lost for on_link in slices])

    def _from(
        self, peer: str, parent: str, down: bool
    ) -> tuple[RouteGrants, tuple[Mapping[str, int], ...]]:
        if (above := self._above.get((parent, down))) is None:
            onward = self._tree.nodes[parent].parent
            above = (RouteGrants(), ()) if onward is None else self._from(parent, onward, down)
            self._above[parent, down] = above
        route, slices = above
        grants, cell = self._links.get((peer, parent), _UNSERVED)
        own, aligned = slices_in(cell, down=down).get(peer, {}), self._tree.network.alignment
        if down:
            return route.feeding(grants, aligned=aligned), (*slices, own)
        return route.fed_by(grants, aligned=aligned), (own, *slices)


class _PlanJudge:
    """Finds each SLA's delay by the cheapest means that settles it."""

    def __init__(self, spare_work: int, tree: NetworkTree) -> None:
        self._tree = tree
        self._aligned = tree.network.alignment
        # Replaying the least that whole packets may fill of each slice gives only a bound.
        self._is_exact = not tree.unusable_bits
        self._spare_work = spare_work
        self._known: dict[tuple[object, ...], Delay] = {}
        self._known_with_loss: dict[tuple[object, ...], tuple[float, int]] = {}

    def delay(
        self, demand: OneWayDemand, route: RouteGrants, slices: tuple[int, ...], needed_slots: int
    ) -> Delay:
        key = (demand.down, demand.rate_bits, demand.burst_bits, needed_slots, route.grants, slices)
        if (delay := self._known.get(key)) is None:
            delay = self._known[key] = self._work_out(demand, route, slices, needed_slots)
        if not self._tree.is_lossy or delay.slots is None or delay.slots > demand.deadline_slots:
            return delay
        losses = tuple([self._tree.loss(*link) for link in route_links(self._tree, demand)])
        if not any(losses):
            return delay
        terms = (*key, losses, demand.deadline_slots, demand.error_rate)
        if terms not in self._known_with_loss:
            hops = list(zip(route.grants, slices, strict=True))
            self._known_with_loss[terms] = on_tables(demand, hops, losses)
        return with_loss(delay, *self._known_with_loss[terms])

    def _work_out(
        self, demand: OneWayDemand, route: RouteGrants, slices: tuple[int, ...], needed_slots: int
    ) -> Delay:
        if (safe := safe_bound(demand, route, slices)) is None:
            return Delay(None, exact=True)
        bound, waits = safe[0], safe[1][:: -1 if demand.down else 1]
        # A replay would take the cells' phases for granted.
        phase_free = not self._aligned and len(slices) > 1
        if phase_free or (bound <= needed_slots and not self._spare_work):
            return Delay(bound, False, waits)

        hops = list(zip(route.grants, slices, strict=True))
        cycle = lcm(*(grants.period for grants, _ in hops))
        elements = (cycle + bound) * len(hops)
        work = 20 * (elements + _CALL_OVERHEAD * len(hops))
        if demand.burst_bits > demand.rate_bits:
            work += bound * (cycle * len(hops) + _CALL_OVERHEAD)
        if elements > _LONGEST_REPLAY_ELEMENTS or work > _MOST_WORK_FOR_ONE_SLA:
            return Delay(bound, False, waits)
        if bound <= needed_slots:
            self._spare_work = max(0, self._spare_work - work)

        from slotwheel.verify.replay import steady_delay  # numpy is slow to load

        return Delay(steady_delay(demand, hops, bound), self._is_exact, waits)
