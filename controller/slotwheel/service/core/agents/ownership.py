"""Whether the tables that an agent runs came from this store.

A controller that is started with the wrong `--state` knows no SLAs, and would clear every table. So
it reads the mark in each hello's digest first (see `slotwheel_agent.fencing`). A config that a
controller of release 0.1.0 made has no mark. A newer agent then proves whose it is by its link
keys, which come from the store's secret. Of an agent of 0.1.0, all that can be asked is whether
this store has met the node, and has reached its version.
"""

import hashlib

from slotwheel.service.core.agents.configs import link_key
from slotwheel.service.core.ledger import Ledger
from slotwheel_agent.fencing import read_mark
from slotwheel_api.v1.agent_pb2 import Hello


def is_foreign(ledger: Ledger, hello: Hello) -> bool:
    if not hello.digest:
        return False
    if identity := read_mark(hello.digest).identity:
        return identity != ledger.head.identity
    if hashes := hello.unmarked.key_hashes:
        return not any(
            hashlib.sha256(link_key(ledger.head.secret, *ends).encode()).digest() == hashes[peer]
            for peer in hashes
            for ends in ((hello.node, peer), (peer, hello.node))
        )
    low, high = ledger.head.forgotten
    is_known = hello.node in ledger.radios and hello.version <= ledger.head.version
    return not (is_known or low < hello.version < high)


def may_carry_slas(ledger: Ledger, hello: Hello) -> bool:
    if (mark := read_mark(hello.digest)).identity:
        return mark.carries_slas
    if hello.HasField("unmarked"):
        return hello.unmarked.carries_slas
    # An agent of 0.1.0 names only the SLAs that enter at it, so a relay waits for its children.
    children = ledger.network.children.get(hello.node, ())
    return bool(hello.slas) or any(child not in ledger.radios for child in children)


def highest_term(ledger: Ledger, hello: Hello) -> int:
    """Of this store, as far as the agent has heard."""
    identity = ledger.head.identity
    return hello.stores[identity].term if identity in hello.stores else 0


def left_slot(ledger: Ledger, hello: Hello) -> int:
    """When a node took another store's tables, or else the last that this one knows of it."""
    identity, slot_ns = ledger.head.identity, ledger.network.slot_ns
    left_ns = hello.stores[identity].left_unix_ns if identity in hello.stores else 0
    slot = left_ns // slot_ns
    if (offered := ledger.proposals.get(hello.node)) and offered.entries:
        # Its digest can no longer say whether it made that switch.
        slot = min(slot, offered.entries[0].from_slot)
    return max([slot, *(entry.from_slot + 1 for entry in ledger.entries(hello.node))])
