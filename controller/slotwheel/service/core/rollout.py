"""Put a proven change on the air: name a slot, stage, and have each cell's parent commit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from slotwheel.model.live import Change, Live, Promise, Switch
from slotwheel.service.core.configs import cautious_entries, node_config, shares_differ
from slotwheel.service.core.context import Context, Held
from slotwheel.service.core.effects import SECOND, Job, Wait
from slotwheel.service.core.fleet import ORDERS_A_TURN
from slotwheel.service.core.link import Failure, Poll
from slotwheel.service.core.records import Caution, Offer
from slotwheel.switching import outcome
from slotwheel_api.v1.agent_pb2 import Order

# Each attempt's lead is twice that of the one before, or twice as long as that one took.
ATTEMPTS = 6
# A driver may refuse a commit for want of time without saying so, so a refusal gets these too.
_ATTEMPTS_IF_REFUSED = 3
# Many cells commit in a few waves, so that each wave's lead comes from real commits just made.
_MOST_WAVES = 4
_LEAST_WAVE_CELLS = 50


@dataclass
class Rolled:
    """How far a change got. `held` are the cells to leave alone when planning again."""

    switched: set[str] = field(default_factory=set)
    # Cells that may have switched, for the parent or for a child that gates itself.
    unknown: set[str] = field(default_factory=set)
    held: Held = field(default_factory=dict)
    # Promises to SLAs that had none. The caller stores each together with its contract.
    new_promises: dict[str, Promise] = field(default_factory=dict)


def roll_out(context: Context, live: Live, change: Change) -> Job[Rolled]:
    """Carry out as much of `change` as the agents allow, and leave the promises that then hold."""
    rollout = _Rollout(context, live, change)
    began_ns = context.clock.now_ns
    for step in change.steps:
        if step and not rollout.rolled.held:
            yield from rollout.take(step, context.ledger.head.settled_slot)
    context.fleet.resume()
    rolled = rollout.rolled
    context.setbacks += bool(rolled.held)
    after = outcome(live, change, rolled.switched - rolled.unknown, rolled.unknown)
    promises = dict(after.promises)
    for name in change.admitted:
        if name in promises and name not in live.promises:
            rolled.new_promises[name] = promises.pop(name)
    context.ledger.set_promises(promises)
    if change.switches:
        seconds = (context.clock.now_ns - began_ns) / SECOND
        context.tell("rollout", cells=len(rolled.switched), held=rolled.held, seconds=seconds)
    return rolled


def commit_offers(
    context: Context, offers: Mapping[str, Offer], by_unix_ns: int
) -> Job[dict[str, Failure]]:
    """Have each node decide its offer. One whose answer is lost stays in the ledger."""
    ledger, fleet, poll = context.ledger, context.fleet, Poll()
    for node, offer in offers.items():
        config = node_config(ledger, node, {node: offer})
        fleet.ask(poll, node, Order.ACTION_COMMIT, config, by_unix_ns)
        if node in poll.waiting:
            ledger.offer(node, replace(offer, digest=config.digest.hex()))
        elif node in ledger.offers:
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
    def __init__(self, context: Context, live: Live, change: Change) -> None:
        self._context = context
        self._ledger = context.ledger
        self._fleet = context.fleet
        self._clock = context.clock
        self._live = live
        self._change = change
        self.rolled = Rolled()

    def take(self, step: Sequence[Switch], earliest_slot: int) -> Job[None]:
        left = {switch.parent: switch for switch in step}
        children = {parent: self._children_concerned(switch) for parent, switch in left.items()}
        nodes = {*left, *(child for names in children.values() for child in names)}
        notice_ns = max(self._ledger.radio(node).limits.notice_ns for node in nodes)
        lag_slots = max(self._fleet.links[node].report.lag_slots for node in nodes)
        self._fleet.postpone(node for node in nodes if not self._gates(node))
        for parent in left:
            past = self._clock.slot_after(-SECOND) - 2 * max(0, lag_slots)
            self._ledger.forget_entries_before(parent, past)

        lead_ns = self._context.timing.lead_ns
        began_ns = self._clock.now_ns
        slot = max(earliest_slot, self._clock.slot_after(notice_ns + 3 * lead_ns // 2))
        if not (yield from self._stage(_offers(left, slot), nodes)):
            return
        # Staging shows how slow the agents are today. A commit adds writes to disk, and a child
        # that gates itself needs one before its parent's and one after.
        gating = any(self._gates(child) for names in children.values() for child in names)
        needed_ns = (self._clock.now_ns - began_ns) * (6 if gating else 3)
        for wave in _waves(step):
            began_ns = self._clock.now_ns
            concerned = {switch.parent: children[switch.parent] for switch in wave}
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
        left = {switch.parent: switch for switch in wave}
        for attempt in range(1, ATTEMPTS + 1):
            began_ns = self._clock.now_ns
            slot = max(slot, self._clock.slot_after(notice_ns + lead_ns))
            by_ns = commit_deadline_ns(self._context, slot, notice_ns, lead_ns)
            failures = yield from self._commit(_offers(left, slot), children, by_ns)
            again = {}
            for parent, (node, failure) in failures.items():
                most = ATTEMPTS if failure.too_late else _ATTEMPTS_IF_REFUSED
                if failure.refused and attempt < most:
                    again[parent] = left[parent]
                else:
                    self.rolled.held |= {node: failure.reason, parent: failure.reason}
            if not (left := again):
                break
            lead_ns = 2 * max(lead_ns, self._clock.now_ns - began_ns)
        yield from self._tell_gating_children(children)

    def _gates(self, node: str) -> bool:
        return self._ledger.radio(node).limits.gates_itself

    def _children_concerned(self, switch: Switch) -> list[str]:
        """Those whose share changes, less any that is away and only follows its parent."""
        old = self._ledger.cell(switch.parent)
        later = [cell for cell in (switch.drain, switch.new) if cell is not None]
        return [
            child
            for child in self._ledger.network.children[switch.parent]
            if (self._gates(child) or not self._fleet.problem(child))
            and any(shares_differ(self._ledger, old, cell, child) for cell in later)
        ]

    def _stage(self, offers: Mapping[str, Offer], nodes: set[str]) -> Job[bool]:
        poll = Poll()

        def stage(node: str) -> None:
            self._fleet.ask(poll, node, Order.ACTION_STAGE, node_config(self._ledger, node, offers))

        yield from self._context.in_turns(stage, sorted(nodes), ORDERS_A_TURN)
        yield from _answers(self._context, poll)
        for node, failure in sorted(poll.failures.items()):
            self.rolled.held[node] = failure.reason
            # It may be its share that it objects to, and it must not lose the one that it has.
            parent = self._ledger.network.by_id[node].parent or ""
            objects = failure.refused or self._gates(node)
            if parent in offers and objects and node in self._ledger.cell(parent).table:
                self.rolled.held.setdefault(parent, failure.reason)
        if poll.failures:
            for node in sorted(nodes - poll.failures.keys()):
                self._fleet.ask(None, node, Order.ACTION_ABORT)
        return not poll.failures

    def _commit(
        self, offers: dict[str, Offer], children: Mapping[str, list[str]], by_ns: int
    ) -> Job[dict[str, tuple[str, Failure]]]:
        """Returns the cells that did not switch, each with the node at fault."""
        ledger = self._ledger
        failures = yield from self._warn_gating_children(offers, children)
        for parent in failures:
            ledger.resolve(parent, happened=False)
            del offers[parent]
        # From here on a crash leaves these cells in doubt, so the promises must hold either way.
        maybe = self.rolled.switched | self.rolled.unknown | offers.keys()
        either_way = outcome(self._live, self._change, (), maybe).promises
        ledger.set_promises({n: p for n, p in either_way.items() if n in self._live.promises})
        refusals = yield from commit_offers(self._context, offers, by_ns)
        for parent, offer in offers.items():
            if parent in ledger.offers:
                self.rolled.unknown.add(parent)
            if parent not in ledger.offers and ledger.entries(parent)[-1:] == offer.entries[-1:]:
                self.rolled.switched.add(parent)
            else:
                failures[parent] = (parent, refusals[parent])
        return failures

    def _warn_gating_children(
        self, offers: Mapping[str, Offer], children: Mapping[str, list[str]]
    ) -> Job[dict[str, tuple[str, Failure]]]:
        """No parent may switch until such children keep to the slots that they hold either way."""
        ledger, warned = self._ledger, dict[str, str]()
        for parent, offer in offers.items():
            if gating := list(filter(self._gates, children[parent])):
                ledger.offer(parent, offer)
                warned |= {child: parent for child in gating if cautious_entries(ledger, child)}
        for child, parent in warned.items():
            if child not in ledger.cautions:
                ledger.cautions.put(child, Caution(offers[parent].entries[0].from_slot))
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
            if parent in self.rolled.switched
        }
        yield from self._context.let_agents_answer(gating)
        for child, parent in gating.items():
            if not self._fleet.has_applied(child):
                self.rolled.unknown.add(parent)
                self.rolled.held[child] = self._failure(child).reason

    def _failure(self, node: str) -> Failure:
        return Failure(self._fleet.problem(node) or f"the agent of {node!r} did not keep up")


def _waves(step: Sequence[Switch]) -> list[Sequence[Switch]]:
    """Dealt in turn, so that each has its share of the large cells."""
    count = max(1, min(_MOST_WAVES, len(step) // _LEAST_WAVE_CELLS))
    return [step[first::count] for first in range(count)]


def _offers(switches: Mapping[str, Switch], slot: int) -> dict[str, Offer]:
    return {parent: Offer(switch.entries(slot)) for parent, switch in switches.items()}
