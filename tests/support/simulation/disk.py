"""A store in memory, which goes through the real formats."""

from collections import defaultdict
from dataclasses import replace
from functools import lru_cache

from slotwheel.model import NetworkEntry
from slotwheel.service.core.ledger import Ledger
from slotwheel.service.core.records import Head
from slotwheel.service.store.formats import PLAIN_KINDS, decode_plain, encode_plain

_stored = lru_cache(4096)(decode_plain)


class Disk:
    """What the store would hold, and when each record was there."""

    def __init__(self, network, identity="rightful"):
        head = Head(f"secret of {identity}", identity=identity)
        self.records = {("head", ""): head, ("network", ""): network}
        self.aired = {}
        self.spans = {}
        self.terms = {}
        self.cautions = defaultdict(list)
        self.contracts = defaultdict(list)
        self.networks = {0: NetworkEntry(0, network)}
        # The one host that may write.
        self.leader = None

    def take_lead(self, host):
        head = self.records["head", ""]
        self.records["head", ""] = replace(head, term=head.term + 1)
        self.leader = host

    def commit(self, writes, slot):
        for (kind, key), value in writes.records.items():
            self.records[kind, key] = value
            if kind == "caution":
                self.cautions[key].append((slot, value))
            if kind == "contract" and value is not None:
                self.contracts[key].append((slot, value))
                self.terms |= {(key, span.from_slot): span.flow for span in value.spans}
        for (kind, key), value in writes.records.items():
            assert kind != "promise" or value is None or self.records.get(("contract", key))
        self.aired |= {(entry.from_slot, entry.cell.parent): entry for entry in writes.aired}
        self.networks |= {entry.from_slot: entry for entry in writes.networks}
        for span in writes.spans:
            before = self.spans.get((span.id, span.from_slot), span)
            self.spans[span.id, span.from_slot] = replace(span, sla=span.sla or before.sla)

    def load(self):
        records = defaultdict(dict)
        for (kind, key), value in sorted(self.records.items()):
            if value is not None:
                records[kind][key] = (
                    _stored(kind, encode_plain(kind, value)) if kind in PLAIN_KINDS else value
                )
        return Ledger(records, ())
