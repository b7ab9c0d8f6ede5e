"""Windows and hauls as bytes. A parent holds what it reads to the grants that it gave."""

import json
from base64 import b64decode, b64encode
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from operator import index, lt, sub

from slotwheel_agent.emulator.frames import Grants, Haul, Hauls, Piece, Window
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
        sla: (offsets, totals, [(*each[:-1], b64encode(each.payload).decode()) for each in pieces])
        for sla, (offsets, totals, pieces) in hauls.items()
    }
    return _encode((listed, last))


def decode_hauls(message: bytes, grants: Sequence[Grants]) -> tuple[Hauls, bool]:
    try:
        listed, last = json.loads(message)
        hauls = {
            sla: Haul(_whole(offsets), _whole(totals), [_piece(*fields) for fields in pieces])
            for sla, (offsets, totals, pieces) in listed.items()
        }
        if not all(map(_adds_up, hauls.values())):
            raise ValueError
    except _MALFORMED:
        raise LinkError("it sent a malformed frame") from None
    for sla in _beyond_grants(hauls, grants):
        raise LinkError(f"it sent data of {sla!r} beyond its slots or its slice")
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
        len(totals) - 1 == len(offsets) > 0
        and all(map(lt, offsets, offsets[1:]))
        and all(map(lt, totals, totals[1:]))
        and totals[-1] - totals[0] == sum(piece.bits for piece in pieces)
    )


def _beyond_grants(hauls: Hauls, grants: Sequence[Grants]) -> list[str]:
    unexplained = {sla: len(haul.offsets) for sla, haul in hauls.items()}
    for granted, slices in grants:
        held = set(granted)
        for sla, (offsets, totals, _) in hauls.items():
            first, end = bisect_left(offsets, granted[0]), bisect_right(offsets, granted[-1])
            most = max(map(sub, totals[first + 1 : end + 1], totals[first:end]), default=0)
            if most <= slices.get(sla, 0) and held.issuperset(offsets[first:end]):
                unexplained[sla] -= end - first
    return [sla for sla, count in unexplained.items() if count]


def _whole(numbers: list[int]) -> list[int]:
    return list(map(index, numbers))


def _encode(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), check_circular=False).encode()
