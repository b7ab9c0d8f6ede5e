"""Windows and hauls as bytes.

A child says only how much it sent in each of its grants, so it cannot use another's slot.
"""

import json
from base64 import b64decode, b64encode
from collections.abc import Sequence
from itertools import islice
from operator import index, le, sub

from slotwheel_agent.emulator.frames import Grants, Haul, Hauls, Piece, Window, offsets_of
from slotwheel_agent.emulator.session import LinkError

_MALFORMED = (ValueError, TypeError, AttributeError, IndexError, RecursionError)


def encode_window(window: Window) -> bytes:
    grants = [(offsets, dict(slices)) for offsets, slices in window.grants]
    return _encode((window.start, window.stop, grants, window.paused))


def decode_window(message: bytes) -> Window:
    try:
        start, stop, listed, paused = json.loads(message)
        grants = [
            Grants(_whole(offsets), {sla: index(bits) for sla, bits in slices.items()})
            for offsets, slices in listed
        ]
        return Window(index(start), index(stop), grants, bool(paused))
    except _MALFORMED:
        raise LinkError("it sent a malformed window") from None


def encode_hauls(hauls: Hauls, *, last: bool) -> bytes:
    """`last` says that the child has nothing more to send, and needs no further windows."""
    listed = {
        sla: (totals, [(*each[:-1], b64encode(each.payload).decode()) for each in pieces])
        for sla, (_, totals, pieces) in hauls.items()
    }
    return _encode((listed, last))


def decode_hauls(message: bytes, grants: Sequence[Grants]) -> tuple[Hauls, bool]:
    offsets = offsets_of(grants)
    try:
        listed, last = json.loads(message)
        hauls = {
            sla: Haul(offsets, _whole(totals), [_piece(*fields) for fields in pieces])
            for sla, (totals, pieces) in listed.items()
        }
        if not all(map(_adds_up, hauls.values())):
            raise ValueError
    except _MALFORMED:
        raise LinkError("it sent a malformed frame") from None
    for sla, haul in hauls.items():
        if not _within_slices(sla, haul, grants):
            raise LinkError(f"it sent more of {sla!r} than its slice")
    return hauls, bool(last)


def _piece(
    slot: int, size: int, start: int, stop: int, deadline: int, serial: int, payload: str
) -> Piece:
    if index(size) <= 0 or not 0 <= index(start) < index(stop):
        raise ValueError
    return Piece(index(slot), size, start, stop, index(deadline), index(serial), b64decode(payload))


def _adds_up(haul: Haul) -> bool:
    offsets, totals, pieces = haul
    return (
        len(totals) - 1 == len(offsets)
        and all(map(le, totals, totals[1:]))
        and totals[-1] - totals[0] == sum(piece.bits for piece in pieces) > 0
    )


def _within_slices(sla: str, haul: Haul, grants: Sequence[Grants]) -> bool:
    moved = map(sub, haul.totals[1:], haul.totals)
    return all(max(islice(moved, len(offsets))) <= slices.get(sla, 0) for offsets, slices in grants)


def _whole(numbers: list[int]) -> list[int]:
    return list(map(index, numbers))


def _encode(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), check_circular=False).encode()
