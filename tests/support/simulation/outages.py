"""Links that fade, flap and die under a running story, and the judge of what `status` says then."""

from dataclasses import replace

from slotwheel.calculus.capacity import link_capacity
from slotwheel.model import Backup, Management
from slotwheel.service.core.effects import MS, SECOND
from slotwheel_api.v1.agent_pb2 import LinkReport
from tests.support.simulation import judge
from tests.support.simulation.scenarios import MBPS, Story, tree, with_node

# A driver takes this long to notice a change. Its report then has a few milliseconds to arrive.
DETECT_NS = 256 * MS
SHOWN_NS = DETECT_NS + 5 * MS
_LOOK_NS = 50 * MS
_WELL, _SILENT = LinkReport(), LinkReport(is_silent=True)


class OutageStory(Story):
    """ap-1 and ap-3 have backups. Every link is well again in the end."""

    def __init__(self, plot, seed=0):
        super().__init__(plot, seed)
        nodes = self.network.nodes[1:]
        self._names = [(n.id, p) for n in nodes for p in (n.parent, *(b.parent for b in n.backups))]
        # What each link really is, and since when.
        self._truth = dict.fromkeys(self._names, (_WELL, 0))
        self._faded, self._dead = {}, set()
        self.looks_at_failed_links = 0
        chance = self.world.chance
        for event in chance.choices([self._fade, self._flap, self._die], k=3):
            self.world.later(chance.randrange(self._end_ns + 2 * SECOND), event)
        self._end_ns += 2 * SECOND
        for at_ns in range(0, self._end_ns + 6 * SECOND, _LOOK_NS):
            self.world.later(at_ns, self._look)

    def _network(self):
        pick = self._chance.choice
        management = pick([None, None, Management(rate_bps=100_000, deadline_ns=100 * MS)])
        network = tree(duplex=pick(["full", "full", "half"]), management=management)
        network = with_node(network, "ap-1", backups=(Backup("core", capacity_bps=10 * MBPS),))
        return with_node(network, "ap-3", backups=(Backup("relay", capacity_bps=20 * MBPS),))

    def _actions(self):
        return [self._submit, self._submit, self._replace, self._release]

    def _terms(self, name, node):
        down = self._chance.choice([None, MBPS])
        return replace(super()._terms(name, node), downlink_rate_bps=down)

    def _lasting_ns(self):
        return self.world.chance.choice([400, 1500, 5000]) * MS

    def _fade(self):
        name, mbps = self.world.chance.choice(self._names), self.world.chance.choice([2, 5, 12])
        self._set(name, LinkReport(capacity_bps=mbps * MBPS, downlink_capacity_bps=mbps * MBPS))
        self.world.later(self._lasting_ns(), self._set, name, _WELL)

    def _flap(self):
        name = self.world.chance.choice(self._names)
        for turn in range(self.world.chance.choice([2, 8])):
            self.world.later(turn * 600 * MS, self._set, name, _WELL if turn % 2 else _SILENT)

    def _die(self):
        node = self.world.chance.choice(["relay", "relay", "ap-1", "ap-3"])
        if self.world.agents[node].kill():
            self._dead.add(node)
            self._update()
            self.world.later(self._lasting_ns(), self._revive, node)

    def _revive(self, node):
        self._dead.remove(node)
        self.world.agents[node].start()
        self._update()

    def _set(self, name, state):
        self._faded[name] = state
        self._update()

    def _update(self):
        for name, (was, _) in self._truth.items():
            state = _SILENT if self._dead.intersection(name) else self._faded.get(name, _WELL)
            if state != was:
                self._truth[name] = state, self.world.now_ns
                for end, peer in (name, name[::-1]):
                    self.world.later(DETECT_NS, self.world.agents[end].notice, peer, state)

    def _look(self):
        """No SLA shows as active on a link that has failed it, once either end could say so."""
        world = self.world
        if not world.host.is_running:
            return
        network = world.controller.context.ledger.network
        for name, (state, since_ns) in self._truth.items():
            is_known = world.now_ns - since_ns >= SHOWN_NS and any(
                world.agents[end].has_reported_for(SHOWN_NS - DETECT_NS) for end in name
            )
            if is_known and network.by_id[name[0]].parent == name[1] and state != _WELL:
                self.looks_at_failed_links += 1
                shown = (sla for sla in world.status().slas if sla.state == "active")
                crossing = [sla.id for sla in shown if name[0] in network.routes[sla.node]]
                assert not crossing or self._carries(name, state), f"{crossing} active on {name}"

    def _carries(self, name, state):
        node, parent = name
        cell = judge.cell_on_air(self.world, parent)
        bits = [sum(way.get(node, {}).values()) for way in (cell.slices, cell.downlink_slices)]
        link = link_capacity(self.network, state.capacity_bps, state.downlink_capacity_bps)
        return not state.is_silent and link.holds(tuple(bits))

    def _check_air(self):
        judge.check_no_collision(self.world)
        judge.check_recorded(self.world)
        judge.check_moves(self.world)

    def _may_be_degraded(self, status):
        """Later batches may have taken its room, or its node may have stayed on a weaker backup."""
        is_on_backup = self.world.controller.context.ledger.on_backups()
        return is_on_backup or "cannot return yet: lost to others" in status.reason
