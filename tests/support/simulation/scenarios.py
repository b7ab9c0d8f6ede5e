"""Seeded stories for the simulation: a small tree, and what its operator does."""

import random
from dataclasses import replace

from slotwheel.model import InputError, Network, Node, Sla
from slotwheel.service.core.effects import MS, SECOND
from slotwheel.service.views import Outcome
from slotwheel_agent.drivers.base import Limits
from tests.support.simulation import judge
from tests.support.simulation.mishaps import MISHAPS
from tests.support.simulation.world import LOST, Faults, World

MBPS = 10**6


def tree(**settings):
    """core <- relay <- ap-1, ap-2, and core <- ap-3. 1 Mbit/s is 1,000 bits a slot."""
    access = {"access_capacity_bps": 20 * MBPS}
    nodes = (
        Node("core"),
        Node("relay", "core", capacity_bps=30 * MBPS),
        Node("ap-1", "relay", capacity_bps=20 * MBPS, **access),
        Node("ap-2", "relay", capacity_bps=20 * MBPS, **access),
        Node("ap-3", "core", capacity_bps=20 * MBPS, **access),
    )
    return Network(slot_ns=MS, nodes=nodes, **{"max_table_slots": 24} | settings)


def with_node(network, name, **changes):
    nodes = tuple(replace(node, **changes) if node.id == name else node for node in network.nodes)
    return replace(network, nodes=nodes)


def sla(name, node="ap-1", mbps=1, ms=30, **terms):
    return Sla(name, node, rate_bps=round(mbps * MBPS), deadline_ns=ms * MS, **terms)


class Story:
    """Submits, repeats, replacements, releases, expiries and reloads, some overlapping."""

    def __init__(self, plot, seed=0):
        self._chance = chance = random.Random(plot)
        self.network = self._network()
        gating = chance.choice([(), (), ("ap-1", "relay"), ("relay", "ap-1", "ap-2", "ap-3")])
        limits = dict.fromkeys(
            gating, Limits(gates_itself=True, sends_down=True, notice_ns=10 * MS)
        )
        self.world = World(self.network, seed=seed, limits=limits)
        self._offered = {}
        self._batches = []
        self._released = set()
        self._reloaded = False
        self._end_ns = 0
        for action in [self._submit, self._submit, *chance.choices(self._actions(), k=3)]:
            self._end_ns += chance.choice([50, 400, 900]) * MS
            self.world.later(self._end_ns, action)

    def _network(self):
        return tree(duplex=self._chance.choice(["full", "full", "half"]))

    def with_more_changes(self):
        """Five more requests, many of them renewals and handovers."""
        actions = [*self._actions(), self._renew, self._hand_over, self._hand_over]
        for action in self._chance.choices(actions, k=5):
            self._end_ns += self._chance.choice([50, 400, 900]) * MS
            self.world.later(self._end_ns, action)
        return self

    def with_mishaps(self):
        """Two, at any time, which may overlap."""
        world, chance = self.world, self.world.chance
        for mishap in chance.choices(MISHAPS, k=2):
            seconds = chance.choice([0.1, 2, 14])
            world.later(chance.randrange(self._end_ns + SECOND), mishap, world, seconds)
        return self

    def _actions(self):
        return [self._submit] * 2 + [
            self._repeat,
            self._replace,
            self._replace,
            self._release,
            self._reload,
        ]

    def _terms(self, name, node):
        pick = self._chance.choice
        return sla(
            name,
            node,
            pick([0.5, 1, 2, 3]),
            pick([10, 16, 30, 60]),
            burst_bits=pick([None, None, 6000]),
            utility=pick([1, 2, 5]),
            duration_ns=pick([None, None, None, SECOND]),
        )

    def _send(self, slas, **how):
        self._offered |= {item.id: item for item in slas}
        self._batches.append((self.world.ask_to_submit(slas, **how), slas))

    def _submit(self):
        nodes = self._chance.choices(["ap-1", "ap-2", "ap-3"], k=self._chance.randint(1, 3))
        self._send([self._terms(f"s{len(self._offered) + n}", at) for n, at in enumerate(nodes)])

    def _repeat(self):
        self._send(self._batches[-1][1])

    def _replace(self):
        old = self._chance.choice(list(self._offered.values()))
        self._send([self._chance.choice([old, self._terms(old.id, old.node)])], replace=True)

    def _one_that_runs(self):
        listed = self.world.status().slas if self.world.host.is_running else ()
        return self._chance.choice([each.terms for each in listed] or list(self._offered.values()))

    def _renew(self):
        old = self._one_that_runs()
        self._send([replace(old, utility=old.utility + 1)], replace=True)

    def _hand_over(self):
        old = self._one_that_runs()
        node = self._chance.choice([n for n in ("ap-1", "ap-2") * 2 + ("ap-3",) if n != old.node])
        self._send([replace(old, node=node, deadline_ns=60 * MS)], replace=True)

    def _release(self):
        name = self._chance.choice(list(self._offered))
        self._released.add(name)
        self.world.ask_to_release([name])

    def _reload(self):
        self._reloaded = True
        capacity = self._chance.choice([3, 8, 30]) * MBPS
        self.world.ask_to_reload(with_node(self.network, "relay", capacity_bps=capacity))

    def play(self, faults=Faults()):  # noqa: B008 - it is frozen
        world = self.world
        world.faults = faults
        world.run(self._end_ns / SECOND + 15)
        world.faults = Faults()
        world.run(3600)
        return self

    def check(self):
        """Returns the nodes that were excused for holding back during a switch."""
        world = self.world
        for reply in world.replies.values():
            assert (
                reply is LOST or isinstance(reply, InputError) or not isinstance(reply, Exception)
            ), reply
        assert not [event for event in world.events if event.kind == "chore_failed"]
        excused = self._check_air()
        judge.check_one_leader(world)
        judge.check_history(world)
        judge.check_converged(world)
        self._check_nothing_is_lost()
        return excused

    def _check_air(self):
        return judge.check_safety(self.world, self.network)

    def _may_be_degraded(self, status):
        return self._reloaded

    def _check_nothing_is_lost(self):
        slas = {sla.id: sla for sla in self.world.status().slas}
        may_end = self._released | {
            s.id for _, slas in self._batches for s in slas if s.duration_ns
        }
        for ticket, _ in self._batches:
            if isinstance(outcome := self.world.replies[ticket], Outcome):
                for name in {admission.id for admission in outcome.admitted} - may_end:
                    assert slas[name].state == "active" or self._may_be_degraded(slas[name])


