"""`slotwheel verify`: prove or refute a plan or a timeline."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from heapq import nsmallest
from itertools import chain, groupby
from pathlib import Path

import click

from slotwheel import files
from slotwheel.cli import options, terminal
from slotwheel.cli.ids import id_order
from slotwheel.collector import collector_paused
from slotwheel.files.forms import FORMAT
from slotwheel.model import Network, Sla, Timeline
from slotwheel.model.sla import check_batch
from slotwheel.model.units import format_time
from slotwheel.model.wording import counted
from slotwheel.verify import Proof, verify_plan, verify_timeline


@click.command("verify")
@click.argument("network_path", metavar="NETWORK", type=options.FILE)
@click.argument("slas_paths", metavar="SLAS...", type=options.FILE, nargs=-1, required=True)
@click.argument("plan_path", metavar="PLAN", type=options.FILE)
@options.json_option
@options.all_option
@collector_paused()
def command(
    network_path: Path, slas_paths: Sequence[Path], plan_path: Path, as_json: bool, show_all: bool
) -> None:
    """Prove or refute a plan or a timeline, whoever made it.

    Works out each SLA's worst delay from the tables and slices alone, and checks the links'
    capacities. A timeline needs every batch that it draws on, in the order sent. The exit status
    is 0 if all is proven, and 1 if not.

    \b
    Examples:
      slotwheel verify network.yaml slas.csv plan.json
      slotwheel history --json > timeline.json
      slotwheel verify network.yaml monday.csv tuesday.csv timeline.json --json
    """
    network, batches = options.read_inputs(network_path, slas_paths)
    subject = files.read_plan(plan_path, network)
    with terminal.progress("Verifying"):
        if isinstance(subject, Timeline):
            proof = verify_timeline(network, _terms_that_ran(batches, subject), subject)
        else:
            # A batch may be given twice. Other terms for one id are refused as a repeat.
            slas = tuple(dict.fromkeys(chain(*batches)) if batches[1:] else batches[0])
            if batches[1:]:
                check_batch(network, slas)
            proof = verify_plan(network, slas, subject)
    deadlines = proof.deadlines
    kind = "timeline" if isinstance(subject, Timeline) else "plan"
    if as_json:
        terminal.print_json(_proof_json(network, proof, deadlines))
    else:
        _print_proof(network, proof, deadlines, kind, show_all)
    if not proof.ok:
        click.get_current_context().exit(1)


def _terms_that_ran(batches: Iterable[Sequence[Sla]], timeline: Timeline) -> Sequence[Sla]:
    """An SLA that was changed has its terms in several batches, and a span for each."""
    offered: dict[str, list[Sla]] = defaultdict(list)
    for sla in chain(*batches):
        offered[sla.id].append(sla)
    spans = Counter(span.id for span in timeline.flows)
    slas = []
    for name, terms in offered.items():
        if len(terms) != spans[name]:
            terms = [sla for sla, _ in groupby(terms)]  # A batch may have been sent twice.
        if len(terms) > spans[name] > 0:
            terminal.warn(f"SLA {name!r} has more sets of terms than spans; the latest are used")
        slas += terms[-max(1, spans[name]) :]
    return slas


def _proof_json(network: Network, proof: Proof, deadlines: Mapping[str, int]) -> dict[str, object]:
    return {
        "format": FORMAT,
        "ok": proof.ok,
        "slot_ns": network.slot_ns,
        "violations": [asdict(violation) for violation in proof.violations],
        "slas": [
            {
                "id": name,
                "worst_delay_slots": delay.slots,
                "exact": delay.exact,
                "deadline_slots": deadlines[name],
            }
            for name, delay in proof.delays.items()
        ],
    }


def _print_proof(
    network: Network, proof: Proof, deadlines: Mapping[str, int], kind: str, show_all: bool
) -> None:
    if proof.ok:
        slas = counted(len(proof.delays), "SLA")
        terminal.say(f"Proven: the {kind} carries {slas} on time, within every capacity.", "good")
    else:
        found = counted(len(proof.violations), "violation")
        terminal.say(f"Not proven: the {kind} has {found}.", "bad")
        terminal.heading("Violations")
        rows = [(violation.kind, violation.message) for violation in proof.violations]
        terminal.print_table(("kind", "what is wrong"), rows, show_all=show_all)
    if proof.delays:
        _print_delays(network, proof, deadlines, show_all)


def _print_delays(
    network: Network, proof: Proof, deadlines: Mapping[str, int], show_all: bool
) -> None:
    def spare(name: str) -> float:
        slots = proof.delays[name].slots
        return float("-inf") if slots is None else deadlines[name] - slots

    def row(name: str) -> tuple[object, ...]:
        delay = proof.delays[name]
        if delay.slots is None:
            return name, "unbounded", deadlines[name], "", ""
        worst = f"{'' if delay.exact else '<= '}{delay.slots}"
        return name, worst, deadlines[name], spare(name), format_time(delay.slots * network.slot_ns)

    # Only the tightest few are shown, and a large plan has many more.
    spares = {name: spare(name) for name in proof.delays}
    loosest = nsmallest(len(spares) if show_all else terminal.MOST_ROWS, spares.values())[-1]
    tight = [name for name, slots in spares.items() if slots <= loosest]
    tight.sort(key=lambda name: (spares[name], id_order(name)))
    names = terminal.first_rows(tight, show_all)
    terminal.heading(f"Worst delays in slots of {format_time(network.slot_ns)}, tightest first")
    numbers = ("worst", "deadline", "spare", "worst as time")
    terminal.print_table(("SLA", *numbers), [row(name) for name in names], right=numbers)
    terminal.say_hidden(len(spares) - len(names))
