"""What a reload would cost, and the refusal of one that costs too much.

A network file that is cut short at the end of a line is still a valid network, only a smaller one.
So the reload is planned first, and nothing changes if it would degrade more than a set share of the
utility that is being kept. With SLAs of utility 6, 3 and 1, one that leaves no room for the last
two has a loss of 40%. An SLA that stops and is placed again, as when its node gets another parent,
is no loss.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import cast

from slotwheel.admission import Request
from slotwheel.admission.failover import Present
from slotwheel.model import Network, Sla, SlotwheelError, total_utility
from slotwheel.model.live import Change
from slotwheel.model.sla import is_management
from slotwheel.model.wording import counted, listed
from slotwheel.service.core.context import Context
from slotwheel.service.core.effects import Job
from slotwheel.service.core.jobs import requests
from slotwheel.service.core.jobs.refitting import Refit, flows_that_fit, network_now, plan_refit
from slotwheel.service.core.solving import Question
from slotwheel.service.core.status import degraded_reasons
from slotwheel.service.views import ReloadPreview


def reload(
    context: Context, network: Network, caller: str, most_loss: float | None
) -> Job[dict[str, str]]:
    if most_loss is not None and network != context.ledger.configured:
        foreseen = yield from preview(context, network, most_loss)
        if foreseen.refusal:
            raise SlotwheelError(
                f"{foreseen.refusal}. Nothing was changed; see `slotwheel reload --dry-run`, "
                "and use `slotwheel reload --force` if it is meant"
            )
    return (yield from requests.reload(context, network, caller))


def preview(context: Context, network: Network, most_loss: float | None) -> Job[ReloadPreview]:
    """It changes nothing."""
    ledger = context.ledger
    requests.check_same_slot(ledger.network, network)
    if network == ledger.configured:
        return ReloadPreview(degraded=degraded_reasons(context))
    yield from requests.wait_for_staying_agents(context, network)
    now, slot = network_now(context, network), context.clock.slot
    slas = {name: known.sla for name, known in ledger.contracts.items() if known.in_force(slot)}
    before = degraded_reasons(context)
    refit = yield from plan_refit(context, now)
    waiting = {name: why for name, why in (refit.reasons | before).items() if name in slas}
    placed = yield from _placed_again(context, now, refit, [slas[name] for name in sorted(waiting)])
    return _summed_up(slas, waiting, before.keys(), placed, most_loss)


def _summed_up(
    slas: Mapping[str, Sla],
    waiting: Mapping[str, str],
    before: Collection[str],
    placed: Collection[str],
    most_loss: float | None,
) -> ReloadPreview:
    """`waiting` would lose their promise or, if in `before`, have none. `placed` get one again."""
    customers = [name for name in sorted(waiting) if not is_management(slas[name])]
    lost = [slas[name] for name in customers if name not in placed and name not in before]
    kept = [sla for name, sla in slas.items() if name not in before and not is_management(sla)]
    loss = _share(lost, kept)
    return ReloadPreview(
        degraded={name: waiting[name] for name in customers if name not in placed},
        interrupted=tuple(name for name in customers if name in placed and name not in before),
        recovered=tuple(name for name in customers if name in placed and name in before),
        loss=loss,
        refusal="" if most_loss is None or loss <= most_loss else _refusal(lost, loss, most_loss),
    )


def _placed_again(
    context: Context, now: Present, refit: Refit, slas: Sequence[Sla]
) -> Job[Collection[str]]:
    """Those that would be admitted again once the refit is over."""
    network, known = now.network, context.ledger.network.by_id
    # A new node has no agent yet, so nothing can be placed through it at once.
    slas = [sla for sla in slas if all(node in known for node in network.routes.get(sla.node, ()))]
    flows, misfits = flows_that_fit(network, now.down, slas)
    if not flows:
        return ()
    slas = [sla for sla in slas if sla.id not in misfits]
    solve = context.solve(Request(flows=flows), refit.held, slas, network=network)
    question = cast(Question, solve.work)
    cells, promises = dict(question.live.cells), dict(question.live.promises)
    for step in refit.change.steps:
        cells |= {switch.new.parent: switch.new for switch in step.switches}
        promises |= step.promises
    afterwards = replace(
        question.live,
        cells={parent: cell for parent, cell in cells.items() if parent in network.by_id},
        promises={name: own for name, own in promises.items() if name not in refit.change.dropped},
    )
    change: Change = yield replace(solve, work=replace(question, live=afterwards))
    return change.admitted.keys()


def _share(lost: Sequence[Sla], kept: Sequence[Sla]) -> float:
    """By count, if no SLA has any utility."""
    whole = total_utility(kept)
    return total_utility(lost) / whole if whole else len(lost) / max(1, len(kept))


def _refusal(lost: Sequence[Sla], loss: float, most_loss: float) -> str:
    return (
        f"the new network would degrade {counted(len(lost), 'SLA')} "
        f"({listed(sla.id for sla in lost)}) with {loss * 100:.4g}% of the utility, "
        f"and --max-reload-loss is {most_loss * 100:.4g}%"
    )
