"""Judges a simulated run by what the radios ran, not by what the controller believes."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from math import lcm

from slotwheel.model import Cell, CellEntry, Timeline
from slotwheel.model.sla import management_slas
from slotwheel.service.core.encoding import share
from slotwheel.verify import verify_cells, verify_timeline


def on_air(agent, part, parent=None):
    """`(from_slot, entry)` for one node's `cell` or `uplink`. Each config rules until the next."""
    found = {}
    for (since, config), (until, _) in pairwise([*agent.air, (float("inf"), None)]):
        if since < until:
            entries = getattr(config, part) if parent in (None, config.parent) else ()
            found[since] = next((e for e in reversed(entries) if e.from_slot <= since), None)
            found |= {e.from_slot: e for e in entries if since < e.from_slot < until}
    return sorted(found.items())


def _at(changes, slot, parent):
    entry = next((entry for since, entry in reversed(changes) if since <= slot), None)
    return (
        Cell(parent)
        if entry is None
        else Cell(parent, entry.table, entry.slices, entry.downlink_slices)
    )


def cell_on_air(world, parent):
    return _at(on_air(world.agents[parent], "cell"), world.slot, parent)


def _without_repeats(entries):
    kept, last = [], {}
    for entry in sorted(entries, key=lambda entry: (entry.from_slot, entry.cell.parent)):
        parent = entry.cell.parent
        if entry.cell != last.get(parent, Cell(parent)):
            kept.append(entry)
        last[parent] = entry.cell
    return kept


def _gating(world, parent):
    children = (world.agents.get(child) for child in world.network.children[parent])
    return [agent for agent in children if agent and agent.limits.gates_itself]


def _was_cautious(world, node, slot):
    """Whether `status` showed the SLAs through this node as degraded."""
    history = [caution for since, caution in world.disk.cautions[node] if since <= slot]
    return bool(history) and history[-1] is not None and history[-1].from_slot <= slot


def _granted(world, parent, excused):
    """The cell as its senders used it on the way up. Fails if two of them shared a slot."""
    own = on_air(world.agents[parent], "cell")
    gates = {agent.node: on_air(agent, "uplink") for agent in _gating(world, parent)}
    for slot in sorted({since for changes in (own, *gates.values()) for since, _ in changes}):
        cell = _at(own, slot, parent)
        shares = {node: _at(changes, slot, parent) for node, changes in gates.items()}
        if not shares:
            yield CellEntry(slot, cell)
            continue
        for node, mine in shares.items():
            if mine != share(cell, node) and _was_cautious(world, node, slot):
                excused.setdefault(node, slot)
        table = []
        for t in range(lcm(len(cell.table), *(len(mine.table) for mine in shares.values()))):
            named = cell.table[t % len(cell.table)]
            senders = {node for node, mine in shares.items() if mine.table[t % len(mine.table)]}
            senders |= {named} - {None, *shares}
            assert len(senders) < 2, f"{sorted(senders)} share a slot of {parent} from {slot}"
            table.append(named if named in senders else None)
        slices = {sender: bits for sender, bits in cell.slices.items() if sender not in shares}
        for mine in shares.values():
            slices |= mine.slices
        used = {sender: bits for sender, bits in slices.items() if sender in table}
        yield CellEntry(slot, Cell(parent, tuple(table), used))


def check_safety(world, network):
    """No collision and no late bit. Returns the nodes that held back, and from which slot."""
    excused = {}
    cells = [entry for parent in world.agents for entry in _granted(world, parent, excused)]
    spans = []
    for key, span in sorted(world.disk.spans.items()):
        flow = world.disk.terms[key]
        ends = [
            excused[node] - flow.deadline_slots
            for node in network.routes[flow.node]
            if node in excused
        ]
        until = min([*ends, *([] if span.until_slot is None else [span.until_slot])], default=None)
        spans.append(replace(span, until_slot=until and max(until, span.from_slot)))
        _check_source(world.agents[flow.node], "sources", flow, span)
        # The access node decides on new terms, and they are pending until the root has them too.
        if shown := _active_since(world, span):
            root = world.agents[network.routes[flow.node][-1]]
            _check_source(root, "downlink_sources", flow, replace(span, from_slot=shown))
    # A child's gate holds back only what it sends, so the way down is as its parent ran it.
    up = [
        replace(span, sla=replace(span.sla, downlink_rate_bps=None, downlink_burst_bits=None))
        for span in spans
        if span.sla.rate_bps
    ]
    for entries, flows in ((cells, up), (_ran(world), spans)):
        aired = tuple(_without_repeats(entries))
        timeline = Timeline(slot_ns=network.slot_ns, cells=aired, flows=tuple(flows))
        proof = verify_timeline(network, (), timeline)
        assert proof.ok, proof.violations[:3]
    return excused


def _active_since(world, span):
    for slot, contract in world.disk.contracts[span.id]:
        if contract.state == "active" and contract.spans[-1].from_slot == span.from_slot:
            return max(slot, span.from_slot)
    return None