class CrowdedStory(Story):
    """Short deadlines on half-duplex radios, where a batch often fits only by a migration."""

    def _network(self):
        return tree(duplex="half")

    def _submit(self):
        """The first SLA takes so much of the relay's time that the second must move it."""
        if (count := len(self._offered)) < 2:
            ms = self._chance.choice([14, 20]) if count else 8
            self._send([sla(f"s{count}", f"ap-{count + 1}", self._chance.choice([2, 3]), ms)])
        else:
            super()._submit()

    def _actions(self):
        return [self._submit] * 4 + [self._replace, self._release]

    def _terms(self, name, node):
        pick = self._chance.choice
        return sla(name, node, pick([1, 2, 3]), pick([8, 10, 14, 20]), utility=pick([1, 2, 5]))


class TwoWayStory(Story):
    """Traffic each way, on links whose directions differ."""

    def _network(self):
        pick = self._chance.choice
        network = tree(
            duplex=pick(["full", "half"]),
            turnaround_ns=pick([0, 50_000, 150_000]),
            uplink_share=pick([None, None, 0.3]),
        )
        for node in network.nodes[1:]:
            network = with_node(
                network,
                node.id,
                downlink_capacity_bps=pick([12, 30, 70]) * MBPS,
                access_downlink_capacity_bps=node.access_capacity_bps and pick([15, 50]) * MBPS,
            )
        return network

    def _terms(self, name, node):
        pick, terms = self._chance.choice, super()._terms(name, node)
        down = {
            "downlink_rate_bps": pick([1, 2, 4]) * MBPS,
            "downlink_burst_bits": pick([None, 9000]),
        }
        return replace(terms, **pick([{}, down, down, down | {"rate_bps": 0, "burst_bits": None}]))
