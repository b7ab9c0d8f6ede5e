"""After a restore, or once another store has taken over, agents run tables that this one lacks.

Going back to the stored ones is no safe switch: it can leave a backlog that never drains. So the
SLAs through such a node are stopped, and recover with empty queues. If the tables were another
store's, those SLAs were not served meanwhile, and they are stopped from the slot when that began.
"""

from dataclasses import replace

from slotwheel.model import Cell, CellEntry
from slotwheel.model.sla import MANAGEMENT_PREFIX, is_management
from slotwheel.model.wording import listed
from slotwheel.service.core.agents.configs import node_config
from slotwheel.service.core.context import Context
from slotwheel.service.core.records import Radio
from slotwheel_api.v1.agent_pb2 import Hello


def check_against_store(context: Context, hello: Hello, *, is_unknown: bool) -> None:
    """Check a node at its first hello after a restore, and whenever its config `is_unknown`."""
    ledger, node = context.ledger, hello.node
    (low, high), radio = ledger.head.forgotten, ledger.radio(node)
    if radio.restore == high and not is_unknown:
        return
    is_later = is_unknown or low < hello.version < high
    ahead = is_later and hello.digest != node_config(ledger, node).digest
    rolled_back = radio.rolled_back or (ahead and node in ledger.cells)
    ledger.set_radio(node, replace(radio, restore=high, rolled_back=rolled_back))
    lost = tuple(
        name
        for name in hello.slas
        if name not in ledger.contracts and name != MANAGEMENT_PREFIX + node
    )
    if lost and ahead:
        text = f"not in the store, and to be submitted again: {listed(lost)}"
        context.record("lost", "", text, ids=lost)


def note_outage(context: Context, node: str, slot: int) -> None:
    """From `slot` on, the node has run another store's tables."""
    ledger = context.ledger
    if node in ledger.cells:
        ledger.set_radio(node, replace(ledger.radio(node), rolled_back=True, outage_slot=slot))
        context.fleet.improved = True


def record_idle_cell(context: Context, node: str, slot: int) -> None:
    """The node is back. For this store's SLAs, its cell was idle from `slot` until now."""
    ledger = context.ledger
    back = context.clock.slot_after(ledger.radio(node).limits.notice_ns + context.timing.lead_ns)
    if node in ledger.cells and slot < back:
        ledger.air((CellEntry(slot, Cell(node)), CellEntry(back, ledger.cells[node])))
        ledger.settle_at(back)
        ledger.touched.update(ledger.network.children[node])


def rolled_back_reason(node: str, radio: Radio) -> str:
    if radio.outage_slot:
        return f"a controller with another store took over the tables of {node!r}"
    return f"the tables of {node!r} changed after the backup that was restored"


def stop_rolled_back_slas(context: Context) -> None:
    ledger = context.ledger
    radios = {node: ledger.radio(node) for node in ledger.rolled_back}
    if not radios:
        return
    soon, stopped = context.clock.slot_after(context.timing.lead_ns), []
    for name, contract in list(ledger.contracts.items()):
        crossed = radios.keys() & context.route(contract.sla.node)
        if not crossed:
            continue
        slot, node = min((radios[node].outage_slot or soon, node) for node in crossed)
        if radios[node].outage_slot:
            contract = contract.cut_off(slot)
        if contract.state in ("pending", "active"):
            contract = contract.stopped(slot, "degraded", rolled_back_reason(node, radios[node]))
            stopped += [] if is_management(contract.sla) else [name]
        ledger.put_contract(contract)
    for node, radio in radios.items():
        ledger.set_radio(node, replace(radio, rolled_back=False, outage_slot=0))
    if stopped and (taken := tuple(sorted(n for n, each in radios.items() if each.outage_slot))):
        text = f"another store's tables ran at {listed(taken)}, and served none of this one's SLAs"
        context.record("outage", "", text, nodes=taken)
    if stopped:
        context.record("degrade", "", f"degraded {listed(stopped)}", ids=tuple(stopped))