def _check_source(agent, way, flow, span):
    """While an SLA was owed its deadline, its node let in nothing on other terms."""
    up, down = (
        (flow.rate_bits, flow.burst_bits),
        (flow.downlink_rate_bits, flow.downlink_burst_bits),
    )
    end = float("inf") if span.until_slot is None else span.until_slot
    for (since, config), (until, _) in pairwise([*agent.air, (float("inf"), None)]):
        for source in getattr(config, way):
            first = max(since, source.from_slot, span.from_slot)
            if source.sla == flow.id and first < min(until, end, source.until_slot or end):
                assert (source.rate_bits, source.burst_bits) == (up if way == "sources" else down)


def _ran(world):
    return [
        CellEntry(slot, _at([(slot, entry)], slot, node))
        for node, agent in world.agents.items()
        for slot, entry in on_air(agent, "cell")
    ]


def check_history(world):
    """The store's history is what the parents ran."""
    assert _without_repeats(_ran(world)) == _without_repeats(world.disk.aired.values())


def check_one_leader(world):
    """No agent went back to a controller once it had heard a later one of the same store."""
    for agent in world.agents.values():
        for disk in {host.disk for host in agent.heeded}:
            numbers = [host.number for host in agent.heeded if host.disk is disk]
            assert numbers == sorted(numbers), f"{agent.node} obeyed a deposed controller"


def check_recorded(world):
    """The store's history is a timeline in which no bit is late."""
    spans = {key: s for key, s in sorted(world.disk.spans.items()) if s.until_slot != s.from_slot}
    cells = tuple(entry for _, entry in sorted(world.disk.aired.items()))
    timeline = Timeline(slot_ns=world.network.slot_ns, cells=cells, flows=tuple(spans.values()))
    networks = tuple(entry for _, entry in sorted(world.disk.networks.items()))
    proof = verify_timeline(None, (), replace(timeline, networks=networks))
    assert proof.ok, proof.violations[:3]


def _config_at(agent, slot):
    return next(config for since, config in reversed(agent.air) if since <= slot)


def check_moves(world):
    """Where the history says that an SLA ran on through a move, all its nodes had that move."""
    moved = 0
    for key, span in world.disk.spans.items():
        flow, slot = world.disk.terms[key], span.held_until_slot
        if not slot or (span.until_slot is not None and span.until_slot <= span.from_slot):
            continue
        before, after = (_network_at(world, at).routes[flow.node] for at in (slot - 1, slot))
        if before == after:  # A handover.
            continue
        moved += 1
        mover = next(n for n, node in enumerate(before) if after[n] != node) - 1
        for at in (span.from_slot, min(slot, span.until_slot - 1) if span.is_cut_off else slot):
            configs = {node: _config_at(world.agents[node], at) for node in {*before, *after}}
            for node in {*before[mover:], *after[mover:]}:
                assert configs[node].move and configs[node].move.slot == slot, f"{node} is unaware"
            own = (*configs[flow.node].sources, *configs[after[-1]].downlink_sources)
            holds = [s.held_until_slot for s in own if (s.sla, s.from_slot) == key]
            assert holds == [slot] * (bool(flow.rate_bits) + bool(flow.downlink_rate_bits))
    return moved


def _network_at(world, slot):
    return next(e.network for at, e in sorted(world.disk.networks.items())[::-1] if at <= slot)


def check_converged(world):
    """Every agent runs its part of one sound plan, which carries the active SLAs and no more."""
    status, ledger = world.status(), world.controller.context.ledger
    assert all(agent.in_sync and not agent.problem for agent in status.agents), status.agents
    assert not ledger.proposals and not ledger.cautions
    assert all(sla.state != "pending" for sla in status.slas)
    active = {sla.id for sla in status.slas if sla.state == "active"}
    cells = [cell_on_air(world, node) for node in world.agents]
    slas = [ledger.contracts[name].sla for name in sorted(active)]
    proof = verify_cells(ledger.network, slas, cells)
    assert proof.ok, proof.violations[:3]
    configs = [agent.config for agent in world.agents.values()]
    sources = [source for each in configs for source in (*each.sources, *each.downlink_sources)]
    going = {s.sla for s in sources if (s.until_slot or world.slot + 1) > world.slot}
    assert going == active | {sla.id for sla in management_slas(ledger.network)}


def check_no_collision(world):
    """Whatever the network was meanwhile: each node sends to the parent in its own config."""
    senders = defaultdict(dict)
    for agent in world.agents.values():
        for parent in {config.parent for _, config in agent.air if agent.limits.gates_itself}:
            senders[parent][agent.node] = on_air(agent, "uplink", parent)
    for parent, gates in senders.items():
        own = on_air(world.agents[parent], "cell") if parent else ()
        for slot in {since for changes in (own, *gates.values()) for since, _ in changes}:
            tables = [_at(changes, slot, parent).table for changes in gates.values()]
            tables.append(
                [None if name in gates else name for name in _at(own, slot, parent).table]
            )
            for t in range(lcm(*map(len, tables))):
                names = sorted(filter(None, (table[t % len(table)] for table in tables)))
                assert len(names) < 2, f"{names} share a slot of {parent} from {slot}"
