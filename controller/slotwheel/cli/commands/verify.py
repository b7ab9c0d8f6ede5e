"""`slotwheel verify`: prove or refute a plan or a timeline."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from decimal import ROUND_CEILING, Context
from heapq import nsmallest
from itertools import chain, groupby
from pathlib import Path
from typing import NamedTuple

import click

from slotwheel import files
from slotwheel.cli import options
from slotwheel.cli.output import terminal
from slotwheel.cli.output.ids import id_order
from slotwheel.collector import collector_paused
from slotwheel.files.forms import FORMAT
from slotwheel.model import InputError, Sla, Timeline
from slotwheel.model.sla import MANAGEMENT_PREFIX, check_batch
from slotwheel.model.units import format_time
from slotwheel.model.wording import counted
from slotwheel.verify import Proof, verify_plan, verify_timeline


@click.command("verify")
@click.argument("first", metavar="HISTORY|NETWORK", type=options.FILE)
@click.argument("slas", metavar="[SLAS...", type=options.FILE, nargs=-1)
@click.argument("plan", metavar="PLAN]", type=options.FILE, required=False)
@options.json_option
@options.all_option
@collector_paused()
def command(
    first: Path, slas: Sequence[Path], plan: Path | None, as_json: bool, show_all: bool
) -> None:
    """Prove or refute a plan or a timeline, whoever made it.

    Works out each SLA's worst delay from the tables and slices alone, and checks the links'
    capacities. Where links lose grants, it also bounds the share of each SLA's data that is late.
    The exit status is 0 if all is proven, and 1 if not.

    A controller's history holds its networks and its SLAs' terms, so give it alone; - reads
    standard input. Any other timeline needs its network and every batch that it draws on, in the
    order sent.

    \b
    Examples:
      slotwheel verify network.yaml slas.csv plan.json
      slotwheel history --json | slotwheel verify -
      slotwheel verify network.yaml monday.csv tuesday.csv timeline.json --json
    """
    if plan is not None and not slas:
        raise click.UsageError("give a history alone, or a network, its SLAs and then the plan")
    subject, proof = _alone(first) if plan is None else _with_files(first, *slas, plan)
    if as_json:
        terminal.print_json(_proof_json(proof, subject))
    else:
        _print_proof(proof, subject, show_all)
    if not proof.ok:
        click.get_current_context().exit(1)


class _Subject(NamedTuple):
    kind: str
    slot_ns: int
    has_management: bool

    def is_channel(self, name: str) -> bool:
        return self.has_management and name.startswith(MANAGEMENT_PREFIX)


def _alone(path: Path) -> tuple[_Subject, Proof]:
    timeline = files.read_plan(path)
    if not isinstance(timeline, Timeline) or not timeline.networks:
        what = "a timeline with no networks in it" if isinstance(timeline, Timeline) else "a plan"
        raise InputError(f"{path}: is {what}, so give the network and the SLAs before it")
    with terminal.progress("Verifying"):
        proof = verify_timeline(None, (), timeline)
    return _Subject("timeline", timeline.slot_ns, _has_management(timeline)), proof


def _with_files(network_path: Path, *paths: Path) -> tuple[_Subject, Proof]:
    network, batches = options.read_inputs(network_path, paths[:-1])
    plan, is_managed = files.read_plan(paths[-1], network), network.management is not None
    if isinstance(plan, Timeline):
        if plan.networks[1:]:
            terminal.warn("the network changed in this timeline, so its own record of it is used")
        with terminal.progress("Verifying"):
            proof = verify_timeline(network, _terms_that_ran(batches, plan), plan)
        return _Subject("timeline", network.slot_ns, is_managed or _has_management(plan)), proof
    # A batch may be given twice. Other terms for one id are refused as a repeat.
    slas = tuple(dict.fromkeys(chain(*batches)) if batches[1:] else batches[0])
    if batches[1:]:
        check_batch(network, slas)
    with terminal.progress("Verifying"):
        return _Subject("plan", network.slot_ns, is_managed), verify_plan(network, slas, plan)


def _has_management(timeline: Timeline) -> bool:
    return any(entry.network.management for entry in timeline.networks)


def _terms_that_ran(batches: Iterable[Sequence[Sla]], timeline: Timeline) -> Sequence[Sla]:
    """An SLA that was changed has its terms in several batches, and a span for each."""
    offered: dict[str, list[Sla]] = defaultdict(list)
    for sla in chain(*batches):
        offered[sla.id].append(sla)
    spans = Counter(span.id for span in timeline.flows)
    unrecorded = {span.id for span in timeline.flows if span.sla is None}
    slas = []
    for name, terms in offered.items():
        if spans[name] and name not in unrecorded:
            slas += terms  # The timeline says which of them ran.
            continue
        if len(terms) != spans[name]:
            terms = [sla for sla, _ in groupby(terms)]  # A batch may have been sent twice.
        if len(terms) > spans[name] > 0:
            terminal.warn(f"SLA {name!r} has more sets of terms than spans; the latest are used")
        slas += terms[-max(1, spans[name]) :]
    return slas


def _proof_json(proof: Proof, subject: _Subject) -> dict[str, object]:
    lists: dict[str, list[object]] = {"slas": [], "management": []}
    for name, delay in proof.delays.items():
        lists["management" if subject.is_channel(name) else "slas"].append(
            {
                "id": name,
                "worst_delay_slots": delay.slots,
                "exact": delay.exact,
                "deadline_slots": proof.deadlines[name],
                "late_share": delay.late_share,
            }
        )
    return {
        "format": FORMAT,
        "ok": proof.ok,
        "slot_ns": subject.slot_ns,
        "violations": [asdict(violation) for violation in proof.violations],
        **lists,
    }


def _print_proof(proof: Proof, subject: _Subject, show_all: bool) -> None:
    is_lossy = any(delay.late_share for delay in proof.delays.values())
    if proof.ok:
        channels = sum(map(subject.is_channel, proof.delays))
        slas = counted(len(proof.delays) - channels, "SLA")
        slas += f" and {counted(channels, 'management channel')}" if channels else ""
        limits = "every capacity and error rate" if is_lossy else "every capacity"
        terminal.say(f"Proven: the {subject.kind} carries {slas} on time, within {limits}.", "good")
    else:
        found = counted(len(proof.violations), "violation")
        terminal.say(f"Not proven: the {subject.kind} has {found}.", "bad")
        terminal.heading("Violations")
        rows = [(violation.kind, violation.message) for violation in proof.violations]
        terminal.print_table(("kind", "what is wrong"), rows, show_all=show_all)
    if proof.delays:
        _print_delays(proof, subject.slot_ns, is_lossy, show_all)


def _at_most(share: float) -> str:
    return f"<= {Context(2, ROUND_CEILING).create_decimal(repr(share)):.1e}" if share else "0"


def _print_delays(proof: Proof, slot_ns: int, is_lossy: bool, show_all: bool) -> None:
    deadlines = proof.deadlines

    def spare(name: str) -> float:
        slots = proof.delays[name].slots
        return float("-inf") if slots is None else deadlines[name] - slots

    def row(name: str) -> tuple[object, ...]:
        delay = proof.delays[name]
        if delay.slots is None:
            return name, "unbounded", deadlines[name], "", "", *[""] * is_lossy
        worst = f"{'' if delay.exact else '<= '}{delay.slots}"
        share = [_at_most(delay.late_share)] * is_lossy
        return name, worst, deadlines[name], spare(name), format_time(delay.slots * slot_ns), *share

    # Only the tightest few are shown, and a large plan has many more.
    spares = {name: spare(name) for name in proof.delays}
    loosest = nsmallest(len(spares) if show_all else terminal.MOST_ROWS, spares.values())[-1]
    tight = [name for name, slots in spares.items() if slots <= loosest]
    tight.sort(key=lambda name: (spares[name], id_order(name)))
    names = terminal.first_rows(tight, show_all)
    terminal.heading(f"Worst delays in slots of {format_time(slot_ns)}, tightest first")
    numbers = ("worst", "deadline", "spare", "worst as time", *["late share"] * is_lossy)
    terminal.print_table(("SLA", *numbers), [row(name) for name in names], right=numbers)
    terminal.say_hidden(len(spares) - len(names))
    if is_lossy:
        terminal.say("With loss, the worst delay holds for all data but the SLA's error rate.")
