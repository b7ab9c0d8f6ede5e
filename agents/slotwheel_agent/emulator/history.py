"""Joining a new config to the old one.

A node works through each slot a little after the clock has passed it, while a new config may
leave out what is over by the clock. So the old config stays in force for the slots before the new.
"""

from collections.abc import Sequence
from dataclasses import replace

from slotwheel_agent.config import Source
from slotwheel_agent.emulator.tables import Period, running_at


def splice_entries(
    old: Sequence[Period], new: Sequence[Period], slot: int, *, forget_before: int
) -> tuple[Period, ...]:
    """`old` before `slot`, and `new` from then on."""
    past = [entry for entry in old[running_at(old, forget_before) :] if entry.from_slot < slot]
    begun = [entry for entry in new if entry.from_slot <= slot]
    running = replace(begun[-1], from_slot=slot) if begun else Period(slot, (None,), {})
    if past and replace(past[-1], from_slot=slot) == running:
        return (*past, *new[len(begun) :])
    return (*past, running, *new[len(begun) :])


def splice_sources(
    old: Sequence[Source], new: Sequence[Source], slot: int, *, forget_before: int
) -> tuple[Source, ...]:
    """The same for sources, in order of `from_slot`. One that goes on stays a single span."""
    going_on = {_terms(source): source for source in new if _covers(source, slot)}
    spans = [source for source in new if source.from_slot > slot]
    ended = {
        _terms(source): source.until_slot
        for source in new
        if source.until_slot is not None and source.until_slot <= slot
    }
    for source in old:
        end = slot if source.until_slot is None else min(slot, source.until_slot)
        # Word of an end may come after its slot, and yet before that slot is worked through.
        if source.from_slot < ended.get(_terms(source), end) < end:
            end = ended[_terms(source)]
        if source.from_slot < slot == end and (later := going_on.pop(_terms(source), None)):
            spans.append(replace(later, from_slot=source.from_slot))
        elif end > max(source.from_slot, forget_before):
            spans.append(replace(source, until_slot=end))
    spans += (replace(source, from_slot=slot) for source in going_on.values())
    return tuple(sorted(spans, key=lambda source: source.from_slot))


def _covers(source: Source, slot: int) -> bool:
    return source.from_slot <= slot and (source.until_slot is None or slot < source.until_slot)


def _terms(source: Source) -> Source:
    return replace(source, from_slot=0, until_slot=None)
