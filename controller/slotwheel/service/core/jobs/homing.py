"""Take nodes back from their backups to the parents in the network file.

Where SLAs cross a node, the controller moves it by itself only in a timed move, which keeps them
all on time. If there is none, an operator may still ask for the move. Its SLAs are then paused for
it, provided that they all fit at home.
"""

from collections.abc import Collection

from slotwheel.admission.failover import is_down
from slotwheel.model import Sla
from slotwheel.model.sla import is_management, management_slas
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import Job
from slotwheel.service.core.jobs.moving import move_on_time
from slotwheel.service.core.jobs.refitting import network_now, plan_refit, refit


def could_go_home(context: Context) -> list[str]:
    """The nodes on a backup whose own link is up, and leads to a root."""
    ledger = context.ledger
    if not (away := ledger.on_backups()):
        return []
    states, found = context.links.states(), []
    for node in away:
        home = ledger.configured.by_id[node].parent or ""
        is_up = not is_down(states.get((node, home))) and not ledger.first_link_down(home)
        if is_up and node not in context.route(home):
            found.append(node)
    return found


def customers_crossing(context: Context, node: str) -> list[Sla]:
    contracts = (
        context.ledger.contracts[name] for name in sorted(context.ledger.slas_crossing(node))
    )
    return [
        c.sla for c in contracts if c.state in ("pending", "active") and not is_management(c.sla)
    ]


def go_home(context: Context, asked: Collection[str] = ()) -> Job[set[str]]:
    """Returns the SLAs that were paused, which have the first claim on the room that is there."""
    paused: set[str] = set()
    for node in could_go_home(context):
        crossing, now = customers_crossing(context, node), network_now(context, homeward=[node])
        needed = {*now.network.routes[node], *context.route(node)[:1]}
        if now.network == context.ledger.network or not needed.isdisjoint(context.held()):
            continue
        if crossing and ((yield from move_on_time(context, node, now)) or node not in asked):
            continue
        running = [
            context.ledger.contracts[name] for name in sorted(context.ledger.slas_crossing(node))
        ]
        channels = [s for s in management_slas(now.network) if s.id in {c.sla.id for c in running}]
        trial = yield from plan_refit(context, now, [*crossing, *channels])
        if not trial.change.rejected:
            yield from refit(context, homeward=[node])
            paused.update(sla.id for sla in crossing)
    return paused
