"""Puts a timeline on the emulator's air, in virtual time."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from slotwheel.model import Flow, Network, Timeline
from slotwheel_agent.config import Entry, Link, NodeConfig, Source
from slotwheel_agent.emulator.virtual import ConfigChange


def node_configs(network: Network, timeline: Timeline, flows: Sequence[Flow]) -> list[NodeConfig]:
    """Each node's whole life on that network. `flows[i]` are the terms of `timeline.flows[i]`."""
    return _Lives(timeline, flows).configs(network, ())


def link_events(network: Network, timeline: Timeline, flows: Sequence[Flow]) -> list[ConfigChange]:
    """How the links and parents change after `node_configs`, and which SLAs that cuts off."""
    events = [
        ConfigChange(span.until_slot, cut_off=[span.id])
        for span in timeline.flows
        if span.is_cut_off and span.until_slot is not None
    ]
    lives = _Lives(timeline, flows)
    before = lives.configs(network, ())
    for entry in timeline.networks:
        after = lives.configs(entry.network, entry.down)
        known = {config.node: config for config in before}
        if changed := [config for config in after if config != known.get(config.node)]:
            events.append(ConfigChange(entry.from_slot, changed))
        before = after
    return sorted(events, key=lambda event: event.slot)


def lossy_slas(network: Network, timeline: Timeline, flows: Iterable[Flow]) -> set[str]:
    """Those with a link on their route that lost grants at some time."""
    lossy = set()
    ends = {(flow.id, flow.node, flow.device) for flow in flows}
    for each in (network, *(entry.network for entry in timeline.networks)):
        for name, node, device in ends:
            first = each.uplink_loss(device) if device in each.by_id else each.access_loss(node)
            if first or any(map(each.uplink_loss, each.routes[node][:-1])):
                lossy.add(name)
    return lossy


class _Lives:
    """Every node's tables and sources, which do not depend on the state of the links."""

    def __init__(self, timeline: Timeline, flows: Sequence[Flow]) -> None:
        cells: defaultdict[str, list[Entry]] = defaultdict(list)
        for entry in sorted(timeline.cells, key=lambda entry: entry.from_slot):
            cell = entry.cell
            cells[cell.parent].append(
                Entry(entry.from_slot, cell.table, cell.slices, cell.downlink_slices)
            )
        self._cells = {node: tuple(entries) for node, entries in cells.items()}
        self._up: list[Source] = []
        self._down: list[Source] = []
        for flow, span in zip(flows, timeline.flows, strict=True):
            for sources, rate_bits, burst_bits in (
                (self._up, flow.rate_bits, flow.burst_bits),
                (self._down, flow.downlink_rate_bits, flow.downlink_burst_bits),
            ):
                if rate_bits:
                    source = Source(
                        *(flow.id, flow.device, rate_bits, burst_bits, flow.deadline_slots),
                        from_slot=span.from_slot,
                        until_slot=span.until_slot,
                        node=flow.node,
                        capacity_bps=span.sla.capacity_bps if span.sla else None,
                        held_until_slot=span.held_until_slot,
                    )
                    sources.append(source)

    def configs(self, network: Network, down: Collection[str]) -> list[NodeConfig]:
        ups: defaultdict[str, list[Source]] = defaultdict(list)
        downs: defaultdict[str, list[Source]] = defaultdict(list)
        for source in self._up:
            ups[source.device if source.device in network.by_id else source.node].append(source)
        for source in self._down:
            for end in {source.node, network.routes[source.node][-1]}:
                downs[end].append(source)
        links: defaultdict[str, dict[str, Link]] = defaultdict(dict)
        for node in network.nodes:
            if node.parent is not None:
                loss = 1 if node.id in down else network.uplink_loss(node.id)
                link = _link(node.capacity_bps or 0, node.downlink_capacity_bps, loss)
                links[node.id][node.parent] = links[node.parent][node.id] = link
        return [
            NodeConfig(
                node=node.id,
                slot_ns=network.slot_ns,
                guard_ns=network.guard_ns,
                half_duplex=network.is_half_duplex(node.id),
                cell=self._cells.get(node.id, ()),
                sources=tuple(ups[node.id]),
                parent=node.parent,
                downlink_sources=tuple(downs[node.id]),
                turnaround_ns=network.turnaround_ns,
                uplink_share=network.uplink_share,
                whole_packets=network.whole_packets,
                packet_size_bits=network.packet_size_bits,
                links=links[node.id],
                access=_link(bps, node.access_downlink_capacity_bps, network.access_loss(node.id))
                if (bps := node.access_capacity_bps)
                else None,
            )
            for node in map(network.by_id.__getitem__, network.top_down)
        ]


def _link(up_bps: int, down_bps: int | None, loss: float) -> Link:
    return Link(up_bps, down_bps or up_bps, loss)


def traffic_spans(changes: Iterable[tuple[int, int]], slots: int) -> list[range]:
    """When sources send, given the slots in which each change begins and ends.

    They start half of `slots` before a change, so that it meets full queues, and go on for `slots`
    after it. Batches an hour apart then cost no more than batches a second apart.
    """
    spans: list[range] = []
    for begins, ends in sorted(changes):
        start, stop = max(0, begins - slots // 2), ends + slots
        if spans and start <= spans[-1].stop:
            start, stop = spans[-1].start, max(stop, spans.pop().stop)
        spans.append(range(start, stop))
    return spans
