"""A half-duplex relay can use an idle slot to receive or to send, but not for both."""

from collections.abc import Iterator, Sequence
from math import gcd, lcm

from slotwheel.planner.fill.room import Opening, Room
from slotwheel.planner.fill.slots import Slots

# Short cycles give short waits, and long ones share the slots more finely.
_REPEATS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 32, 64, 256)
_LONGEST_SPLIT = 512
# Equal numbers of slots or equal rates, and who goes first. Long cycles are only for the rates.
_WAYS = [(False, 0), (True, 0), (False, 1), (True, 1)]
_LONGEST_TURNED = 6
# Once one room has split this many slots, only the first few ways are tried on any route.
_MOST_SPLIT_SLOTS = 300_000
_SLOTS_OF_OVERHEAD = 50
PLAIN_SPLITS = 2


def splits(room: Room, openings: Sequence[Opening]) -> Iterator[Sequence[Opening]]:
    """Ways to narrow the openings of a route so that all of them can be taken at once."""
    network = room.network
    relays = [
        hop
        for hop, opening in enumerate(openings[:-1])
        if network.is_half_duplex(opening.parent) and _contested(opening, openings[hop + 1])
    ]
    if not relays:
        yield openings
        return
    sides = {side for hop in relays for side in (hop, hop + 1)}
    cycle = lcm(*(openings[side].usable.length for side in sides))
    shortest = min(network.table_limit(openings[side].parent) for side in sides)
    lengths = {cycle * times for times in _REPEATS if times == 1 or cycle * times <= _LONGEST_SPLIT}
    lengths.add(max(cycle, min(shortest, _LONGEST_SPLIT) // cycle * cycle))
    seen: set[object] = set()
    for length in sorted(lengths):
        if len(seen) >= PLAIN_SPLITS and room.split_slots > _MOST_SPLIT_SLOTS:
            return
        longer = [
            _repeated(room, opening, length) if hop in sides else opening
            for hop, opening in enumerate(openings)
        ]
        for by_capacity, turn in _WAYS if length <= _LONGEST_TURNED * cycle else [(True, 0)]:
            room.split_slots += length * len(sides) + _SLOTS_OF_OVERHEAD
            split = list(longer)
            for hop in relays:
                split[hop : hop + 2] = _share(split[hop], split[hop + 1], by_capacity, turn)
            key = tuple((opening.usable.length, opening.usable.places) for opening in split)
            if key not in seen and all(places for _, places in key):
                seen.add(key)
                yield split


def _repeated(room: Room, opening: Opening, length: int) -> Opening:
    if opening.usable is opening.own or not room.may_repeat(opening.parent, length):
        return opening
    return opening._replace(usable=opening.usable.repeated(length))


def _idle(opening: Opening) -> set[int]:
    own = opening.own.repeated(opening.usable.length)
    return set(opening.usable.places).difference(own.places)


def _contested(receiving: Opening, sending: Opening) -> list[int]:
    """The places, modulo the two lengths' common divisor, that both links could take."""
    if receiving.usable is receiving.own or sending.usable is sending.own:
        return []
    common = gcd(receiving.usable.length, sending.usable.length)
    ours, theirs = ({place % common for place in _idle(side)} for side in (receiving, sending))
    return sorted(ours & theirs)


def _share(receiving: Opening, sending: Opening, by_capacity: bool, turn: int) -> list[Opening]:
    """Give the two links equal numbers of slots, or else equal rates."""
    contested = _contested(receiving, sending)
    common, count = gcd(receiving.usable.length, sending.usable.length), len(contested)
    bits_in, bits_out = (receiving.spare_bits, sending.spare_bits) if by_capacity else (1, 1)
    length_in, length_out = receiving.usable.length, sending.usable.length

    def slower_side(received: int) -> int:
        slots_in = len(receiving.usable.places) - (count - received) * length_in // common
        slots_out = len(sending.usable.places) - received * length_out // common
        return min(slots_in * bits_in * length_out, slots_out * bits_out * length_in)

    received = max(range(count + 1), key=slower_side)
    inward = {contested[(n * count // received + turn) % count] for n in range(received)}
    return [_without(receiving, set(contested) - inward, common), _without(sending, inward, common)]


def _without(opening: Opening, places: set[int], modulus: int) -> Opening:
    lost = {place for place in _idle(opening) if place % modulus in places}
    if not lost:
        return opening
    kept = (place for place in opening.usable.places if place not in lost)
    return opening._replace(usable=Slots.of(opening.usable.length, kept))
