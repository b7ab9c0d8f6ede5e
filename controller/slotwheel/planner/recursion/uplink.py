"""How much of a subtree's offer its uplink holds in a seat."""

from slotwheel.planner.recursion.offers import Offer, Pick
from slotwheel.planner.recursion.seats import Seat
from slotwheel.planner.recursion.senders import room_in
from slotwheel.planner.recursion.sites import Site


def room_for(site: Site, seat: Seat) -> int:
    """The reserved bits that the site's uplink holds in a seat."""
    if site.unit is None:
        return room_in(seat, site.uplink_bits, site.stop - site.start)
    bits = site.unit[0]
    return site.uplink_bits // -(-bits * seat.length // seat.grants) * bits


def cut(site: Site, offer: Offer, seat: Seat, price: float, room: int) -> tuple[Pick | None, float]:
    """What the uplink takes of an offer, and the worth per bit of the best that it turns away."""
    is_snug = False
    if site.unit is None:
        bits, worth, turned_away = offer.within(room)
        if turned_away and seat.grants > 1 and (more := _snug_room(site, offer, seat, bits)):
            room, is_snug = more, True
            bits, worth, turned_away = offer.within(room)
    else:
        bits = min(room, offer.bits)
        worth, turned_away = bits // site.unit[0] * site.unit[1], 0.0
    value = worth - price * bits
    if value <= 0:
        return None, turned_away
    pick = Pick(site.start, seat, value, bits, worth, offer.latest, offer, room, 1, is_snug)
    return pick, turned_away


def _snug_room(site: Site, offer: Offer, seat: Seat, bits: int) -> int | None:
    """The room with no margin for rounding, if that holds more and these very slices fit."""
    room = site.uplink_bits * seat.grants // seat.length
    if offer.within(room)[0] <= bits:
        return None
    lots = offer.lots_within(room)
    sliced = sum([count * -(-each * seat.length // seat.grants) for _, _, count, each, _ in lots])
    return room if sliced <= site.uplink_bits else None
