"""The network as its file has it, or the host's topology, beside the one that is stored.

The stored network is the one that runs, and the file gets in only by a reload. A controller that
leads from its start makes that reload itself. One that takes over later does not, since the last
leader may have reloaded a newer file than this host has. Whenever the two are known to differ,
there is an alarm.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from slotwheel.admission import check_management
from slotwheel.files.network_writer import network_fields
from slotwheel.model import InputError, Network, SlotwheelError
from slotwheel.service.core.jobs.requests import check_same_slot
from slotwheel.service.core.ledger import Ledger
from slotwheel.service.settings import Topology
from slotwheel.service.store import Store
from slotwheel.service.views import Alarm, NetworkChange


class NetworkFile:
    """Its methods that read may block, so call them in a thread."""

    def __init__(self, topology: Network | Topology) -> None:
        self._topology = topology
        self.alarms: tuple[Alarm, ...] = ()
        self.at_start: Network | InputError = InputError("the network has not been read")

    def read(self) -> Network:
        topology = self._topology
        network = topology if isinstance(topology, Network) else topology()
        check_management(network)
        return network

    def read_at_start(self, may_have_store: bool) -> None:
        try:
            self.at_start = self.read()
        except InputError as error:
            if not may_have_store:
                raise
            self.at_start = error

    def take_lead(self, store: Store, is_start: bool) -> Ledger:
        self.alarms, network = (), self.at_start
        if not store.is_empty() and (isinstance(network, InputError) or not is_start):
            return store.take_lead()
        if isinstance(network, InputError):
            raise network
        ledger = store.take_lead(network)
        check_same_slot(ledger.network, network)
        return ledger

    def refused(self, error: SlotwheelError) -> None:
        cause = error.problems[0] if isinstance(error, InputError) else error
        self._alarm(f"the network file was refused, so the stored network runs: {cause}")

    def compare(self, stored: Network) -> None:
        try:
            if self.read() != stored:
                self._alarm(
                    "this controller took the lead with a network file that differs from the "
                    "stored network, which runs on; see `slotwheel reload --dry-run`"
                )
        except InputError as error:
            self.refused(error)

    def _alarm(self, text: str) -> None:
        self.alarms = (Alarm("network_file", text),)


def changes(old: Network, new: Network) -> tuple[NetworkChange, ...]:
    """In the file's own words and units."""
    settings = network_fields(old), network_fields(new)
    before, after = (_by_id(each.pop("nodes")) for each in settings)
    found = list(_changed_fields("", *settings))
    found += [NetworkChange("removed", node) for node in before if node not in after]
    for node, fields in after.items():
        is_new = node not in before
        found += (
            [NetworkChange("added", node)]
            if is_new
            else _changed_fields(node, before[node], fields)
        )
    return tuple(found)


def _by_id(nodes: Any) -> dict[str, Mapping[str, object]]:
    return {node["id"]: node for node in nodes}


def _changed_fields(
    node: str, old: Mapping[str, object], new: Mapping[str, object]
) -> Iterator[NetworkChange]:
    for name in {**old, **new}:
        if old.get(name) != new.get(name):
            yield NetworkChange("changed", node, name, _text(old.get(name)), _text(new.get(name)))


def _text(value: object) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return json.dumps(value, ensure_ascii=False)
