"""From a draft's streams to what each link of a cell needs, and back to slices."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from slotwheel.admission.cells.tables import Need
from slotwheel.admission.draft import Draft
from slotwheel.admission.streams import Link, Stream
from slotwheel.calculus.duplex import is_half_duplex_relay
from slotwheel.calculus.slots import NO_SLOTS, Slots, grants_in
from slotwheel.calculus.waits import lean_stride
from slotwheel.model import Table

Sizes = dict[str, tuple[Sequence[Stream], Fraction]]


def need_of(
    draft: Draft, link: Link, streams: Sequence[Stream], grants: Slots | None = None
) -> Need:
    """What these streams need of the link on `grants`, or with None on grants yet to be chosen."""
    flexible = [stream for stream in streams if not stream.fixed]
    stride = draft.load(link, streams).widest_stride(grants) if flexible else Fraction(1)
    limits = draft.limits(link, flexible, moving=grants != draft.grants(link))
    read_at, turns = draft.read_at(link.parent), is_half_duplex_relay(draft.network, link.sender)
    return Need(link.sender, stride, limits, read_at, turns)


def needs_in(
    draft: Draft, parent: str, streams: Mapping[Link, Sequence[Stream]]
) -> tuple[Need, ...]:
    """In the order in which the table on the air serves the links."""
    old = draft.old_cell(parent).table
    first = {sender: grants.offsets[0] for sender, grants in grants_in(old).items()}
    links = sorted(streams, key=lambda link: (first.get(link.sender, len(old)), link))
    return tuple(need_of(draft, link, streams[link]) for link in links)


def with_added(draft: Draft, link: Link, adding: Sequence[Stream]) -> list[Stream]:
    return list(dict.fromkeys([*draft.streams_on(link), *adding]))


def size_link(
    draft: Draft, link: Link, grants: Slots, streams: Sequence[Stream]
) -> tuple[Sequence[Stream], Fraction] | None:
    """The streams and the least stride that serves them as well as any, if one does."""
    need = need_of(draft, link, streams, grants)
    if need.wait_ratio(grants) > 1:
        return None
    return streams, lean_stride(grants, need.stride, need.read_at)


def serve_on(
    draft: Draft, parent: str, table: Table, adding: Mapping[Link, Sequence[Stream]], sizes: Sizes
) -> bool:
    """Put the cell on `table`, with slices for `adding`. `sizes` are for unmoved links."""
    grants, chosen = grants_in(table), Sizes()
    senders = {*grants_in(draft.cell(parent).table), *(link.sender for link in adding)}
    for link in (Link(parent, sender) for sender in sorted(senders)):
        own = grants.get(link.sender, NO_SLOTS)
        if own == draft.grants(link) and link.sender in sizes:
            chosen[link.sender] = sizes[link.sender]
        elif own != draft.grants(link) or link in adding:
            if not (streams := with_added(draft, link, adding.get(link, ()))):
                continue
            if (size := size_link(draft, link, own, streams)) is None:
                return False
            chosen[link.sender] = size
    with draft.trial() as trial:
        trial.kept = draft.serve(parent, table, chosen)
    return trial.kept
