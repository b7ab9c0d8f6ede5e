"""Prove a change before it is sent. docs/guarantee.md gives the argument.

The live state is taken as proven, by these same checks, when it was a change itself. So only the
SLAs whose promise, grants or slices differ are looked at. What is shown holds for each cell alone,
and therefore also if only some cells switch.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

from slotwheel.model import Cell, Flow, Network, ProofError, Sla
from slotwheel.model.live import Change, Live, Promise, Step
from slotwheel.verify.change import promises
from slotwheel.verify.change.duplex import duplex_faults
from slotwheel.verify.change.switches import OnAir, links_of
from slotwheel.verify.demand import management_sla
from slotwheel.verify.structure import CellRules, period_violations
from slotwheel.verify.tree import NetworkTree

_MOST_FAULTS_SHOWN = 5


def prove(
    network: Network,
    live: Live,
    change: Change,
    slas: Iterable[Sla] = (),
    *,
    reloaded: bool = False,
) -> None:
    """Raise `ProofError` unless every promise is kept, during the change and ever after.

    `slas` hold the terms of those that it admits. If `network` was `reloaded` since `live` was
    proven, every promise is checked again, and `slas` hold the terms of them all.
    """
    judge = _ChangeJudge(NetworkTree(network), live, {sla.id: sla for sla in slas})
    refuse(judge.faults(change, reloaded))


def refuse(faults: Iterable[str]) -> None:
    if found := list(islice(faults, _MOST_FAULTS_SHOWN)):
        raise ProofError(f"the change is not proven safe, so it is not used: {'; '.join(found)}")


def _flows_on(link: tuple[str, str], known: Iterable[Promise]) -> list[Flow]:
    return [each.flow for each in known if (each.flow.node, each.flow.device) == link]


class _ChangeJudge:
    def __init__(self, tree: NetworkTree, live: Live, slas: Mapping[str, Sla]) -> None:
        self._tree = tree
        self._live = live
        self._slas = slas
        self._cells = dict(live.cells)
        self._promises = dict(live.promises)
        self._rules = CellRules(tree, {}, closed=False)

    def faults(self, change: Change, reloaded: bool) -> Iterator[str]:
        for name in change.dropped:
            self._promises.pop(name, None)
        for number, step in enumerate(change.steps or [Step(switches=())] * reloaded):
            yield from self._step_faults(step, change.admitted, everyone=reloaded and not number)
        if reloaded:
            yield from self._reload_faults()
        air, links = OnAir(self._tree, self._cells, ()), set[tuple[str, str]]()
        for name, promise in change.admitted.items():
            before, pause = self._promises.get(name), change.pauses.get(name, 0)
            yield from self._terms_faults(name, promise)
            if before is not None and promises.is_renewal(before, promise):
                continue
            if faults := list(promises.bound_faults(self._tree, promise)):
                yield from faults
                continue
            yield from promises.start_faults(self._tree, before, promise, pause)
            if not self._live.undecided.isdisjoint(promise.route):
                yield f"SLA {name!r} crosses a cell whose table is not known"
            yield from air.faults(promise)
            links.update(links_of(promise))
            flow = promise.flow
            if flow.device not in self._tree.nodes:
                yield from self._overfilled(air.switch(flow.node).new, flow.device, [flow])
        yield from self._link_faults(links)

    def _terms_faults(self, name: str, promise: Promise) -> Iterator[str]:
        sla = management_sla(self._tree, name) or self._slas.get(name)
        return promises.terms_faults(self._tree, promise, sla)

    def _step_faults(
        self, step: Step, coming: Mapping[str, Promise], everyone: bool
    ) -> Iterator[str]:
        if faults := list(self._switch_faults(step)):
            yield from faults
            return
        air = OnAir(self._tree, self._cells, step.switches, self._live.undecided)
        concerned = {*step.promises, *(self._promises if everyone else ())}
        for switch in step.switches:
            senders = air.changed_senders(switch)
            for sender in sorted(senders):
                if (switch.new.parent, sender) in self._live.kept:
                    yield f"{sender!r} cannot be told of a switch, and its slots or slices change"
            concerned |= air.changed_slas(switch, senders)
            for cell in (switch.drain, switch.new):
                if cell is not None:
                    yield from (each.message for each in self._rules.violations(cell, senders))
                    for device in sorted(senders):
                        yield from self._device_faults(cell, device, step.promises, coming)
        for name in sorted(concerned):
            if (before := self._promises.get(name)) is None:
                yield from [f"SLA {name!r} has a promise but was never admitted"] * (
                    name in step.promises
                )
                continue
            after = step.promises.get(name, before)
            if promises.is_eased(before, after):
                yield from self._terms_faults(name, after)
            yield from promises.step_faults(self._tree, air, before, after, step.wait_slots)
            if everyone and not self._live.undecided.isdisjoint(after.route):
                # What was proven on another network counts only if the tables on record keep it.
                yield from OnAir(self._tree, self._cells, ()).faults(after)
        yield from duplex_faults(self._tree, air, step.switches)
        self._promises |= step.promises
        self._cells |= {switch.new.parent: switch.new for switch in step.switches}

    def _switch_faults(self, step: Step) -> Iterator[str]:
        if len({switch.new.parent for switch in step.switches}) < len(step.switches):
            yield "a cell switches twice in one step"
        for switch in step.switches:
            parent, drain = switch.new.parent, switch.drain or switch.new
            if switch.old != self._cells.get(parent, Cell(parent)):
                yield f"the switch of {parent!r} does not begin with the table that is live"
            if parent in self._live.held:
                yield f"the cell of {parent!r} is held, and cannot switch"
            is_whole = (
                switch.new.table and switch.starts and switch.period > 0 and switch.drain_slots >= 0
            )
            if not is_whole or (drain.parent, drain.table) != (parent, switch.new.table):
                yield f"the switch of {parent!r} is malformed"
            if switch.new.table != switch.old.table:
                yield from (each.message for each in period_violations(self._tree, switch.new))
            for start in switch.starts:
                if start.bridge:
                    bridge = Cell(parent, start.bridge)
                    told = {s for s in start.bridge if s and (parent, s) not in self._live.kept}
                    yield from (each.message for each in self._rules.violations(bridge, told))

    def _device_faults(
        self, cell: Cell, device: str, *later: Mapping[str, Promise]
    ) -> Iterator[str]:
        """The terms of the SLAs that use a device's link, now or later, say what it carries."""
        if device in self._tree.nodes:
            return  # A node's link is as the network says, and `CellRules` checks it.
        up, down = cell.slices.get(device, {}), cell.downlink_slices.get(device, {})
        sources, link = (self._promises, *later), (cell.parent, device)
        known = [each[name] for name in {**up, **down} for each in sources if name in each]
        # After a handover, only earlier terms tell of the link that the SLA has left.
        flows = _flows_on(link, known) or _flows_on(link, (t for p in known for t in p.replaced))
        if flows:
            yield from self._overfilled(cell, device, flows)

    def _overfilled(self, cell: Cell, device: str, flows: Iterable[Flow]) -> Iterator[str]:
        bits = [sum(way.get(device, {}).values()) for way in (cell.slices, cell.downlink_slices)]
        if not any(promises.fits_device(self._tree, flow, *bits) for flow in flows):
            yield f"link {device!r} -> {cell.parent!r} is overfilled"

    def _reload_faults(self) -> Iterator[str]:
        links: set[tuple[str, str]] = set()
        for name, promise in self._promises.items():
            yield from self._terms_faults(name, promise)
            for terms in (*promise.replaced, promise):
                links.update(links_of(terms))
        yield from self._link_faults(links)
        for parent, sender in sorted(links):
            yield from self._device_faults(self._cells.get(parent, Cell(parent)), sender)

    def _link_faults(self, links: Iterable[tuple[str, str]]) -> Iterator[str]:
        """Until a promise uses it, a link may stay as a better network left it: overfull, say."""
        air, senders = OnAir(self._tree, self._cells, ()), defaultdict[str, set[str]](set)
        for parent, sender in links:
            senders[parent].add(sender)
        for parent, own in sorted(senders.items()):
            found = self._rules.violations(air.switch(parent).new, own, is_used=True)
            yield from (each.message for each in found)
            yield from duplex_faults(self._tree, air, (), own)
