"""What every job works on, and the questions that they all ask of it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from slotwheel.admission import Request
from slotwheel.admission.failover import is_down
from slotwheel.model import Flow, Network, Rejection, Sla, Table
from slotwheel.model.live import Live
from slotwheel.service.core.agents.fleet import Fleet
from slotwheel.service.core.effects import Clock, Job, Solve, Timing, Wait
from slotwheel.service.core.ledger import Ledger
from slotwheel.service.core.link_states import LinkStates
from slotwheel.service.core.solving import MoveQuestion, Question
from slotwheel.service.views import Alarm, Event, Note

# Why cells cannot change, by parent.
Held = dict[str, str]
# Beside this many SLAs, sending them all to the solver process costs more than a small request.
_LEAST_SLAS_FOR_A_QUICK_TRY = 200
_MOST_SLAS_OF_A_QUICK_TRY = 50


@dataclass
class Context:
    ledger: Ledger
    fleet: Fleet
    clock: Clock
    timing: Timing
    links: LinkStates
    # Whether a degraded SLA might fit now, where it did not before.
    may_recover: bool = True
    # Whether the last recovery brought back only some, so that another should follow unasked.
    is_recovering: bool = False
    # When housekeeping was last begun.
    housekeeping_slot: int = 0
    # How many rollouts have fallen short since then.
    failed_rollouts: int = 0
    last_rejected: tuple[Rejection, ...] = ()
    # Why each of these nodes has no management channel.
    unmanaged: dict[str, str] = field(default_factory=dict)
    # For each degraded SLA, the oldest first: every cell's table as it lost its promise.
    former_tables: dict[str, Mapping[str, Table]] = field(default_factory=dict)
    # The cells that may hold slices of no promise.
    cells_to_free: set[str] = field(default_factory=set)
    # For whoever asked for the job in hand: the steps of its change that are done, and in all.
    progress: list[tuple[int, int]] = field(default_factory=list)
    # When each node's agent was last refused, by the kind of alarm and the node.
    refused: dict[tuple[str, str], int] = field(default_factory=dict)
    clock_alarm: Alarm | None = None
    # What `kept` gave at the last housekeeping or solve. Those links may have slices to free.
    was_kept: frozenset[tuple[str, str]] = frozenset()
    _limited: tuple[Network, dict[str, int], Network] | None = None

    def held(self) -> Held:
        ledger, held = self.ledger, self.fleet.problems()
        for node, proposal in ledger.proposals.items():
            why = f"the agent of {node!r} has not said whether it switched"
            held.setdefault(node, why)
            if proposal.entries:
                for cell in self._tied_to(node):
                    held.setdefault(cell, why)
        return held

    def kept(self, network: Network | None = None) -> frozenset[tuple[str, str]]:
        """The parents and senders whose slots must stay as they are. See `departures`."""
        ledger = self.ledger
        departures = ledger.departures_to(network or ledger.network, self.clock.slot)
        links = [(parent, node) for node, each in departures.items() for parent in each.kept_in]
        for node in self.fleet.problems():
            if ledger.radio(node).limits.gates_itself:
                links.append((ledger.network.by_id[node].parent or "", node))
        return frozenset(
            (parent, node) for parent, node in links if parent and not self.is_declared_down(node)
        )

    def is_declared_down(self, node: str) -> bool:
        """Whether it cannot be told anything, and an operator has declared it down."""
        is_away = node not in self.fleet.sessions or bool(self.fleet.problem(node))
        records = self.ledger.links.values()
        return is_away and any(each.node == node and is_down(each.stated) for each in records)

    def _tied_to(self, node: str) -> Iterable[str]:
        """The cells that share a half-duplex radio with this one."""
        network = self.ledger.network
        parent = network.by_id[node].parent
        if parent is not None and network.is_half_duplex(node):
            yield parent
        yield from filter(network.is_half_duplex, network.children[node])

    def solve(
        self,
        request: Request,
        held: Held,
        slas: Sequence[Sla] = (),
        *,
        network: Network | None = None,
        time_limit: float | None = None,
    ) -> Solve:
        """The job goes on with a proven `Change`."""
        live = self._live(held, network)
        size = len(slas) + len(request.ended) + len(request.superseded) + len(request.cells_to_free)
        is_small = (
            size <= _MOST_SLAS_OF_A_QUICK_TRY and len(live.promises) >= _LEAST_SLAS_FOR_A_QUICK_TRY
        )
        question = Question(
            self._within_limits(network or self.ledger.network), live, request, slas
        )
        return Solve(question, time_limit, is_small)

    def solve_move(
        self, network: Network, node: str, flows: Sequence[Flow], slas: Sequence[Sla]
    ) -> Solve:
        """The same for a timed move, after which `network` is in force."""
        old, new = map(self._within_limits, (self.ledger.network, network))
        return Solve(MoveQuestion(old, new, self._live(self.held(), None), node, flows, slas))

    def _live(self, held: Held, network: Network | None) -> Live:
        ledger, kept = self.ledger, self.kept(network)
        undecided = frozenset(node for node, each in ledger.proposals.items() if each.entries)
        self.was_kept |= kept
        return Live(dict(ledger.cells), dict(ledger.promises), held, undecided, kept)

    def _within_limits(self, network: Network) -> Network:
        """The network, with no cell's table longer than its parent's or children's drivers take."""
        limits: dict[str, int] = {}
        for node, longest in self.ledger.longest_tables.items():
            for cell in network.routes.get(node, ())[:2]:
                # A table that is on the air cannot be wished shorter.
                limit = max(longest, len(self.ledger.cell(cell).table))
                if limit < limits.get(cell, network.table_limit(cell)):
                    limits[cell] = limit
        if not limits:
            return network
        if self._limited is None or self._limited[0] is not network or self._limited[1] != limits:
            nodes = (
                replace(n, max_table_slots=limits[n.id]) if n.id in limits else n
                for n in network.nodes
            )
            self._limited = network, limits, replace(network, nodes=tuple(nodes))
        return self._limited[2]

    def let_agents_answer(self, nodes: Iterable[str], *, redial: bool = False) -> Job[None]:
        """Wait until each node has applied its config, refused it, or gone.

        With `redial`, also wait for agents that are away but expected. The wait is on one node at
        a time, so that an event costs the same however many there are.
        """
        give_up_ns = self.clock.now_ns + 2 * self.timing.answer_ns
        for node in sorted(nodes):
            while True:
                session, now_ns = self.fleet.sessions[node], self.clock.now_ns
                expected = session.stream is None and now_ns < min(
                    session.expected_until_ns, give_up_ns
                )
                if self.fleet.is_busy(node):  # The fleet cuts off the silent, so this ends.
                    yield Wait(now_ns + self.timing.answer_ns, partial(self._is_idle, node))
                elif redial and expected:
                    yield Wait(session.expected_until_ns, partial(self._is_connected, node))
                else:
                    break

    def in_chunks(self, act: Callable[[str], None], names: Iterable[str], most: int) -> Job[None]:
        """Act on each name. After every `most`, the ledger is stored and the streams are served."""
        for count, name in enumerate(names):
            if count and count % most == 0:
                yield Wait(self.clock.now_ns + 1)
            act(name)

    def _is_idle(self, node: str) -> bool:
        return not self.fleet.is_busy(node)

    def _is_connected(self, node: str) -> bool:
        return self.fleet.sessions[node].stream is not None

    def route(self, node: str) -> tuple[str, ...]:
        return self.ledger.network.routes.get(node, ())

    def tell(self, kind: str, /, **facts: object) -> None:
        self.fleet.events.append(Event(kind, facts))

    def record(self, kind: str, caller: str, text: str, /, **facts: object) -> None:
        """Tell observers, and keep a note for operators."""
        self.ledger.note(Note(self.clock.now_ns, kind, caller, text))
        self.tell(kind, caller=caller, **facts)
