"""Take running SLAs to the tables of a new plan, in steps that are each safe.

Slack is freed before it is spent. Say that a relay's cell is to serve an access point every 6 slots
instead of every 4, and that an SLA there has no time to spare:

1. The running SLAs get every spare bit, so that their queues drain and their budgets may fall.
2. The access point switches to a table that serves that SLA's device 2 slots sooner.
3. Once the backlog of the longer wait has left the network, the device's budget falls by 2.
4. The relay's cell switches, and spends those 2 slots.
5. The access point switches to its planned table, and the new SLAs get their slices.

A bursty SLA can instead buy the time by reserving more. A half-duplex child is treated like the
access point: it first leaves the slots in which it is about to be served.

Cells go from the root down, and those that share no SLA, or only ones with time to spare, share a
step. A cell that finds no safe way stays as it is.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction

from slotwheel.admission.cells.switches import Waits
from slotwheel.admission.cells.tables import Need, new_tables
from slotwheel.admission.draft import Draft
from slotwheel.admission.needs import needs_in
from slotwheel.admission.provision import Provision, by_link, provision
from slotwheel.admission.streams import Link, Stream
from slotwheel.calculus.delay import NO_LIMIT, longest_wait
from slotwheel.calculus.duplex import clashes, is_half_duplex_relay
from slotwheel.calculus.lengths import lengths_of
from slotwheel.calculus.slots import ALL_SLOTS, NO_SLOTS, Slots, either, grants_in, used_in
from slotwheel.calculus.waits import lean_stride
from slotwheel.model import Table
from slotwheel.model.live import Reservation
from slotwheel.model.timer import is_over

# The slots by which a link may overshoot in a switch, where reserving more can pay for them.
_MARGINS = (0, 2, 6)
# A widened link has some bits to spare, so that its queues can drain.
_HEADROOM = Fraction(19, 20)
_MOST_STEPS = 60
_WORK = 400_000
_WORK_PER_STREAM = 150


class Migration:
    def __init__(
        self, draft: Draft, running: Iterable[Stream], least_rates: Mapping[Stream, int] = {}
    ) -> None:
        """`running` must hold every stream that crosses a cell whose table is to change."""
        self._least_rates = least_rates
        self._draft = draft
        self._running = [stream for stream in running if not stream.fixed]
        self._links = by_link(self._running)
        self._crossing: dict[str, list[Stream]] = defaultdict(list)
        for link, streams in self._links.items():
            self._crossing[link.parent] += streams
        self._is_bursty = any(s.traffic.burst_bits > s.traffic.rate_bits for s in self._running)
        self._last_work = draft.work + _WORK + _WORK_PER_STREAM * len(self._running)
        self._targets: Mapping[str, Table] = {}

    def reach(self, tables: Mapping[str, Table]) -> list[str]:
        """Close steps that put cells on these tables. Returns the highest cells that stay behind.

        The cells below those stay too, since their tables were planned to go together.
        """
        self._targets = tables
        draft, routes = self._draft, self._draft.network.routes
        if not self._lend_spare_bits({}):
            return self._highest(self._pending(tables))
        stuck: list[str] = []
        while pending := [p for p in self._pending(tables) if not set(stuck) & set(routes[p])]:
            highest = self._highest(pending)
            self._move({parent: tables[parent] for parent in highest}, also=pending)
            left = [parent for parent in highest if draft.cell(parent).table != tables[parent]]
            # Bursty streams compete for spare bits, so their cells may fare better alone.
            if len(left) == len(highest) or not self._is_bursty:
                stuck += left
        return stuck

    def finish(self, new: Mapping[str, Sequence[Stream]]) -> bool:
        """Open the last step, with slices for the `new` SLAs and no more than all then need."""
        draft = self._draft
        added = [stream for streams in new.values() for stream in streams]
        with draft.trial() as trial:
            draft.drain(self._running)
            plan = self.provision_with(added)
            rates = {stream: plan.rates[stream] for stream in self._running}
            if not plan.holds or not self._change_rates(rates):
                return False
            for streams in new.values():
                candidates = (Reservation(plan.rates[s], tuple(plan.waits[s])) for s in streams)
                draft.add(streams, candidates)
            trial.kept = self._resize(by_link([*self._running, *added]), {}, lean=True)
        return trial.kept

    def drain(self) -> None:
        self._draft.drain(self._running)

    def provision_with(self, added: Iterable[Stream]) -> Provision:
        streams = (*self._running, *added)
        return provision(self._draft, {s: self._least_rate(s) for s in streams})

    def _least_rate(self, stream: Stream) -> int:
        if stream.may_drain:
            return self._least_rates.get(stream, stream.traffic.rate_bits)
        return self._draft.reservation(stream).rate_bits

    def _pending(self, tables: Mapping[str, Table]) -> list[str]:
        draft = self._draft
        pending = [parent for parent, table in tables.items() if draft.cell(parent).table != table]
        return sorted(pending, key=lambda parent: (len(draft.network.routes[parent]), parent))

    def _highest(self, parents: Collection[str]) -> list[str]:
        routes, known = self._draft.network.routes, set(parents)
        return [parent for parent in parents if known.isdisjoint(routes[parent][1:])]

    def _through(self, parents: Iterable[str]) -> list[Stream]:
        return [stream for parent in parents for stream in self._crossing[parent]]

    def _is_spent(self) -> bool:
        draft = self._draft
        return (
            draft.work > self._last_work or len(draft.steps) > _MOST_STEPS or is_over(draft.timer)
        )

    def _move(self, tables: Mapping[str, Table], also: Sequence[str] = ()) -> None:
        """Put as many as possible of these cells, none above another, on these tables.

        Cells of `also` go to their targets in the same step, if that needs nothing more.
        """
        draft = self._draft
        if self._is_spent():
            return
        with draft.trial() as trial:
            moved = self._round(tables, also)
            trial.kept = len(moved) == len(tables)
        if trial.kept:
            return
        with draft.trial() as trial:
            self._free_slack_below({p: table for p, table in tables.items() if p not in moved})
            trial.kept = len(self._round(tables, also)) > len(moved)
        if moved and not trial.kept:
            self._round(tables, also)

    def _free_slack_below(self, tables: Mapping[str, Table]) -> None:
        """Have the cells below these leave the slots, and free the time, that they need."""
        draft, network = self._draft, self._draft.network
        in_the_way = [
            child
            for parent, table in tables.items()
            for child in network.children[parent]
            if is_half_duplex_relay(network, child)
            and clashes(child, draft.cell(child).table, table)
        ]
        self._use_interim_tables(in_the_way, tables)
        below = {s.links[0].parent for parent in tables for s in self._crossing[parent]}
        by_depth = defaultdict(list)
        for parent in sorted(below - tables.keys()):
            by_depth[len(network.routes[parent])].append(parent)
        for parents in by_depth.values():
            self._use_interim_tables(parents, tables)
        self._widen(tables)

    def _widen(self, coming: Mapping[str, Table]) -> None:
        """Give more grants to the links that cannot carry the rates that the wait will need."""
        draft, tables = self._draft, {}
        with draft.trial():
            draft.drain(self._running)
            rates = {stream: self._least_rate(stream) for stream in self._running}
            plan = provision(draft, rates, coming)
            for parent in sorted({link.parent for link in plan.short} - coming.keys()):
                links = {link: own for link, own in self._links.items() if link.parent == parent}
                needs = tuple(
                    need._replace(
                        stride=draft.load(link, links[link], plan.rates).widest_stride() * _HEADROOM
                    )
                    for need in needs_in(draft, parent, links)
                    for link in [Link(parent, need.sender)]
                )
                draft.work += 40 * len(needs)
                closed, old = draft.busy_slots(parent, None), len(draft.cell(parent).table)
                options = new_tables(needs, closed, old, lengths_of(draft.network, parent))
                if best := min(options, key=lambda each: each[0], default=None):
                    tables[parent] = best[1]
        if tables := {parent: tables[parent] for parent in self._highest(tables)}:
            self._round(tables, ())

    def _use_interim_tables(self, parents: Sequence[str], coming: Mapping[str, Table]) -> None:
        draft = self._draft
        if not parents:
            return
        with draft.trial():
            streams = self._through(coming)
            draft.drain(streams)
            rates = {stream: draft.reservation(stream).rate_bits for stream in streams}
            waits = provision(draft, rates, coming, once=True).waits
            tables = {p: table for p in parents if (table := self._interim_table(p, coming, waits))}
        if tables:
            self._move(tables)

    def _interim_table(
        self, parent: str, coming: Mapping[str, Table], waits: Mapping[Stream, Sequence[int]]
    ) -> Table | None:
        """A table for the cell while one above it switches, unless the one that it has will do."""
        draft, network = self._draft, self._draft.network
        above = network.routes[parent][1]
        closed: tuple[Slots, ...] = ()
        if is_half_duplex_relay(network, parent):
            table = coming.get(above) or draft.cell(above).table
            closed = draft.uplink_grants(parent), grants_in(table).get(parent, NO_SLOTS)
        links = {
            link: self._links[link]
            for s in self._crossing[parent]
            for link in s.links
            if link.parent == parent
        }
        if not links:
            return (None,)
        is_realigned = above in coming and grants_in(coming[above]).get(
            parent
        ) != draft.uplink_grants(parent)
        needs = tuple(
            need._replace(
                limits=self._limits_for(Link(parent, need.sender), waits),
                read_at=(either(closed) if closed else ALL_SLOTS) if is_realigned else need.read_at,
            )
            for need in needs_in(draft, parent, links)
        )
        own, target = draft.cell(parent).table, self._targets.get(parent)
        options = [
            (_wait_ratio(needs, t), t)
            for t in (own, target)
            if t and not any(map(used_in(t).meets, closed))
        ]
        if not options or min(wait_ratio for wait_ratio, _ in options) > 1:
            draft.work += 40 * len(needs)
            options += new_tables(needs, closed, len(own), lengths_of(network, parent))
        fitting = [table for wait_ratio, table in options if wait_ratio <= 1]
        best = (
            fitting[0] if fitting else min(options, key=lambda each: each[0], default=(0, own))[1]
        )
        return None if best == own else best

    def _limits_for(self, link: Link, waits: Mapping[Stream, Sequence[int]]) -> Waits:
        limits = [NO_LIMIT, NO_LIMIT]
        for stream in self._links[link]:
            own = self._draft.reservation(stream)
            then = Reservation(own.rate_bits, tuple(waits[stream]), own.lag_slots)
            limit = max(1, longest_wait(stream.traffic, then, stream.hop(link)))
            limits[stream.aligned] = min(limits[stream.aligned], limit)
        return Waits(*limits)

    def _round(self, tables: Mapping[str, Table], also: Sequence[str]) -> list[str]:
        """One step in which cells switch, after one that changes rates if need be."""
        draft = self._draft
        margins, best = dict.fromkeys(tables, 0), list[str]()
        best_margins = margins
        for margin in _MARGINS if self._is_bursty else _MARGINS[:1]:
            margins = {p: best_margins[p] if p in best else margin for p in tables}
            with draft.trial() as trial:
                moved = self._switch(tables, margins, also)
                trial.kept = len(moved) == len(tables)
            if trial.kept:
                return moved
            if len(moved) > len(best):
                best, best_margins = moved, margins
        return self._switch({p: tables[p] for p in best}, best_margins, also) if best else []

    def _switch(
        self, tables: Mapping[str, Table], margins: Mapping[str, int], also: Sequence[str]
    ) -> list[str]:
        draft = self._draft
        tables = {p: t for p, t in tables.items() if draft.may_take(p, t)}
        draft.drain(self._running if self._is_bursty else self._through(tables))
        if self._is_bursty and not self._change_rates(self._rates_for(tables, margins)):
            return []
        moved = [parent for parent, table in tables.items() if self._serve(parent, table)]
        for parent in also if moved else ():
            above = [p for p in draft.network.routes[parent][1:] if p in self._targets]
            if not set(above).isdisjoint(moved) and all(
                draft.cell(p).table == self._targets[p] for p in above
            ):
                self._serve(parent, self._targets[parent])
        draft.close_step()
        return moved

    def _rates_for(self, tables: dict[str, Table], margins: Mapping[str, int]) -> dict[Stream, int]:
        """Rates at which cells can switch. Those for which there are none leave `tables`."""
        draft = self._draft
        now = {stream: draft.reservation(stream).rate_bits for stream in self._running}
        least = {stream: self._least_rate(stream) for stream in self._running}
        while tables:
            plan = provision(draft, now, tables, margins)
            if plan.short and now != least:
                plan = provision(draft, least, tables, margins)
            if plan.holds:
                return plan.rates
            blamed = {link.parent for stream in plan.late for link in stream.links}
            for link in plan.short:
                rises: dict[str, int] = defaultdict(int)
                for stream in self._links[link]:
                    for parent in tables.keys() & {each.parent for each in stream.links}:
                        rises[parent] += plan.rates[stream] - now[stream]
                blamed.add(max(sorted(rises), key=rises.__getitem__, default=""))
            for parent in (blamed & tables.keys()) or list(tables):
                del tables[parent]
        return now

    def _change_rates(self, rates: Mapping[Stream, int]) -> bool:
        """Begin a step at these rates. A higher one must first have been on offer for a while."""
        draft = self._draft
        now = {stream: draft.reservation(stream).rate_bits for stream in self._running}
        draft.drain(self._running, {s: min(rate, now[s]) for s, rate in rates.items()})
        draft.drain([s for s, rate in rates.items() if rate > now[s]], rates)
        if any(draft.reservation(s).rate_bits < rate for s, rate in rates.items()):
            if not self._lend_spare_bits(rates):
                return False
            draft.drain(self._running, rates)
        return True

    def _lend_spare_bits(self, rates: Mapping[Stream, int]) -> bool:
        """A step in which the running streams share all the bits that others do not use."""
        with self._draft.trial() as trial:
            trial.kept = self._resize(self._links, rates, lean=False)
            self._draft.close_step()
        return trial.kept

    def _resize(
        self, links: Mapping[Link, Sequence[Stream]], rates: Mapping[Stream, int], *, lean: bool
    ) -> bool:
        draft, routes = self._draft, self._draft.network.routes
        by_cell: dict[str, list[Link]] = defaultdict(list)
        for link in links:
            by_cell[link.parent].append(link)
        for parent in sorted(
            by_cell.keys() - draft.live.held.keys(), key=lambda p: (len(routes[p]), p)
        ):
            sizes = {}
            for link in by_cell[parent]:
                grants = draft.grants(link)
                stride = draft.load(link, links[link], rates).widest_stride(grants)
                stride = lean_stride(grants, stride, draft.read_at(parent)) if lean else stride
                sizes[link.sender] = links[link], stride
            if not draft.serve(parent, draft.cell(parent).table, sizes, rates):
                return False
        return True

    def _serve(self, parent: str, table: Table) -> bool:
        draft, grants = self._draft, grants_in(table)
        sizes = {}
        for sender in grants_in(draft.cell(parent).table):
            link, own = Link(parent, sender), grants.get(sender, NO_SLOTS)
            if link in self._links and own != draft.grants(link):
                if not own.gap:
                    return False
                sizes[sender] = (
                    self._links[link],
                    draft.load(link, self._links[link]).widest_stride(own),
                )
        with draft.trial() as trial:
            trial.kept = draft.serve(parent, table, sizes)
        return trial.kept


def _wait_ratio(needs: Sequence[Need], table: Table) -> float:
    grants = grants_in(table)
    return max(need.wait_ratio(grants.get(need.sender, NO_SLOTS)) for need in needs)
