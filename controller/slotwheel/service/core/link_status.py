"""The links that are down or weakened, and what an operator should do about some."""

from collections.abc import Iterator

from slotwheel.admission.failover import is_down, weakened
from slotwheel.model.wording import counted
from slotwheel.service.core.context import Context
from slotwheel.service.core.jobs.homing import could_go_home, customers_crossing
from slotwheel.service.core.jobs.moving import why_no_timed_move
from slotwheel.service.core.jobs.refitting import network_now
from slotwheel.service.views import Alarm, LinkStatus


def link_statuses(context: Context) -> Iterator[LinkStatus]:
    ledger, links = context.ledger, context.links
    for _, record in sorted(ledger.links.items()):
        state, link = links.state_of(record), links.in_file((record.node, record.parent))
        if state is None or link is None:
            continue
        now = weakened(ledger.configured, link, state)
        yield LinkStatus(
            node=record.node,
            parent=record.parent,
            is_down=is_down(state),
            capacity_bps=now.capacity_bps,
            downlink_capacity_bps=now.downlink_capacity_bps or now.capacity_bps,
            loss=ledger.network.loss if now.loss is None else now.loss,
            since_unix_ns=record.since_ns,
            set_by="operator" if state == record.stated else "driver",
            in_use=ledger.network.by_id[record.node].parent == record.parent,
        )


def link_alarms(context: Context) -> Iterator[Alarm]:
    ledger = context.ledger
    for node, why in sorted(context.unmanaged.items()):
        yield Alarm("no_management", f"{node} has no management channel: {why}", node)
    for node in could_go_home(context):
        if count := len(customers_crossing(context, node)):
            backup, home = (each.by_id[node].parent for each in (ledger.network, ledger.configured))
            why = why_no_timed_move(context, node, network_now(context, homeward=[node]))
            text = (
                f"{node} is still on its backup {backup}, though its link to {home} is up, as the "
                f"move would pause {counted(count, 'SLA')} for a moment "
                f"({why or 'not all have the time or the room to move while they run'}); "
                "`slotwheel link` with --clear makes the move if they all fit at home"
            )
            yield Alarm("on_backup", text, node)
