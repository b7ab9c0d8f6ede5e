"""Which of a batch to admit, on an empty network as on a live one.

In a tree where nothing runs, the whole-tree search chooses every table. Elsewhere the SLAs are
first fitted along their routes. If that turns some away, the smallest subtree that holds each
obstacle is planned afresh, then its parent's, and so on up to the root. Each such plan is migrated
to from the live state, and the draft that ends with the most utility wins. Ties go to the smaller
change. SLAs that come back after an outage have one more plan to try: the tables that once carried
them.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field

from slotwheel.admission.draft import Draft
from slotwheel.admission.fit import Obstacle, fit
from slotwheel.admission.headroom import with_headroom
from slotwheel.admission.rejections.alone import Alone
from slotwheel.admission.replan import Target, as_before, migrate, running_below, search_under
from slotwheel.admission.search import auto
from slotwheel.calculus.flows import directions
from slotwheel.calculus.load import cell_loads
from slotwheel.model import Flow, Table, total_utility
from slotwheel.model.sla import is_management
from slotwheel.model.timer import is_over

# A subtree is planned afresh only if it has no more running SLAs than this, or than this many for
# each SLA of the batch. That keeps the cost of an answer in proportion to the question.
_MOST_SLAS_TO_MOVE = 5000
_MOST_MOVED_FOR_EACH_NEW = 20


@dataclass
class Decision:
    draft: Draft
    # What kept out each SLA that is not in the draft.
    blocked: dict[str, Obstacle] = field(default_factory=dict)
    stats: Mapping[str, object] = field(default_factory=dict)


def decide(
    draft: Draft,
    flows: Sequence[Flow],
    executor: Executor | None = None,
    *,
    is_final: bool = False,
    former_tables: Mapping[str, Table] = {},
) -> Decision:
    """Add the most utility to a draft with no open step. If `is_final`, no batch will follow."""
    routes = draft.network.routes
    idle = {root for root in {routes[flow.node][-1] for flow in flows} if not draft.count_in(root)}
    first = [flow for flow in flows if routes[flow.node][-1] in idle]
    later = [flow for flow in flows if routes[flow.node][-1] not in idle]
    decision = _around_running(draft, later, former_tables)
    if first:
        blocked, decision.stats = _onto_idle_trees(decision.draft, first, executor, is_final)
        decision.blocked |= blocked
    return decision


def _onto_idle_trees(
    draft: Draft, flows: Sequence[Flow], executor: Executor | None, is_final: bool
) -> tuple[dict[str, Obstacle], Mapping[str, object]]:
    network, management = draft.network, list(filter(is_management, flows))
    # If the search finds no tables with room for all management, that is planned by itself.
    for chosen in (flows, management):
        layout = auto(network, chosen, timer=draft.timer, executor=executor)
        if not is_final:
            layout = with_headroom(network, chosen, layout, draft.timer)
        with draft.trial() as whole:
            with draft.trial() as trial:
                trial.kept = draft.take(layout, chosen)
            blocked = fit(draft, [flow for flow in management if flow.id not in draft.planned])
            whole.kept = not blocked or len(chosen) == len(management)
        if whole.kept:
            break
    left = [flow for flow in flows if flow.id not in draft.planned and not is_management(flow)]
    is_searched = trial.kept and chosen is flows and (layout.cells or not management)
    blocked |= fit(draft, left, rebuild=not is_searched)
    filled = {"filled": sum(flow.id not in blocked for flow in left)} if left else {}
    return blocked, {**layout.stats, **filled}


def _around_running(start: Draft, flows: Sequence[Flow], former: Mapping[str, Table]) -> Decision:
    routes = start.network.routes
    best = Decision(start.copy())
    best.blocked = fit(best.draft, flows)

    def if_better(draft: Draft, targets: Mapping[str, Target]) -> Decision | None:
        migrate(draft, targets, flows)
        blocked = fit(draft, [flow for flow in flows if flow.id not in draft.added])
        gain, held = ([f for f in flows if f.id not in each] for each in (blocked, best.blocked))
        return Decision(draft, blocked) if _worth(gain) > _worth(held) else None

    if former and best.blocked and not is_over(start.timer):
        draft = start.copy()
        roots = {routes[flow.node][-1] for flow in flows if flow.id in best.blocked}
        movable = (root for root in sorted(roots) if _may_move(start, root, flows))
        if found := {root: as_before(draft, root, former, flows) for root in movable}:
            best = if_better(draft, found) or best
    targets: dict[str, Target] = {}
    searched: set[str] = set()
    while not is_over(start.timer) and (tops := _next_tops(start, flows, best.blocked, searched)):
        draft = start.copy()
        found = search_under(draft, tops, flows)
        for top in list(found):
            added = (f for f in flows if f.id not in best.blocked and top in routes[f.node])
            if _worth(found[top].flows) <= _worth(added):
                del found[top]
        if not found:
            continue
        found |= {
            top: each for top, each in targets.items() if found.keys().isdisjoint(routes[top])
        }
        if better := if_better(draft, found):
            best, targets = better, found
    return best


def _may_move(draft: Draft, top: str, flows: Sequence[Flow]) -> bool:
    return draft.count_in(top) <= max(_MOST_SLAS_TO_MOVE, _MOST_MOVED_FOR_EACH_NEW * len(flows))


def _next_tops(
    draft: Draft, flows: Sequence[Flow], blocked: Mapping[str, Obstacle], searched: set[str]
) -> set[str]:
    """The smallest subtrees that hold the obstacles, and where a new plan might yet help."""
    routes, alone = draft.network.routes, Alone(draft.network)
    waiting: dict[str, list[Flow]] = defaultdict(list)
    for flow in flows:
        if flow.id in blocked and all(alone.may_carry(flow, down=way) for way in directions(flow)):
            route = routes[blocked[flow.id].cell]
            done = [number for number, node in enumerate(route) if node in searched]
            for top in route[max(done, default=-1) + 1 :][:1]:
                waiting[top].append(flow)
    tops = {top for top in waiting if _may_move(draft, top, flows)}
    searched |= tops
    tops = {top for top in tops if _has_airtime(draft, top, waiting[top])}
    return {top for top in tops if tops.isdisjoint(routes[top][1:])}


def _has_airtime(draft: Draft, top: str, flows: Iterable[Flow]) -> bool:
    """Whether one of these SLAs would fit beside the running ones if no bit were wasted."""
    network = draft.network
    loads = cell_loads(
        network, list({s.flow.id: s.flow for s in running_below(draft, top)}.values())
    )
    for flow in {flow.terms: flow for flow in flows}.values():
        own = cell_loads(network, [flow])
        if flow.id in draft.live.promises or all(loads[at] + own[at] <= 1 + 1e-9 for at in own):
            return True
    return False


def _worth(flows: Iterable[Flow]) -> tuple[int, float, int]:
    """Management, then utility, and then the number of SLAs, so that those of no utility count."""
    listed = list(flows)
    return sum(map(is_management, listed)), total_utility(listed), len(listed)
