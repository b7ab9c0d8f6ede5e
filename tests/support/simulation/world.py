"""One controller, its store and its agents, joined by streams that lose, delay and repeat."""

import pickle
import random
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache, partial
from heapq import heappop, heappush
from itertools import count

from slotwheel.calculus import to_flows
from slotwheel.model import UNLIMITED, SlotwheelError
from slotwheel.service.core import requests, status
from slotwheel.service.core.effects import MS, SECOND, HangUp, Timing
from slotwheel.service.core.ledger import Ledger
from slotwheel.service.core.machine import Controller
from slotwheel.service.core.records import Head
from slotwheel.service.store.formats import PLAIN_KINDS, decode_plain, encode_plain
from tests.support.simulation.agent import SimulatedAgent

START_NS = 1_800_000_000 * SECOND
LOST = SlotwheelError("the controller crashed before it replied")


@dataclass(frozen=True)
class Faults:
    """The chance of each, for every message or step."""

    loss: float = 0
    delay: float = 0
    repeat: float = 0
    crash: float = 0
    refusal: float = 0


@dataclass
class Stream:
    number: int
    agent: SimulatedAgent
    open_at_controller: bool = True


class Disk:
    """What the store would hold, and when each record was there."""

    def __init__(self, network):
        self.records = {("head", ""): Head("secret"), ("network", ""): network}
        self.aired = {}
        self.spans = {}
        self.terms = {}
        self.cautions = defaultdict(list)

    def commit(self, writes, slot):
        for (kind, key), value in writes.records.items():
            self.records[kind, key] = value
            if kind == "caution":
                self.cautions[key].append((slot, value))
            if kind == "contract" and value is not None:
                self.terms |= {(key, span.from_slot): span.flow for span in value.spans}
        for (kind, key), value in writes.records.items():
            assert kind != "promise" or value is None or self.records.get(("contract", key))
        self.aired |= {(entry.from_slot, entry.cell.parent): entry for entry in writes.aired}
        self.spans |= {(span.id, span.from_slot): span for span in writes.spans}

    def load(self):
        records = defaultdict(dict)
        for (kind, key), value in sorted(self.records.items()):
            if value is not None:
                records[kind][key] = (
                    _stored(kind, encode_plain(kind, value)) if kind in PLAIN_KINDS else value
                )
        return Ledger(records, ())


_stored = lru_cache(4096)(decode_plain)


@lru_cache(4096)
def _solve(work):
    """Seeds that differ only in their faults often ask the same question."""
    try:
        return pickle.loads(work)(UNLIMITED)
    except SlotwheelError as error:
        return error


