"""Put a proven change on the air: name a slot, stage, and have each cell's parent commit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from slotwheel.calculus.entries import timed
from slotwheel.model.live import Change, Promise, Step, Switch
from slotwheel.service.core.agents.configs import cautious_entries, node_config, shares_differ
from slotwheel.service.core.agents.fleet import ORDERS_A_CHUNK
from slotwheel.service.core.agents.session import Failure, Poll
from slotwheel.service.core.context import Context, Held
from slotwheel.service.core.effects import SECOND, Job, Wait
from slotwheel.service.core.records import Caution, Proposal
from slotwheel_api.v1.agent_pb2 import Order

# Each attempt's lead is twice that of the one before, or twice as long as that one took.
ATTEMPTS = 6
# A driver may refuse a commit for want of time without saying so, so a refusal gets these too.
_ATTEMPTS_IF_REFUSED = 3
# Many cells commit in a few waves, so that each wave's lead comes from real commits just made.
_MOST_WAVES = 4
_LEAST_WAVE_CELLS = 50
_FURTHEST_AHEAD_NS = SECOND
# More SLAs than this are stored in turns, so that they do not stall the streams.
SLAS_A_CHUNK = 2000


@dataclass
class Rolled:
    """How far a change got. `held` are the cells to leave alone when planning again."""

    switched: set[str] = field(default_factory=set)
    held: Held = field(default_factory=dict)
    # The steps that were begun.
    steps: list[Step] = field(default_factory=list)
    # The admitted SLAs whose routes are ready. The caller stores each promise with its contract.
    ready: dict[str, Promise] = field(default_factory=dict)


def roll_out(context: Context, change: Change) -> Job[Rolled]:
    """Take as many steps of `change` as the agents allow. It is safe to stop in any of them."""
    ledger, rolled, began_ns = context.ledger, Rolled(), context.clock.now_ns
    for name in change.dropped:
        ledger.promises.put(name, None)
    missed: set[str] = set()
    for number, step in enumerate(change.steps):
        parents = {switch.new.parent for switch in step.switches}
        if not rolled.held:
            context.progress.append((number, len(change.steps)))
            parents -= yield from _take_step(context, step, rolled)
        missed |= parents
    context.fleet.resume()
    context.failed_rollouts += bool(rolled.held)
    if len(rolled.steps) == len(change.steps):
        rolled.ready = {n: p for n, p in change.admitted.items() if missed.isdisjoint(p.route)}
    # A migration's tables may have grants for devices that it then had to leave out.
    if rolled.held or (change.rejected and len(change.steps) > 1):
        context.cells_to_free |= missed | rolled.switched
    if missed or rolled.switched:
        seconds = (context.clock.now_ns - began_ns) / SECOND
        facts = {"cells": len(rolled.switched), "steps": len(rolled.steps), "held": rolled.held}
        context.tell("rollout", **facts, seconds=seconds)
    return rolled


def _take_step(context: Context, step: Step, rolled: Rolled) -> Job[set[str]]:
    """Returns the cells that are known to have switched."""
    ledger, clock = context.ledger, context.clock
    ledger.settle_at(ledger.head.settled_slot + step.wait_slots)
    # They hold whichever cells switch, so a crash from here on needs no undo.
    yield from context.in_chunks(
        lambda name: ledger.promises.put(name, step.promises[name]), step.promises, SLAS_A_CHUNK
    )
    rolled.steps.append(step)
    if not step.switches:
        return set()
    # Steps are committed ahead of their slots, but not so far that nothing could come between.
    yield Wait(ledger.head.settled_slot * clock.slot_ns - _FURTHEST_AHEAD_NS)
    rollout = _Rollout(context, rolled.held)
    yield from rollout.take(step.switches, ledger.head.settled_slot)
    rolled.switched |= rollout.switched
    return rollout.switched - rollout.doubtful


def commit_proposals(
    context: Context, proposals: Mapping[str, Proposal], by_unix_ns: int
) -> Job[dict[str, Failure]]:
    """Have each node decide its proposal. One whose answer is lost stays in the ledger."""
    ledger, fleet, poll = context.ledger, context.fleet, Poll()
    for node, proposal in proposals.items():
        config = node_config(ledger, node, {node: proposal})
        fleet.ask(poll, node, Order.ACTION_COMMIT, config, by_unix_ns)
        if node in poll.waiting:
            ledger.propose(node, replace(proposal, digest=config.digest.hex()))
        elif node in ledger.proposals and not ledger.proposals[node].digest:
            # One with a digest was sent earlier, and only its agent can say how that ended.
            ledger.resolve(node, happened=False)
    yield from _answers(context, poll)
    return poll.failures


def commit_deadline_ns(context: Context, slot: int, notice_ns: int, lead_ns: int) -> int:
    """The last part of the lead is left for the driver to act, and for children to be told."""
    return slot * context.clock.slot_ns - notice_ns - lead_ns // 5


def _answers(context: Context, poll: Poll) -> Job[None]:
    # The fleet closes a poll for a node that falls silent, so this ends.
    while not poll.is_complete():
        yield Wait(context.clock.now_ns + context.timing.answer_ns, poll.is_complete)


class _Rollout:
    """One step's switches."""

    def __init__(self, context: Context, held: Held) -> None:
        self._context = context
        self._ledger = context.ledger
        self._fleet = context.fleet
        self._clock = context.clock
        self._held = held
        self.switched: set[str] = set()
        # Those of them with a child that gates itself, and may not know.
        self.doubtful: set[str] = set()

    def take(self, step: Sequence[Switch], earliest_slot: int) -> Job[None]:
        left = {switch.new.parent: switch for switch in step}
        children = {parent: self._children_concerned(switch) for parent, switch in left.items()}
        nodes = {*left, *(child for names in children.values() for child in names)}
        notice_ns = max(self._ledger.radio(node).limits.notice_ns for node in nodes)
        lag_slots = max(self._fleet.sessions[node].report.lag_slots for node in nodes)
        self._fleet.postpone(node for node in nodes if not self._gates(node))
        for parent in left:
            past = self._clock.slot_after(-SECOND) - 2 * max(0, lag_slots)
            self._ledger.forget_entries_before(parent, past)

        lead_ns = self._context.timing.lead_ns
        began_ns = self._clock.now_ns
        slot = max(earliest_slot, self._clock.slot_after(notice_ns + 3 * lead_ns // 2))
        if not (yield from self._stage(_proposals(left, slot), nodes)):
            return
        # Staging shows how slow the agents are today. A commit adds writes to disk, and a child
        # that gates itself needs one before its parent's and one after.
        gating = any(self._gates(child) for names in children.values() for child in names)
        needed_ns = (self._clock.now_ns - began_ns) * (6 if gating else 3)
        for wave in _waves(step):
            began_ns = self._clock.now_ns
            concerned = {switch.new.parent: children[switch.new.parent] for switch in wave}
            yield from self._switch(wave, concerned, slot, notice_ns, max(lead_ns, needed_ns))
            needed_ns = (self._clock.now_ns - began_ns) * 5 // 2

    def _switch(
        self,
        wave: Sequence[Switch],
        children: Mapping[str, list[str]],
        slot: int,
        notice_ns: int,
        lead_ns: int,
    ) -> Job[None]:
        """Commit staged switches for `slot` or later, again with more lead where that fails."""
        left = {switch.new.parent: switch for switch in wave}
        for attempt in range(1, ATTEMPTS + 1):
            began_ns = self._clock.now_ns
            slot = max(slot, self._clock.slot_after(notice_ns + lead_ns))
            by_ns = commit_deadline_ns(self._context, slot, notice_ns, lead_ns)
            failures = yield from self._commit(_proposals(left, slot), children, by_ns)
            again = {}
            for parent, (node, failure) in failures.items():
                most = ATTEMPTS if failure.too_late else _ATTEMPTS_IF_REFUSED
                if failure.refused and attempt < most:
                    again[parent] = left[parent]
                else:
                    self._held |= {node: failure.reason, parent: failure.reason}
            if not (left := again):
                break
            lead_ns = 2 * max(lead_ns, self._clock.now_ns - began_ns)
        yield from self._tell_gating_children(children)

    def _gates(self, node: str) -> bool:
        gates = self._ledger.radio(node).limits.gates_itself
        return gates and not self._context.is_declared_down(node)

    def _can_be_told(self, name: str | None) -> bool:
        return name in self._fleet.sessions and not self._fleet.problem(name)

    def _children_concerned(self, switch: Switch) -> list[str]:
        """Those whose share changes, less any that is away and only follows its parent."""
        old = self._ledger.cell(switch.new.parent)
        later = [cell for cell in (switch.drain, switch.new) if cell is not None]
        table, bridged = switch.new.table, set[str | None]()
        for start in switch.starts:
            for slot, sender in enumerate(start.bridge, start.slot):
                if sender != table[slot % len(table)]:
                    bridged |= {sender, table[slot % len(table)]}
        if bridged:  # Every sender gets an entry for the bridge, though its slots may be the same.
            bridged.update(name for name in {*old.table, *table} if self._can_be_told(name))
        return [
            child
            for child in self._ledger.network.children[switch.new.parent]
            if (self._gates(child) or not self._fleet.problem(child))
            and (child in bridged or any(shares_differ(self._ledger, old, c, child) for c in later))
        ]

    def _stage(self, proposals: Mapping[str, Proposal], nodes: set[str]) -> Job[bool]:
        poll = Poll()

        def stage(node: str) -> None:
            self._fleet.ask(
                poll, node, Order.ACTION_STAGE, node_config(self._ledger, node, proposals)
            )

        yield from self._context.in_chunks(stage, sorted(nodes), ORDERS_A_CHUNK)
        yield from _answers(self._context, poll)
        for node, failure in sorted(poll.failures.items()):
            self._held[node] = failure.reason
            # It may be its share that it objects to, and it must not lose the one that it has.
            parent = self._ledger.network.by_id[node].parent or ""
            objects = failure.refused or self._gates(node)
            if parent in proposals and objects and node in self._ledger.cell(parent).table:
                self._held.setdefault(parent, failure.reason)
        if poll.failures:
            for node in sorted(nodes - poll.failures.keys()):
                self._fleet.ask(None, node, Order.ACTION_ABORT)
        return not poll.failures

    def _commit(
        self, proposals: dict[str, Proposal], children: Mapping[str, list[str]], by_ns: int
    ) -> Job[dict[str, tuple[str, Failure]]]:
        """Returns the cells that did not switch, each with the node at fault."""
        ledger = self._ledger
        failures = yield from self._warn_gating_children(proposals, children)
        for parent in failures:
            ledger.resolve(parent, happened=False)
            del proposals[parent]
        refusals = yield from commit_proposals(self._context, proposals, by_ns)
        for parent, proposal in proposals.items():
            if (
                parent not in ledger.proposals
                and ledger.entries(parent)[-1:] == proposal.entries[-1:]
            ):
                self.switched.add(parent)
            else:
                failures[parent] = (parent, refusals[parent])
        return failures

    def _warn_gating_children(
        self, proposals: Mapping[str, Proposal], children: Mapping[str, list[str]]
    ) -> Job[dict[str, tuple[str, Failure]]]:
        """No parent may switch until such children keep to the slots that they hold either way."""
        ledger, warned = self._ledger, dict[str, str]()
        for parent, proposal in proposals.items():
            if gating := list(filter(self._gates, children[parent])):
                ledger.propose(parent, proposal)
                warned |= {child: parent for child in gating if cautious_entries(ledger, child)}
        for child, parent in warned.items():
            if child not in ledger.cautions:
                ledger.cautions.put(child, Caution(proposals[parent].entries[0].from_slot))
        yield from self._context.let_agents_answer(warned)
        return {
            parent: (child, self._failure(child))
            for child, parent in warned.items()
            if not self._fleet.has_applied(child)
        }

    def _tell_gating_children(self, children: Mapping[str, list[str]]) -> Job[None]:
        """A switch is not whole until every child that gates itself runs its new share."""
        gating = {
            child: parent
            for parent, names in children.items()
            for child in filter(self._gates, names)
            if parent in self.switched
        }
        yield from self._context.let_agents_answer(gating)
        for child, parent in gating.items():
            if not self._fleet.has_applied(child):
                self.doubtful.add(parent)
                self._held[child] = self._failure(child).reason

    def _failure(self, node: str) -> Failure:
        return Failure(self._fleet.problem(node) or f"the agent of {node!r} did not keep up")


def _waves(step: Sequence[Switch]) -> list[Sequence[Switch]]:
    """Dealt in turn, so that each has its share of the large cells."""
    count = max(1, min(_MOST_WAVES, len(step) // _LEAST_WAVE_CELLS))
    return [step[first::count] for first in range(count)]


def _proposals(switches: Mapping[str, Switch], slot: int) -> dict[str, Proposal]:
    named = {parent: timed(switch, slot) for parent, switch in switches.items()}
    return {
        parent: Proposal(each.entries, end_slot=each.end_slot) for parent, each in named.items()
    }
