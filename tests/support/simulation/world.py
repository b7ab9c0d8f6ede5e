"""Controllers, their stores and their agents, joined by streams that lose, delay and repeat."""

import random
from dataclasses import dataclass
from functools import partial
from heapq import heappop, heappush
from itertools import count

from slotwheel.calculus import to_flows
from slotwheel.service.core import status
from slotwheel.service.core.effects import MS, SECOND
from slotwheel.service.core.jobs import requests
from tests.support.simulation.agent import SimulatedAgent
from tests.support.simulation.disk import Disk
from tests.support.simulation.host import LOST, Host

START_NS = 1_800_000_000 * SECOND


@dataclass(frozen=True)
class Faults:
    """The chance of each, for every message or step."""

    loss: float = 0
    delay: float = 0
    repeat: float = 0
    crash: float = 0
    refusal: float = 0


class World:
    def __init__(self, network, *, seed=0, limits=None, absent=(), old_agents=False):
        self.old_agents = old_agents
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
        self.hosts = []
        self._queue = []
        self._numbers = count()
        self.start_controller()
        self.agents = {}
        for node in network.top_down:
            if node not in absent:
                self.add_agent(node, (limits or {}).get(node))

    def number(self):
        return next(self._numbers)

    def add_agent(self, node, limits=None):
        self.agents[node] = SimulatedAgent(self, node, limits, is_old=self.old_agents)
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
            self.host.request(ticket, job, cancellable)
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
            self.host.poke()

    def status(self):
        self.controller.set_time(self.host.now_ns)
        return status.status(self.controller.context)

    def alarms(self):
        return {alarm.kind: alarm.text for alarm in self.status().alarms}

    def states(self):
        return {sla.id: sla.state for sla in self.status().slas}

    # The controllers.

    @property
    def controller(self):
        """The one that the operator talks to."""
        return self.host.controller

    def start_controller(self, **how):
        self.host = self.add_host(self.disk, **how)

    def add_host(self, disk, **how):
        """Agents have its address too."""
        self.hosts = [host for host in self.hosts if host.controller is not None]
        self.hosts.append(Host(self, disk, **how))
        return self.hosts[-1]

    def kill(self):
        return self.host.kill()

    def freeze(self, seconds):
        """Stop the leader for a while. A standby takes the lead, and some agents notice."""
        old = self.host
        if not old.is_running:
            return
        old.freeze()
        self.later(self.chance.choice([50, 1000, 6000]) * MS, self._succeed, old)
        for stream in old.streams.values():
            self.later(self.chance.choice([10, 6000, 15_000]) * MS, old.close, stream)
        self.later(round(seconds * SECOND), old.thaw)
        self.later(round((seconds + 10) * SECOND), lambda: old is self.host or old.kill())

    def _succeed(self, old):
        if self.host is old and old.controller is not None and not old.is_running:
            self.start_controller()

    def accept(self, agent):
        hosts = [host for host in self.hosts if host.is_running]
        return (
            (self.chance.choice(hosts) if hosts[1:] else hosts[0]).accept(agent) if hosts else None
        )