class World:
    def __init__(self, network, *, seed=0, limits=None, absent=()):
        self.network = network
        self.chance = random.Random(seed)
        self.faults = Faults()
        self.now_ns = START_NS
        self.commit_ns = MS
        self.steps = 0
        # What to do just before a step, by its number.
        self.before_step = {}
        self.disk = Disk(network)
        self.replies = {}
        self.events = []
        self.solves = 0
        self.controller = None
        self._queue = []
        self._numbers = count()
        self._streams = {}
        self._tickets = set()
        self.start_controller()
        self.agents = {}
        for node in network.top_down:
            if node not in absent:
                self.add_agent(node, (limits or {}).get(node))

    def add_agent(self, node, limits=None):
        self.agents[node] = SimulatedAgent(self, node, limits)
        return self.agents[node]

    @property
    def slot(self):
        return self.now_ns // self.network.slot_ns

    def later(self, delay_ns, action, *arguments):
        heappush(self._queue, (self.now_ns + delay_ns, next(self._numbers), action, arguments))

    def run(self, seconds=3600, until=lambda: False):
        end_ns = self.now_ns + round(seconds * SECOND)
        while not until():
            if not self._queue or self._queue[0][0] > end_ns:
                self.now_ns = end_ns
                return
            self.now_ns, _, action, arguments = heappop(self._queue)
            self.steps += 1
            if self.steps in self.before_step:
                self.before_step.pop(self.steps)()
            if self.happens(self.faults.crash):
                self.crash(self.chance.choice([None, None, *self.agents]))
            action(*arguments)

    def happens(self, chance):
        return chance > 0 and self.chance.random() < chance

    def crash(self, node=None):
        """Kill a node's agent, or the controller, and start it again a little later."""
        victim = self if node is None else self.agents[node]
        if victim.kill():
            restart = self.start_controller if node is None else victim.start
            self.later(self.chance.choice([5, 100, 600, 6000]) * MS, restart)

    def carry(self, action, *arguments):
        """Deliver one message, usually once and soon."""
        if self.happens(self.faults.loss):
            return
        for _ in range(1 + self.happens(self.faults.repeat)):
            slow = self.happens(self.faults.delay)
            self.later(
                (self.chance.choice([20, 90, 200, 1500]) if slow else 1) * MS, action, *arguments
            )

    # The operator.

    def ask(self, job, *, cancellable=False):
        ticket = next(self._numbers)
        if self.controller is None:
            self.replies[ticket] = LOST
        else:
            self._tickets.add(ticket)
            self.controller.request(ticket, job, cancellable=cancellable)
            self._poke()
        return ticket

    def reply(self, ticket):
        self.run(until=lambda: ticket in self.replies)
        if isinstance(self.replies[ticket], Exception):
            raise self.replies[ticket]
        return self.replies[ticket]

    def ask_to_submit(self, slas, **how):
        flows = to_flows(self.network, slas)
        batch = requests.Batch(network=self.network, slas=slas, flows=flows, **how)
        return self.ask(partial(requests.submit, batch=batch, caller="test"), cancellable=True)

    def ask_to_release(self, ids):
        ended = frozenset(name for name, _ in self.disk.spans)
        return self.ask(partial(requests.release, names=ids, ended=ended, caller="test"))

    def ask_to_reload(self, network):
        return self.ask(partial(requests.reload, network=network, caller="test"))

    def submit(self, slas, **how):
        return self.reply(self.ask_to_submit(slas, **how))

    def release(self, *ids):
        return self.reply(self.ask_to_release(ids))

    def reload(self, network):
        degraded = self.reply(self.ask_to_reload(network))
        self.network = network
        return degraded

    def cancel(self, ticket):
        if self.controller is not None:
            self.controller.cancel(ticket)
            self._poke()

    def status(self):
        self.controller.set_time(self.now_ns)
        return status.status(self.controller.context)

    def states(self):
        return {sla.id: sla.state for sla in self.status().slas}

    # The controller's process.

    def start_controller(self):
        self.controller = Controller(self.disk.load(), self.now_ns, Timing())
        self._committing = self._poked = False
        self._solving = self._alarm_ns = None
        self._poke()

    def kill(self):
        alive, self.controller = self.controller is not None, None
        for stream in list(self._streams.values()):
            self._end(stream)
        self.replies |= dict.fromkeys(self._tickets - self.replies.keys(), LOST)
        return alive

    def accept(self, agent):
        if self.controller is None:
            return None
        stream = Stream(next(self._numbers), agent)
        self._streams[stream.number] = stream
        return stream

    def hear(self, stream, message):
        if stream.open_at_controller:
            self.controller.agent_said(stream.number, message, self.now_ns)
            self._poke()

    def close(self, stream):
        if stream.open_at_controller:
            self._end(stream)
            self.controller.stream_ended(stream.number, self.now_ns)
            self._poke()

    def _end(self, stream):
        stream.open_at_controller = False
        del self._streams[stream.number]
        # The agent may find out late, and obey what was already on its way.
        late = self.happens(self.faults.delay)
        self.later((2000 if late else 1) * MS, stream.agent.stream_ended, stream)

    def _poke(self):
        if not self._poked:
            self._poked = True
            self._if_alive(0, self._advance)

    def _if_alive(self, delay_ns, action, *arguments):
        controller = self.controller
        self.later(delay_ns, lambda: self.controller is controller and action(*arguments))

    def _advance(self):
        if self._committing:
            return
        self._poked = False
        effects = self.controller.advance(self.now_ns)
        if effects.writes:
            self._committing = True
            self._if_alive(self.commit_ns, self._commit, effects)
        else:
            self._deliver(effects)

    def _commit(self, effects):
        self.disk.commit(effects.writes, self.slot)
        self._if_alive(0, self._deliver, effects)

    def _deliver(self, effects):
        self._committing = False
        for number, message in effects.messages:
            if (stream := self._streams.get(number)) and isinstance(message, HangUp):
                self.close(stream)
            elif stream:
                self.carry(stream.agent.hear, stream, message)
        self.events += effects.events
        self.replies |= dict(effects.replies)
        if effects.solve is not None and effects.solve is not self._solving:
            self.solves += 1
            self._if_alive(20 * MS, self._solved, effects.solve)
        self._solving = effects.solve
        self.controller.carried_out(self.now_ns)
        if self._poked:
            self._if_alive(0, self._advance)
        elif (wake_ns := self.controller.wake_ns()) not in (None, self._alarm_ns):
            self._alarm_ns = wake_ns
            self._if_alive(max(0, wake_ns - self.now_ns), self._ring, wake_ns)

    def _ring(self, alarm_ns):
        if alarm_ns == self._alarm_ns:
            self._alarm_ns = None
            self._poke()

    def _solved(self, solve):
        self.controller.solved(solve, _solve(pickle.dumps(solve.work)))
        self._poke()
