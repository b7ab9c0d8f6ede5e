"""How much of a subtree's offer its uplink holds in an allocation."""

from slotwheel.admission.search.allocations import Allocation
from slotwheel.admission.search.offers import Offer, Pick
from slotwheel.admission.search.senders import room_in
from slotwheel.admission.search.subtrees import Subtree


def room_for(subtree: Subtree, allocation: Allocation) -> int:
    """The reserved bits that the subtree's uplink holds in an allocation.

    For two-way or padded flows that differ it is an estimate, and `cut` has the last word.
    """
    if subtree.unit is None:
        return room_in(allocation, subtree.uplink_bits, subtree.stop - subtree.start)
    bits = subtree.unit[0]
    if capacity := subtree.capacity:
        down = bits * subtree.down_bits // subtree.rate_bits
        slices = capacity.slices((bits - down, down), allocation.length, allocation.grants)
        return capacity.copies(slices) * bits
    return subtree.uplink_bits // -(-bits * allocation.length // allocation.grants) * bits


def cut(
    subtree: Subtree, offer: Offer, allocation: Allocation, price: float, room: int
) -> tuple[Pick | None, float]:
    """What the uplink takes of an offer, and the worth per bit of the best that it turns away."""
    has_no_margin = False
    if subtree.unit is None and subtree.capacity:
        room, has_no_margin = offer.room_on(subtree.capacity, allocation), True
        bits, worth, turned_away = offer.within(room)
    elif subtree.unit is None:
        bits, worth, turned_away = offer.within(room)
        if (
            turned_away
            and allocation.grants > 1
            and (more := _room_without_margin(subtree, offer, allocation, bits))
        ):
            room, has_no_margin = more, True
            bits, worth, turned_away = offer.within(room)
    else:
        bits = min(room, offer.bits)
        worth, turned_away = bits // subtree.unit[0] * subtree.unit[1], 0.0
    value = worth - price * bits
    if value <= 0 or not subtree.has_required(worth):
        return None, turned_away
    pick = Pick(
        subtree.start, allocation, value, bits, worth, offer.latest, offer, room, 1, has_no_margin
    )
    return pick, turned_away


def _room_without_margin(
    subtree: Subtree, offer: Offer, allocation: Allocation, bits: int
) -> int | None:
    """The room with no margin for rounding, if that holds more and these very slices fit."""
    room = subtree.uplink_bits * allocation.grants // allocation.length
    if offer.within(room)[0] <= bits:
        return None
    lots = offer.lots_within(room)
    sliced = sum(
        [
            count * -(-each * allocation.length // allocation.grants)
            for _, _, count, each, _, _ in lots
        ]
    )
    return room if sliced <= subtree.uplink_bits else None
