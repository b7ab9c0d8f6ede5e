"""After a restore, or with a new store, agents may run tables that it has never heard of.

Going back to the stored ones is no safe switch: it can leave a backlog that never drains. So the
SLAs through such a node are stopped, and recover with empty queues.
"""

from dataclasses import replace

from slotwheel.model.wording import listed
from slotwheel.service.core.configs import node_config
from slotwheel.service.core.context import Context
from slotwheel_api.v1.agent_pb2 import Hello


def check_against_store(context: Context, hello: Hello, *, is_first: bool) -> None:
    """Each node is checked at its first hello to a store, and its first after a restore."""
    ledger, node = context.ledger, hello.node
    (low, high), radio = ledger.head.forgotten, ledger.radio(node)
    if node not in ledger.network.by_id or (radio.restore == high and not is_first):
        return
    ahead = low < hello.version < high and hello.digest != node_config(ledger, node).digest
    ledger.set_radio(node, replace(radio, restore=high, rolled_back=radio.rolled_back or ahead))
    lost = tuple(name for name in hello.slas if name not in ledger.contracts)
    if lost and (ahead or is_first):
        text = f"not in the store, and to be submitted again: {listed(lost)}"
        context.record("lost", "", text, ids=lost)


def rolled_back_reason(node: str) -> str:
    return f"the tables of {node!r} changed after the backup that was restored"


def stop_rolled_back_slas(context: Context) -> None:
    ledger = context.ledger
    nodes = set(ledger.rolled_back)
    if not nodes:
        return
    slot, stopped = context.clock.slot_after(context.timing.lead_ns), []
    for name, contract in list(ledger.contracts.items()):
        crossed = nodes.intersection(context.route(contract.sla.node))
        if crossed and contract.state in ("pending", "active"):
            reason = rolled_back_reason(min(crossed))
            ledger.put_contract(contract.stopped(slot, "degraded", reason))
            stopped.append(name)
    for node in nodes:
        ledger.set_radio(node, replace(ledger.radio(node), rolled_back=False))
    if stopped:
        context.record("degrade", "", f"degraded {listed(stopped)}", ids=tuple(stopped))
