"""The reserved rates at which a set of streams is on time on given tables.

A bursty stream that is to wait longer must reserve more. That leaves shorter strides on its links,
which may lengthen other waits in turn. Starting from below and repeating finds the least rates that
hold, if any do.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from slotwheel.admission.cells.switches import Waits
from slotwheel.admission.draft import Draft
from slotwheel.admission.streams import Link, Stream, slice_of
from slotwheel.calculus.capacity import padding_bits
from slotwheel.calculus.delay import NO_LIMIT, least_rate
from slotwheel.calculus.slots import ALL_SLOTS, NO_SLOTS, Slots, grants_in
from slotwheel.calculus.waits import wait
from slotwheel.model import Table

_MOST_ROUNDS = 12


@dataclass
class Provision:
    rates: dict[Stream, int]
    # Each stream's wait on each of its links.
    waits: dict[Stream, list[int]] = field(default_factory=dict)
    # The streams that miss their deadlines at any rate, and the links that cannot keep up.
    late: list[Stream] = field(default_factory=list)
    short: list[Link] = field(default_factory=list)

    @property
    def holds(self) -> bool:
        return not (self.late or self.short)


def by_link(streams: Iterable[Stream]) -> dict[Link, list[Stream]]:
    found = defaultdict(list)
    for stream in streams:
        for link in stream.links:
            found[link].append(stream)
    return found


def provision(
    draft: Draft,
    least: Mapping[Stream, int],
    coming: Mapping[str, Table] = {},
    margins: Mapping[str, int] = {},
    *,
    once: bool = False,
) -> Provision:
    """Rates from `least` up, with each link's spare bits shared among these streams.

    They hold on the draft's tables, and while cells go from those to the `coming` ones. A link
    whose grants then change is given its cell's margin, in slots, for the switch itself.
    """
    result, links = Provision(dict(least)), by_link(least)
    grants = {link: _grants(draft, link, coming) for link in links}
    floors = {stream: draft.standing_budgets(stream) for stream in least}
    switching = {link: margins.get(link.parent, 0) * (len(own) > 1) for link, own in grants.items()}
    waits: dict[Link, Waits] = {}
    draft.work += len(least)
    stale = set(links)
    for _ in range(_MOST_ROUNDS):
        for link in stale:
            waits[link] = _link_waits(draft, link, links[link], result.rates, grants)
        result.short = [link for link in links if waits[link].anytime == NO_LIMIT]
        if result.short and not once:
            return result
        raised = []
        for stream, rate in result.rates.items():
            own = result.waits[stream] = [waits[link][stream.aligned] for link in stream.links]
            own[:] = map(max, own, floors[stream]) if floors[stream] else own
            needed = _rate_needed(
                draft, stream, own, sum([switching[link] for link in stream.links])
            )
            if needed is None:
                result.late.append(stream)
            elif needed > rate:
                raised.append((stream, needed))
        if result.late or not raised or once:
            return result
        result.rates.update(raised)
        stale = {link for stream, _ in raised for link in stream.links}
    result.short = sorted(stale)
    return result


def _rate_needed(draft: Draft, stream: Stream, waits: list[int], margin: int) -> int | None:
    """The margin takes at most half of the time to spare."""
    lag = draft.reservation(stream).lag_slots if stream.running else 0
    spare = stream.traffic.deadline_slots - lag - sum(waits)
    return least_rate(stream.traffic, waits, lag + max(0, min(margin, spare // 2)))


def _grants(draft: Draft, link: Link, coming: Mapping[str, Table]) -> set[Slots]:
    table = coming.get(link.parent) or draft.cell(link.parent).table
    return {draft.grants(link), grants_in(table).get(link.sender, NO_SLOTS)}


def _read_at(draft: Draft, link: Link, grants: Mapping[Link, set[Slots]]) -> Slots:
    above = draft.network.by_id[link.parent].parent
    onward = grants[Link(above, link.parent)] if above else ()
    return next(iter(onward)) if len(onward) == 1 else draft.read_while_moving(link.parent)


def _link_waits(
    draft: Draft,
    link: Link,
    streams: list[Stream],
    rates: Mapping[Stream, int],
    grants: Mapping[Link, set[Slots]],
) -> Waits:
    read_at, found = _read_at(draft, link, grants), []
    if link.parent in draft.live.held:  # Its slices stay as they are.
        cell, padding = draft.cell(link.parent), padding_bits(draft.network)
        for stream in streams:
            service = draft.grants(link), slice_of(cell, link.sender, stream) - padding
            found.append([wait(*service, rates[stream], at) for at in (ALL_SLOTS, read_at)])
    else:
        load = draft.load(link, streams, rates)
        for own in grants[link]:
            stride = min(load.widest_stride(own), Fraction(own.gap))
            found.append([wait(own, *stride.as_integer_ratio(), at) for at in (ALL_SLOTS, read_at)])
    return Waits(
        *(max([each or NO_LIMIT for each in column]) for column in zip(*found, strict=True))
    )
