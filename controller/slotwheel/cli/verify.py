"""`slotwheel verify`: prove or refute a plan or a timeline."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import click

from slotwheel import files
from slotwheel.cli import options, terminal
from slotwheel.cli.plan_view import MOST_ROWS, SEE_ALL, id_order
from slotwheel.files.forms import FORMAT
from slotwheel.model import InputError, Network, Problem, Sla, Timeline, to_flows
from slotwheel.model.units import format_time
from slotwheel.planning import verify
from slotwheel.verify import Proof


@click.command("verify")
@click.argument("network_path", metavar="NETWORK", type=options.FILE)
@click.argument("slas_paths", metavar="SLAS...", type=options.FILE, nargs=-1, required=True)
@click.argument("plan_path", metavar="PLAN", type=options.FILE)
@options.json_option
@options.all_option
def command(
    network_path: Path, slas_paths: Sequence[Path], plan_path: Path, as_json: bool, show_all: bool
) -> None:
    """Prove or refute a plan or a timeline, whoever made it.

    Works out each SLA's worst delay from the tables and slices alone, and checks the links'
    capacities. A timeline needs every batch that it draws on. The exit status is 0 if all is
    proven, and 1 if not.

    \b
    Examples:
      slotwheel verify network.yaml slas.csv plan.json
      slotwheel history --json > timeline.json
      slotwheel verify network.yaml monday.csv tuesday.csv timeline.json --json
    """
    network, batches = options.read_inputs(network_path, slas_paths)
    slas = _merged(zip(slas_paths, batches, strict=True))
    subject = files.read_plan(plan_path, network)
    with terminal.progress("Verifying"):
        proof = verify(network, slas, subject)
    deadlines = {flow.id: flow.deadline_slots for flow in to_flows(network, slas)}
    kind = "timeline" if isinstance(subject, Timeline) else "plan"
    if as_json:
        terminal.print_json(_proof_json(network, proof, deadlines))
    else:
        _print_proof(network, proof, deadlines, kind, None if show_all else MOST_ROWS)
    if not proof.ok:
        click.get_current_context().exit(1)


def _merged(batches: Iterable[tuple[Path, Sequence[Sla]]]) -> list[Sla]:
    """A batch may have been sent twice, so an id may recur with the same terms."""
    first: dict[str, tuple[Path, Sla]] = {}
    conflicts = []
    for path, batch in batches:
        for sla in batch:
            other_path, other = first.setdefault(sla.id, (path, sla))
            if other is not sla and other != sla:
                message = f"SLA {sla.id!r} has other terms in {other_path}; keep those that ran"
                conflicts.append(Problem(message, "id", sla.id, str(path)))
    if conflicts:
        raise InputError(conflicts[:MOST_ROWS])
    return [sla for _, sla in first.values()]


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
    network: Network, proof: Proof, deadlines: Mapping[str, int], kind: str, most: int | None
) -> None:
    if proof.ok:
        slas = terminal.counted(len(proof.delays), "SLA")
        terminal.say(f"Proven: the {kind} carries {slas} on time, within every capacity.", "good")
    else:
        found = terminal.counted(len(proof.violations), "violation")
        terminal.say(f"Not proven: the {kind} has {found}.", "bad")
        terminal.heading("Violations")
        rows = [(violation.kind, violation.message) for violation in proof.violations]
        terminal.print_table(("kind", "what is wrong"), rows, most=most, more=SEE_ALL)
    if proof.delays:
        _print_delays(network, proof, deadlines, most)


def _print_delays(
    network: Network, proof: Proof, deadlines: Mapping[str, int], most: int | None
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

    names = sorted(proof.delays, key=lambda name: (spare(name), id_order(name)))
    terminal.heading(f"Worst delays in slots of {format_time(network.slot_ns)}, tightest first")
    numbers = ("worst", "deadline", "spare", "worst as time")
    rows = [row(name) for name in names]
    terminal.print_table(("SLA", *numbers), rows, right=numbers, most=most, more=SEE_ALL)
