"""Windows, answers and notes as bytes.

A child says only how much it sent in each of its grants, so it cannot use another's slot.

Windows and answers are JSON lists. Release 0.1.0 reads only their first fields, and no more may
follow, so the rest are sent only to an end that `is_two_way`.
"""

import json
from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from operator import index, le, sub
from typing import Any, NamedTuple

from slotwheel_agent.emulator.frames import (
    BestEffortDemand,
    Grants,
    Haul,
    Hauls,
    Packet,
    Piece,
    Window,
    WindowAnswer,
    offsets_of,
)
from slotwheel_agent.emulator.session import LinkError

_MALFORMED = (ValueError, TypeError, AttributeError, LookupError, RecursionError, OverflowError)


class LinkNote(NamedTuple):
    """What either end may say out of turn. It is a JSON object."""

    # From a child: it has something to send.
    wants_windows: bool = False
    # From a child: the nodes in its subtree that take downlink data.
    reaches: Sequence[str] | None = None
    # From a parent: no window will come for now.
    is_cut_off: bool = False


def is_note(message: bytes) -> bool:
    return message.startswith(b"{")


def encode_note(note: LinkNote) -> bytes:
    return _encode(note._asdict())


def decode_note(message: bytes) -> LinkNote:
    try:
        fields = json.loads(message)
        reaches = None if fields["reaches"] is None else list(map(_text, fields["reaches"]))
        return LinkNote(bool(fields["wants_windows"]), reaches, bool(fields["is_cut_off"]))
    except _MALFORMED:
        raise LinkError("it sent a malformed note") from None


def encode_window(window: Window, *, is_two_way: bool) -> bytes:
    grants = [(each.offsets, dict(each.slices)) for each in window.grants]
    fields: list[object] = [window.start, window.stop, grants, window.paused]
    if is_two_way:
        fields += [[each.rooms for each in window.grants], _listed(window.hauls, down=True)]
        fields += [_listed_packets(window.packets), window.spare_bits]
    return _encode(fields)


def decode_window(message: bytes) -> Window:
    try:
        start, stop, listed, paused, *more = json.loads(message)
        rooms, hauls, packets, spare_bits = more[:4] or ([None] * len(listed), {}, [], 0)
        grants = [
            _grants(offsets, slices, room)
            for (offsets, slices), room in zip(listed, rooms, strict=True)
        ]
        if index(start) >= index(stop):
            raise ValueError
        arrived = _hauls(hauls, grants)
        return Window(
            start, stop, grants, bool(paused), arrived, _packets(packets), index(spare_bits)
        )
    except _MALFORMED:
        raise LinkError("it sent a malformed window") from None


def encode_answer(answer: WindowAnswer, *, last: bool, is_two_way: bool) -> bytes:
    """`last` says that the child has nothing more to send, and needs no further windows."""
    fields: list[object] = [_listed(answer.hauls, down=False), last]
    if is_two_way:
        fields += [_listed_packets(answer.packets), answer.demand]
    return _encode(fields)


def decode_answer(message: bytes, grants: Sequence[Grants]) -> tuple[WindowAnswer, bool]:
    try:
        listed, last, *more = json.loads(message)
        packets, (queued_bits, bits_per_slot, time_share) = more[:2] or ([], BestEffortDemand())
        demand = BestEffortDemand(index(queued_bits), index(bits_per_slot), float(time_share))
        if not all(0 <= each < 2**63 for each in demand):
            raise ValueError
        answer = WindowAnswer(_hauls(listed, grants), _packets(packets), demand)
    except _MALFORMED:
        raise LinkError("it sent a malformed frame") from None
    for sla, haul in answer.hauls.items():
        if not _within_slices(sla, haul, grants):
            raise LinkError(f"it sent more of {sla!r} than its slice")
    return answer, bool(last)


def _grants(offsets: list[int], slices: Mapping[str, int], rooms: list[int] | None) -> Grants:
    if rooms is not None and len(_whole(rooms)) != len(offsets):
        raise ValueError
    return Grants(_whole(offsets), {sla: index(bits) for sla, bits in slices.items()}, rooms)


def _listed(hauls: Hauls, *, down: bool) -> dict[str, object]:
    return {
        sla: (
            totals,
            [(*p[:6], b64encode(p.payload).decode(), *(p.to if down else ())) for p in pieces],
        )
        for sla, (_, totals, pieces) in hauls.items()
    }


def _hauls(listed: Mapping[str, Any], grants: Sequence[Grants]) -> Hauls:
    offsets = offsets_of(grants)
    hauls = {
        sla: Haul(offsets, _whole(totals), list(map(_piece, pieces)))
        for sla, (totals, pieces) in listed.items()
    }
    if not all(map(_adds_up, hauls.values())):
        raise ValueError
    return hauls


def _piece(fields: list[Any]) -> Piece:
    slot, size, start, stop, deadline, serial = map(index, fields[:6])
    if size <= 0 or not 0 <= start < stop:
        raise ValueError
    node, device = map(_text, fields[7:] or ("", ""))
    return Piece(slot, size, start, stop, deadline, serial, b64decode(fields[6]), (node, device))


def _listed_packets(packets: Iterable[Packet]) -> list[object]:
    return [(*packet[:-1], b64encode(packet.payload).decode()) for packet in packets]


def _packets(listed: list[Any]) -> list[Packet]:
    packets = [
        Packet(index(slot), index(bits), _text(node), _text(device), _text(port), b64decode(data))
        for slot, bits, node, device, port, data in listed
    ]
    if any(packet.bits <= 0 for packet in packets):
        raise ValueError
    return packets


def _adds_up(haul: Haul) -> bool:
    offsets, totals, pieces = haul
    return (
        len(totals) - 1 == len(offsets)
        and all(map(le, totals, totals[1:]))
        and totals[-1] - totals[0] == sum(piece.bits for piece in pieces) > 0
    )


def _within_slices(sla: str, haul: Haul, grants: Sequence[Grants]) -> bool:
    moved = map(sub, haul.totals[1:], haul.totals)
    return all(
        max(islice(moved, len(each.offsets)), default=0) <= each.slices.get(sla, 0)
        for each in grants
    )


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError
    return value


def _whole(numbers: list[int]) -> list[int]:
    return list(map(index, numbers))


def _encode(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), check_circular=False).encode()
