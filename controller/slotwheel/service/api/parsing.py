"""An operator's request from its bytes, within the limit on SLAs."""

from typing import TypeVar

from google.protobuf.message import DecodeError, Message

from slotwheel.model import InputError, Problem
from slotwheel.model.limits import MAX_SLAS

M = TypeVar("M", bound=Message)
# A request's fields besides its list of SLAs or ids.
_MOST_OTHER_FIELDS = 16


def parse_request(kind: type[M], data: bytes) -> M:
    """Its items are counted first, since a parsed message can take ten times its bytes."""
    try:
        if _count_fields(data, MAX_SLAS + _MOST_OTHER_FIELDS) > MAX_SLAS + _MOST_OTHER_FIELDS:
            message = f"the request has more than the limit of {MAX_SLAS:,} SLAs"
            raise InputError([Problem(message, "slas")])
        return kind.FromString(data)
    except (DecodeError, IndexError):
        raise InputError(f"the request is not a {kind.DESCRIPTOR.full_name}") from None


def _count_fields(data: bytes, most: int) -> int:
    """The top-level fields of a protobuf message, counted no further than one past `most`."""
    count = at = 0
    while at < len(data) and count <= most:
        tag, at = _varint(data, at)
        match tag & 7:
            case 0:
                _, at = _varint(data, at)
            case 2:
                length, at = _varint(data, at)
                at += length
            case 1:
                at += 8
            case 5:
                at += 4
            case _:
                raise DecodeError
        count += 1
    return count


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        value |= (data[at] & 0x7F) << shift
        at += 1
        if data[at - 1] < 0x80:
            return value, at
    raise DecodeError
