"""Which controller an agent obeys.

A store has an identity, and each controller that leads it has a term, higher than any before. Every
message from a controller names both. An agent remembers the highest term that it has heard for each
store, and refuses a lower one: once term 8 has spoken, the leader of term 7 may wake from a pause
and say what it likes. While the agent carries SLAs, it also refuses any other store, unless that
controller was told to take over.

Whose tables an agent runs is written in their digest, after the hash. Agents of release 0.1.0 know
nothing of stores, but they save the digest and repeat it in each hello. So a controller can tell
that theirs are another store's tables too, and leave them alone.
"""

from collections.abc import Mapping
from typing import NamedTuple

from slotwheel_api.v1.agent_pb2 import Lead

_HASH_BYTES = 32
# The stores that were heard of last are remembered.
MOST_STORES = 16


class Mark(NamedTuple):
    """What a digest says of its config. A controller of release 0.1.0 leaves no mark."""

    identity: str = ""
    carries_slas: bool = False


def marked(sha256: bytes, mark: Mark) -> bytes:
    return sha256 + bytes([mark.carries_slas]) + mark.identity.encode()


def read_mark(digest: bytes) -> Mark:
    rest = digest[_HASH_BYTES:]
    return Mark(rest[1:].decode(errors="replace"), rest[:1] == b"\1")


class Known(NamedTuple):
    """What an agent remembers of one store."""

    term: int
    # When the agent first accepted another store in its place, or 0.
    left_unix_ns: int = 0


def objection(stores: Mapping[str, Known], running: Mark, lead: Lead) -> str:
    """Why an agent must not obey this controller, or nothing."""
    if (known := stores.get(lead.identity)) and lead.term < known.term:
        return f"it has term {lead.term}, and one with term {known.term} has led its store since"
    is_foreign = running.identity in stores and lead.identity != running.identity
    if not (is_foreign and running.carries_slas) or lead.takes_over:
        return ""
    return f"this node carries SLAs of store {running.identity}, and " + (
        f"it has store {lead.identity}; correct its --state, or pass it --take-over"
        if lead.identity
        else "it is of release 0.1.0, whose stores have no identity"
    )


def accepted(
    stores: Mapping[str, Known], running: Mark, lead: Lead, unix_ns: int
) -> dict[str, Known]:
    """What the agent remembers once it obeys this controller."""
    stores = dict(stores)
    if lead.identity == running.identity:
        left_unix_ns = 0
    else:
        left_unix_ns = stores.get(lead.identity, Known(0)).left_unix_ns
        if (own := stores.pop(running.identity, None)) is not None:
            stores[running.identity] = Known(own.term, own.left_unix_ns or unix_ns)
    if lead.identity:
        stores.pop(lead.identity, None)
        stores[lead.identity] = Known(lead.term, left_unix_ns)
    return dict(list(stores.items())[-MOST_STORES:])
