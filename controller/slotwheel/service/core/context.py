"""What every job works on, and the questions that they all ask of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from slotwheel.model import Rejection
from slotwheel.service.core.effects import Clock, Job, Timing, Wait
from slotwheel.service.core.fleet import Fleet
from slotwheel.service.core.ledger import Ledger
from slotwheel.service.core.solving import Situation
from slotwheel.service.views import Event, Note

# Why cells cannot change, by parent.
Held = dict[str, str]


@dataclass
class Context:
    ledger: Ledger
    fleet: Fleet
    clock: Clock
    timing: Timing
    # Whether a degraded SLA might fit now, where it did not before.
    hopeful: bool = True
    # When the chores were last begun.
    tidied_slot: int = 0
    # How many rollouts have fallen short since then.
    setbacks: int = 0
    last_rejected: tuple[Rejection, ...] = ()

    def held(self) -> Held:
        ledger, network = self.ledger, self.ledger.network
        held = {node: why for node in network.top_down if (why := self.fleet.problem(node))}
        for node, why in list(held.items()):
            parent = network.by_id[node].parent
            gates = ledger.radio(node).limits.gates_itself
            if parent is not None and gates and node in ledger.cell(parent).table:
                held.setdefault(parent, why)
        for node, offer in ledger.offers.items():
            why = f"the agent of {node!r} has not said whether it switched"
            held.setdefault(node, why)
            if offer.entries:
                for cell in self._tied_to(node):
                    held.setdefault(cell, why)
        return held

    def _tied_to(self, node: str) -> Iterable[str]:
        """The cells that share a half-duplex radio with this one."""
        network = self.ledger.network
        parent = network.by_id[node].parent
        if parent is not None and network.is_half_duplex(node):
            yield parent
        yield from filter(network.is_half_duplex, network.children[node])

    def situation(self, held: Held) -> Situation:
        longest = {
            node: radio.limits.longest_table_slots
            for node, radio in self.ledger.radios.items()
            if radio.limits.longest_table_slots
        }
        return Situation(self.ledger.network, self.ledger.live(), held, longest)

    def let_agents_answer(self, nodes: Iterable[str], *, redial: bool = False) -> Job[None]:
        """Wait until each node has applied its config, refused it, or gone.

        With `redial`, also wait for agents that are away but expected. The wait is on one node at
        a time, so that an event costs the same however many there are.
        """
        give_up_ns = self.clock.now_ns + 2 * self.timing.answer_ns
        for node in sorted(nodes):
            while True:
                link, now_ns = self.fleet.links[node], self.clock.now_ns
                expected = link.stream is None and now_ns < min(link.expected_until_ns, give_up_ns)
                if self.fleet.is_busy(node):  # The fleet cuts off the silent, so this ends.
                    yield Wait(now_ns + self.timing.answer_ns, partial(self._is_idle, node))
                elif redial and expected:
                    yield Wait(link.expected_until_ns, partial(self._is_connected, node))
                else:
                    break

    def in_turns(self, act: Callable[[str], None], names: Iterable[str], most: int) -> Job[None]:
        """Act on each name. After every `most`, the ledger is stored and the streams are served."""
        for count, name in enumerate(names):
            if count and count % most == 0:
                yield Wait(self.clock.now_ns + 1)
            act(name)

    def _is_idle(self, node: str) -> bool:
        return not self.fleet.is_busy(node)

    def _is_connected(self, node: str) -> bool:
        return self.fleet.links[node].stream is not None

    def route(self, node: str) -> tuple[str, ...]:
        return self.ledger.network.routes.get(node, ())

    def tell(self, kind: str, /, **facts: object) -> None:
        self.fleet.events.append(Event(kind, facts))

    def record(self, kind: str, caller: str, text: str, /, **facts: object) -> None:
        """Tell observers, and keep a note for operators."""
        self.ledger.note(Note(self.clock.now_ns, kind, caller, text))
        self.tell(kind, caller=caller, **facts)
